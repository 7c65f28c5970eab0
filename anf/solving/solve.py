"""`anf.solve`: from the user's texts to a solution."""

import logging
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from anf.errors import ProblemError, SolveError, require_choice
from anf.problems.problem import Problem
from anf.problems.statement import Statement
from anf.solution.solution import Solution
from anf.solving.finite.end_impulses import with_end_impulses
from anf.solving.finite.interval import solve_finite
from anf.solving.finite.preparation import Settings
from anf.solving.finite.presentation import as_stated
from anf.solving.settings import DEFAULT_TOL, Number, checked_tol, settings_for
from anf.solving.unbounded.stages import solve_infinite, solve_until

_log = logging.getLogger(__name__)

# The forms of the paper whose conditions hold exactly.
COMPACT_FORMS = ("augmented", "rigid", "reduced")


def solve(
    equations: str | Sequence[str],
    domain: Sequence[Number],
    conditions: str | Sequence[str],
    *,
    variable: str = "x",
    constants: Mapping[str, Number] | None = None,
    parameters: Mapping[str, Number] | None = None,
    definitions: Mapping[str, Number] | None = None,
    functions: Mapping[str, Any] | None = None,
    until: str | Sequence[str] | None = None,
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
        domain: The two ends, as numbers or texts such as `"2*pi"`, `"inf"` or a parameter.
        conditions: Equations among values and derivatives at any points, such as `"y(0) = y(pi)"`.
        variable: The name of the independent variable.
        constants: Known numbers, by name. The answer is differentiable in tensors among them.
        parameters: Unknown numbers with their starting values. Each needs one more condition.
        definitions: Named terms and functions, such as `{"n": "s + i", "rate(c)": "k*c^2"}`.
        functions: Tables, as `{"x": [...], "y": [...]}` or `{"file": path}`, and callables.
        until: An equation such as `"y = 0"`, at which an initial value problem ends.
        guess: A formula for some unknowns, or an earlier solution. It picks the branch.
        breakpoints: Points that must be knots. Those of `step`, `abs` and `sign` are found anyway.
        tol: The largest estimated error of each unknown, relative to its largest magnitude.
        form: `"piecewise"`, or `"augmented"`, `"rigid"` or `"reduced"` for one compact form.
        size: The number of parameters of a compact form.
        max_pieces: The limit on pieces, by default 10,000 and more for tables.
        progress: Show progress on long solves, in a terminal or a notebook.

    Raises:
        ProblemError: The problem is malformed.
        SolveError: The tolerance was not met. Its `solution` is the best attempt, if any.
    """
    names = (variable, constants, parameters, definitions, functions)
    formulas = None if isinstance(guess, Solution) else guess
    stated = Statement(equations, domain, conditions, *names, until, formulas, breakpoints)
    statement, tensors = stated.detached() if form == "piecewise" else (stated, {})
    problem = statement.problem()
    earlier = guess if isinstance(guess, Solution) else None
    piecewise = partial(
        solve_problem, problem, max_pieces=max_pieces, progress=progress, earlier=earlier
    )
    require_choice("form", form, ["piecewise", *COMPACT_FORMS])
    if form == "piecewise":
        if size is not None:
            forms = ", ".join(COMPACT_FORMS)
            raise ProblemError(f"size applies to the forms {forms}, not to piecewise.")
        solution = piecewise(tol=tol)
        if tensors or any(code.carries_gradient() for code in problem.code):
            from anf.solving.sensitivity.gradients import attach_gradients

            attach_gradients(solution, statement, tensors)
        return solution
    from anf.solving.compact import solve_compact  # imports torch

    solution = solve_compact(problem, form, size, checked_tol(tol), piecewise, progress)
    require_no_gradient(problem, f"The form {form}")
    return solution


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
    started = time.perf_counter()
    with settings_for(problem, tol, max_pieces, progress) as settings:
        if earlier is not None:
            problem = replace(problem, guess=earlier.as_guess(problem.names))
            # Every other knot, so that meshes can thin out along a branch.
            hints = earlier.curves[earlier.names[0]].form.panels()[::2]
            settings = replace(settings, hints=hints, on_branch=on_branch)
        solution = solve_with(problem, settings)
    solution.stats |= {
        "newton_steps": settings.effort.newton_steps,
        "seconds": time.perf_counter() - started,
    }
    _log.debug("solved: %s", solution.stats)
    return solution


def require_no_gradient(problem: Problem, what: str) -> None:
    """After a solve, which shows what its code reads."""
    for code in (code for code in problem.code if code.carries_gradient()):
        raise ProblemError(
            f"{what} has no gradients in the weights of {code.label}. Freeze them, or solve under "
            "torch.no_grad()."
        )


def solve_with(problem: Problem, settings: Settings) -> Solution:
    problem = with_end_impulses(problem)
    try:
        if np.isfinite(problem.domain).all():
            solution = solve_finite(problem, np.array(problem.domain), settings).solution()
        else:
            solution = (solve_until if problem.stops else solve_infinite)(problem, settings)
    except SolveError as error:
        attempt, error.solution = error.solution, None
        with suppress(SolveError):
            error.solution = attempt and as_stated(problem, attempt)
        raise
    return as_stated(problem, solution)
