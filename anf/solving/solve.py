"""`anf.solve`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import EPSILON
from anf.errors import ProblemError, require_choice, require_count
from anf.problems.definition import define_problem
from anf.problems.problem import Problem
from anf.problems.scope import Scope
from anf.problems.values import as_number
from anf.progress import Progress
from anf.solution.solution import Solution
from anf.solving.compact import RECIPES, solve_compact
from anf.solving.finite import Settings, solve_finite
from anf.solving.infinite import solve_infinite
from anf.solving.task import Effort
from anf.threads import one_blas_thread

DEFAULT_TOL = 1e-8
# Above this the linearisation behind the estimate no longer holds, so the solver aims lower.
_LOOSEST_AIM = 1e-2
# Some 15,000 oscillations, and a few seconds before a hopeless problem is refused.
DEFAULT_MAX_PIECES = 10_000
# Some seconds of failed attempts. It grows with max_pieces, for a user who will wait longer.
_EFFORT = 6_000.0
# Pieces times unknowns. The solution's file then stays within what `anf.load` reads.
MOST_PIECES = 200_000
# Per unknown: the paper's middle size.
_DEFAULT_SIZE = 180
# A compact form is compared with a piecewise one that is this much more accurate.
_REFERENCE_SHARE, _LEAST_REFERENCE_TOL = 1e-2, 1e-12

Number = float | str


def solve(
    equations: str | Sequence[str],
    domain: Sequence[Number],
    conditions: str | Sequence[str],
    *,
    variable: str = "x",
    constants: Mapping[str, Number] | None = None,
    parameters: Mapping[str, Number] | None = None,
    guess: Mapping[str, Any] | str | Solution | None = None,
    breakpoints: Sequence[Number] = (),
    tol: float = DEFAULT_TOL,
    form: str = "piecewise",
    size: int | None = None,
    max_pieces: int | None = None,
    progress: bool = True,
) -> Solution:
    """Solve ordinary differential equations in closed form.

    Args:
        equations: One text or several, such as `"eps*y'' + x*y' = 0"`. The unknowns and their
            orders are read from the primes.
        domain: The two ends, as numbers or texts such as `"2*pi"` and `"inf"`.
        conditions: Equations among values and derivatives at any points, such as `"y(0) = y(pi)"`.
        variable: The name of the independent variable.
        constants: Known numbers, by name.
        parameters: Unknown numbers with their starting values. Each needs one more condition.
        guess: A formula for some unknowns, or an earlier solution. It picks the branch.
        breakpoints: Points that must be knots. Those of `step`, `abs` and `sign` are found anyway.
        tol: The largest estimated error of each unknown, relative to its largest magnitude.
        form: `"piecewise"`, or `"augmented"`, `"rigid"` or `"reduced"` for one compact form.
        size: The number of parameters of a compact form.
        max_pieces: The limit on pieces, by default 10,000.
        progress: Show progress on long solves, in a terminal or a notebook.

    Raises:
        ProblemError: The problem is malformed.
        SolveError: The tolerance was not met. Its `solution` is the best attempt, if any.
    """
    problem = define_problem(
        equations,
        domain,
        conditions,
        variable=variable,
        constants=constants,
        parameters=parameters,
        guess=None if isinstance(guess, Solution) else guess,
        breakpoints=breakpoints,
    )
    earlier = guess if isinstance(guess, Solution) else None
    piecewise = partial(
        solve_problem, problem, max_pieces=max_pieces, progress=progress, earlier=earlier
    )
    require_choice("form", form, ["piecewise", *RECIPES])
    if form == "piecewise":
        if size is not None:
            raise ProblemError(f"size applies to the forms {', '.join(RECIPES)}, not to piecewise.")
        return piecewise(tol=tol)
    tol = _tolerance(tol)
    trial = RECIPES[form].build(
        problem, _DEFAULT_SIZE * len(problem.names) if size is None else size
    )
    reference_tol = max(_REFERENCE_SHARE * tol, min(_LEAST_REFERENCE_TOL, tol))
    return solve_compact(problem, trial, piecewise(tol=reference_tol), tol, progress)


def solve_problem(
    problem: Problem,
    *,
    tol: Any = None,
    max_pieces: int | None = None,
    progress: bool = True,
    earlier: Solution | None = None,
    stay_near: bool = False,
) -> Solution:
    """The piecewise solution, starting from an `earlier` one if given."""
    most = MOST_PIECES // len(problem.names)
    max_pieces = min(DEFAULT_MAX_PIECES, most) if max_pieces is None else max_pieces
    aim = min(_tolerance(DEFAULT_TOL if tol is None else tol), _LOOSEST_AIM)
    with one_blas_thread(), np.errstate(all="ignore"), Progress("solving", enabled=progress) as bar:
        limit = require_count("max_pieces", max_pieces, 1, most)
        effort = Effort(_EFFORT * max(1, limit / DEFAULT_MAX_PIECES))
        settings = Settings(aim, limit, bar, effort, stay_near)
        if earlier is not None:
            problem = replace(problem, guess=earlier.as_guess(problem.names))
            # Every other knot, so that meshes can thin out along a branch.
            settings = replace(settings, hints=earlier[earlier.names[0]].form.panels()[::2])
        if np.isinf(problem.domain).any():
            return solve_infinite(problem, settings)
        return solve_finite(problem, np.array(problem.domain), settings).solution()


def _tolerance(tol: Any) -> float:
    value = as_number(tol, "tol", Scope("x"))
    if not EPSILON <= value < 1:
        raise ProblemError(f"tol must be from {EPSILON:.1e} to below 1, not {value}.")
    return value
