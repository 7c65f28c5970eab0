"""anf beside `solve_bvp` and `solve_ivp`.

Errors are those of the first unknown, relative to its largest magnitude. One that its reference
cannot resolve counts as that resolution.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.stats import gmean

import anf
from scripts.benchmarks.problems import BOUNDARY, Timed
from scripts.benchmarks.references import (
    TIGHTEST_IVP,
    Reference,
    reference_for,
    run_solve_bvp,
    run_solve_ivp,
)
from scripts.benchmarks.timing import timed

_TOLERANCES = (*10.0 ** -np.arange(7, 13.1, 0.5), TIGHTEST_IVP)
# SciPy need not match an error below this, which is about the best that it can reach.
_LEAST_TARGET = 1e-12


class Point(NamedTuple):
    problem: str
    solver: str
    error: float
    seconds: float


def our_point(problem: Timed, reference: Reference) -> Point:
    solution, seconds = timed(partial(anf.solve, *problem.arguments, progress=False))
    return Point(problem.name, "anf", reference.error(solution["y"]), seconds)


def boundary_pairs() -> list[tuple[Point, Point]]:
    """Both at a tolerance of 1e-8."""
    pairs = []
    for problem in BOUNDARY:
        reference = reference_for(problem)
        result, seconds = timed(partial(run_solve_bvp, problem))
        name = "solve_bvp" if result.success else "solve_bvp (failed)"
        theirs = Point(problem.name, name, reference.error(result.sol), seconds)
        pairs.append((our_point(problem, reference), theirs))
    return pairs


def initial_pair(problem: Timed) -> tuple[Point, Point]:
    """SciPy's quickest run that matches our error; failing that, its most accurate one."""
    reference = reference_for(problem)
    ours = our_point(problem, reference)
    target, rivals = max(ours.error, _LEAST_TARGET), []
    for method in ("LSODA", "Radau") if problem.is_stiff else ("DOP853", "LSODA"):
        for tol in _TOLERANCES:
            if reference.error(run_solve_ivp(problem, method, tol).sol) <= target:
                break
        result, seconds = timed(partial(run_solve_ivp, problem, method, tol))
        rivals.append(Point(problem.name, method, reference.error(result.sol), seconds))
    return ours, min(rivals, key=lambda point: (max(point.error, target), point.seconds))


def table(pairs: list[tuple[Point, Point]]) -> str:
    lines = ["| Problem | anf error | anf ms | SciPy | Error | ms | Time ratio |", "|---" * 7 + "|"]
    lines += [
        f"| {a.problem} | {a.error:.0e} | {1e3 * a.seconds:.1f} | {b.solver} | {b.error:.0e} "
        f"| {1e3 * b.seconds:.1f} | {a.seconds / b.seconds:.2f} |"
        for a, b in pairs
    ]
    mean = gmean([ours.seconds / theirs.seconds for ours, theirs in pairs])
    return "\n".join([*lines, f"\nGeometric mean of the time ratios: {mean:.2f}\n"])
