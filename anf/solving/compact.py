"""One of the paper's forms as the answer of `anf.solve`, checked against the piecewise solution."""

import time
from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace

import numpy as np

from anf.arrays import TINY
from anf.errors import SolveError
from anf.forms.augmented import Augmented
from anf.forms.reduced import Reduced
from anf.forms.rigid import Rigid
from anf.numerics.mesh import points_of
from anf.problems.problem import Problem
from anf.solution.assembly import solution_of
from anf.solution.solution import Solution
from anf.training.grids import make_grid
from anf.training.optimizers.varpro import Varpro
from anf.training.trainer import train

_RECIPES = {recipe.name: recipe for recipe in (Augmented(), Rigid(), Reduced())}
# Per unknown: the paper's middle size.
_SIZE = 180
# The piecewise solution is this much more accurate.
_REFERENCE_SHARE, _LEAST_REFERENCE_TOL = 1e-2, 1e-12
# Well above the number of parameters, so that nothing can hide between the points.
_POINTS_PER_PARAMETER, _LEAST_POINTS = 2, 360
_SEEDS = 3
# The two solutions are compared at this many points per panel of either, which finds the largest
# difference to within the margin.
_SAMPLES, _MARGIN = np.linspace(-1, 1, 17), 1.2


def solve_compact(
    problem: Problem,
    form: str,
    size: int | None,
    tol: float,
    piecewise: Callable[..., Solution],
    show_progress: bool,
) -> Solution:
    """A solution by `piecewise` picks the branch, and the distance from it bounds the error."""
    started = time.perf_counter()
    trial = _RECIPES[form].build(problem, _SIZE * len(problem.names) if size is None else size)
    reference = piecewise(tol=max(_REFERENCE_SHARE * tol, min(_LEAST_REFERENCE_TOL, tol)))
    guided = replace(problem, guess=reference.curves)
    count = max(_POINTS_PER_PARAMETER * trial.size // len(problem.names), _LEAST_POINTS)
    grid = make_grid("chebyshev", count, problem.domain)
    panels = np.union1d(reference[problem.names[0]].form.panels(), trial.forms[0].panels())
    x = points_of(panels, _SAMPLES).ravel()
    values = {name: reference[name](x) for name in reference}
    attempts = []
    for seed in range(_SEEDS):
        trial.clear()
        train(trial, guided, grid, Varpro(), seed, show_progress=show_progress)
        solution = solution_of(problem, deepcopy(trial).forms, [np.inf] * len(problem.names))
        shares = []
        for name in solution:
            distance = np.abs(solution[name](x) - values[name]).max()
            solution[name].error_estimate = float(
                _MARGIN * distance + reference[name].error_estimate
            )
            shares.append(solution[name].error_estimate / (np.abs(values[name]).max() + TINY))
        if max(shares) <= tol:
            seconds = time.perf_counter() - started
            solution.stats = reference.stats | {
                "strategy": "varpro",
                "pieces": 1,
                "seconds": seconds,
            }
            return solution
        attempts.append((max(shares), solution))
    share, best = min(attempts, key=lambda attempt: attempt[0])
    raise SolveError(
        f"One form of size {trial.size} reaches an error of {share:.1g} of the solution, above "
        f"tol = {tol:g}. Raise size or tol, or leave form at 'piecewise'.",
        best,
    )
