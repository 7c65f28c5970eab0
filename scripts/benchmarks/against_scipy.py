"""anf beside `solve_bvp` and `solve_ivp`.

Errors are those of the first unknown, relative to its largest magnitude, against anf at a tolerance
of 1e-12. SciPy's own convergence towards that reference checks it.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp
from scipy.stats import gmean

import anf
from anf.arrays import Array
from scripts.benchmarks.problems import BOUNDARY, INITIAL, Timed
from scripts.benchmarks.timing import timed

REFERENCE_TOL = 1e-12
# Down to the tightest that solve_ivp accepts.
_TOLERANCES = (*10.0 ** -np.arange(7, 13.1, 0.5), 2.3e-14)


class Point(NamedTuple):
    problem: str
    solver: str
    error: float
    seconds: float


def run_solve_bvp(problem: Timed, tol: float = 1e-8) -> Any:
    """From 11 nodes, on straight lines through the conditions."""
    x = np.linspace(*problem.domain, 11)
    start = np.zeros((len(problem.conditions), len(x)))
    for _, place, end, value in problem.conditions:
        start[place] += value * np.linspace(1 - end, end, len(x))

    def misses(*ends: Array) -> Array:
        return np.array([ends[end][place] - value for _, place, end, value in problem.conditions])

    with np.errstate(all="ignore"):
        return solve_bvp(problem.slope, misses, x, start, tol=tol, max_nodes=200_000)


def _run_solve_ivp(problem: Timed, method: str, tol: float) -> Any:
    start = [value for *_, value in problem.conditions]
    settings = {"rtol": tol, "atol": tol / 100, "dense_output": True}
    return solve_ivp(problem.slope, problem.domain, start, method, **settings)


def _measure(problem: Timed) -> tuple[Point, Callable[[Any], float]]:
    """Our own point, and the error of any function of x."""
    reference = anf.solve(*problem.arguments, tol=REFERENCE_TOL, progress=False)["y"]
    x = reference.sample_points()
    truth = reference(x)

    def error(function: Any) -> float:
        return float(np.abs(np.atleast_2d(function(x))[0] - truth).max() / np.abs(truth).max())

    solution, seconds = timed(partial(anf.solve, *problem.arguments, progress=False))
    return Point(problem.name, "anf", error(solution["y"]), seconds), error


def boundary_pairs() -> list[tuple[Point, Point]]:
    """Both at a tolerance of 1e-8."""
    pairs = []
    for problem in BOUNDARY:
        ours, error = _measure(problem)
        result, seconds = timed(partial(run_solve_bvp, problem))
        name = "solve_bvp" if result.success else "solve_bvp (failed)"
        pairs.append((ours, Point(problem.name, name, error(result.sol), seconds)))
    return pairs


def initial_pairs(slack: float = 1) -> list[tuple[Point, Point]]:
    """SciPy's quickest run that matches our error; failing that, its most accurate one."""
    pairs = []
    for problem in INITIAL:
        ours, error = _measure(problem)
        target, rivals = max(slack * ours.error, REFERENCE_TOL), []
        for method in ("LSODA", "Radau") if problem.is_stiff else ("DOP853", "LSODA"):
            for tol in _TOLERANCES:
                if error(_run_solve_ivp(problem, method, tol).sol) <= target:
                    break
            result, seconds = timed(partial(_run_solve_ivp, problem, method, tol))
            rivals.append(Point(problem.name, method, error(result.sol), seconds))
        pairs.append((ours, min(rivals, key=lambda p: (max(p.error, target), p.seconds))))
    return pairs


def table(pairs: list[tuple[Point, Point]]) -> str:
    lines = ["| Problem | anf error | anf ms | SciPy | Error | ms | Time ratio |", "|---" * 7 + "|"]
    lines += [
        f"| {a.problem} | {a.error:.0e} | {1e3 * a.seconds:.1f} | {b.solver} | {b.error:.0e} "
        f"| {1e3 * b.seconds:.1f} | {a.seconds / b.seconds:.2f} |"
        for a, b in pairs
    ]
    mean = gmean([ours.seconds / theirs.seconds for ours, theirs in pairs])
    return "\n".join([*lines, f"\nGeometric mean of the time ratios: {mean:.2f}\n"])
