"""`anf.solve`: from the user's texts to a solution."""

import logging
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import EPSILON
from anf.errors import ProblemError, require_choice, require_count
from anf.problems.definition import define_problem
from anf.problems.language.scope import Scope
from anf.problems.problem import Problem
from anf.problems.values import as_number
from anf.progress import Progress
from anf.solution.solution import Solution
from anf.solving.finite.interval import solve_finite
from anf.solving.finite.preparation import Settings
from anf.solving.task.effort import Effort
from anf.solving.unbounded.stages import solve_infinite
from anf.threads import one_blas_thread

_log = logging.getLogger(__name__)

# The forms of the paper whose conditions hold exactly.
COMPACT_FORMS = ("augmented", "rigid", "reduced")
DEFAULT_TOL = 1e-8
# Above this the linearisation behind the estimate no longer holds, so the solver aims lower.
_LOOSEST_AIM = 1e-2
# Some 15,000 oscillations, and a few seconds before a hopeless problem is refused.
DEFAULT_MAX_PIECES = 10_000
# Some seconds of failed attempts. It grows with max_pieces, for a user who will wait longer.
_EFFORT = 6_000.0
# Pieces times unknowns. The solution's file then stays within what `anf.load` reads.
MOST_PIECES = 200_000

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
    require_choice("form", form, ["piecewise", *COMPACT_FORMS])
    if form == "piecewise":
        if size is not None:
            forms = ", ".join(COMPACT_FORMS)
            raise ProblemError(f"size applies to the forms {forms}, not to piecewise.")
        return piecewise(tol=tol)
    from anf.solving.compact import solve_compact  # imports torch

    return solve_compact(problem, form, size, _tolerance(tol), piecewise, progress)


def solve_problem(
    problem: Problem,
    *,
    tol: Any = None,
    max_pieces: int | None = None,
    progress: bool = True,
    earlier: Solution | None = None,
    on_branch: bool = False,
) -> Solution:
    """The piecewise solution, starting from an `earlier` one if given."""
    started, most = time.perf_counter(), MOST_PIECES // len(problem.names)
    max_pieces = min(DEFAULT_MAX_PIECES, most) if max_pieces is None else max_pieces
    aim = min(_tolerance(DEFAULT_TOL if tol is None else tol), _LOOSEST_AIM)
    with one_blas_thread(), np.errstate(all="ignore"), Progress("solving", enabled=progress) as bar:
        limit = require_count("max_pieces", max_pieces, 1, most)
        effort = Effort(_EFFORT * max(1, limit / DEFAULT_MAX_PIECES))
        settings = Settings(aim, limit, bar, effort, on_branch)
        if earlier is not None:
            problem = replace(problem, guess=earlier.as_guess(problem.names))
            # Every other knot, so that meshes can thin out along a branch.
            settings = replace(settings, hints=earlier.curves[earlier.names[0]].form.panels()[::2])
        if np.isinf(problem.domain).any():
            solution = solve_infinite(problem, settings)
        else:
            solution = solve_finite(problem, np.array(problem.domain), settings).solution()
    solution.stats |= {
        "newton_steps": effort.newton_steps,
        "seconds": time.perf_counter() - started,
    }
    _log.debug("solved: %s", solution.stats)
    return solution


def _tolerance(tol: Any) -> float:
    value = as_number(tol, "tol", Scope("x"))
    if not EPSILON <= value < 1:
        raise ProblemError(f"tol must be from {EPSILON:.1e} to below 1, not {value}.")
    return value
