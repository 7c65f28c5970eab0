"""What the speed benchmarks measure errors against. None of it comes from anf."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_bvp, solve_ivp

from anf.arrays import EPSILON, Array
from scripts.benchmarks.problems import Timed

# The tightest that solve_ivp accepts, and the tightest at which solve_bvp converges on all.
TIGHTEST_IVP, _TIGHTEST_BVP = 2.3e-14, 1e-10
# A second run, this much looser, shows how far the first can be trusted.
_LOOSER = 10.0
# Errors are read at so many even points, and as many crowded towards the ends, where layers lie.
_POINTS = 2001


class Reference(NamedTuple):
    """The first unknown at x, and the least relative error that these values can show."""

    x: Array
    values: Array
    resolution: float

    def error(self, function: Callable[[Array], Array]) -> float:
        """The largest distance, relative to the largest value, and no less than the resolution."""
        distance = np.abs(np.atleast_2d(function(self.x))[0] - self.values).max()
        return max(float(distance / np.abs(self.values).max()), self.resolution)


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


def run_solve_ivp(problem: Timed, method: str, tol: float) -> Any:
    start = [value for *_, value in problem.conditions]
    settings = {"rtol": tol, "atol": tol / 100, "dense_output": True}
    return solve_ivp(problem.slope, problem.domain, start, method, **settings)


def reference_for(problem: Timed, stiff_method: str = "Radau") -> Reference:
    """The closed form if there is one, and else SciPy at its tightest tolerance."""
    low, high = problem.domain
    even = np.linspace(0, 1, _POINTS)
    x = low + (high - low) * np.union1d(even, np.sin(np.pi / 2 * even) ** 2)
    if problem.exact:
        return Reference(x, problem.exact(x), 4 * EPSILON)
    if any(end for _, _, end, _ in problem.conditions):
        runs = [run_solve_bvp(problem, _TIGHTEST_BVP * factor) for factor in (1, _LOOSER)]
    else:
        method = stiff_method if problem.is_stiff else "DOP853"
        runs = [run_solve_ivp(problem, method, TIGHTEST_IVP * factor) for factor in (1, _LOOSER)]
    tight = Reference(x, runs[0].sol(x)[0], 4 * EPSILON)
    return tight._replace(resolution=tight.error(runs[1].sol) / _LOOSER)
