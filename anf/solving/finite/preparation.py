"""From a problem to a `Task`: its kind, its fixed knots, and the pieces to start from."""

from dataclasses import dataclass, field

import numpy as np

from anf.arrays import Array
from anf.forms.starting_curves import starting_curves
from anf.numerics.mesh import merge
from anf.problems.problem import Problem
from anf.problems.sampling import SAME_POINT, knots_for_fixed_terms
from anf.progress import Progress
from anf.solving.checks import causes
from anf.solving.pieces.basis import basis_of
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.effort import Effort
from anf.solving.task.failure import Cause, UnsolvedError
from anf.solving.task.task import Task

# A boundary value problem starts on this many pieces, so that Newton's first steps can take shape.
_FIRST_PIECES = 4


@dataclass(frozen=True)
class Settings:
    tol: float
    max_pieces: int
    progress: Progress
    effort: Effort
    # Try nothing that could leave the branch of the guess.
    on_branch: bool = False
    # Knots that suit the guess.
    hints: Array = field(default_factory=lambda: np.zeros(0))


def initial_point(problem: Problem) -> float | None:
    """The one point at which the conditions fix the whole state, if there is one."""
    slots, points = zip(*problem.conditions.readings, strict=True)
    is_initial = len(set(points)) == 1 and set(slots).isdisjoint(problem.layout.highest)
    return points[0] if is_initial and not problem.parameters else None


def task_of(problem: Problem, frame: Array, settings: Settings) -> Task:
    readings, terms = problem.conditions.readings, problem.equations.terms
    points = np.array([*(reading.point for reading in readings), *problem.breakpoints])
    fixed = merge(frame[[0, -1]], points, SAME_POINT * np.abs(points))
    knots = merge(fixed, frame, SAME_POINT * np.abs(frame))
    if terms:
        switches, knots = knots_for_fixed_terms(terms, knots, must_be_defined=not problem.stops)
        fixed = merge(fixed, switches, SAME_POINT * np.abs(switches)) if len(switches) else fixed

    start = initial_point(problem)
    is_initial = start in (frame[0], frame[-1])
    if start == frame[-1]:
        fixed, knots = fixed[::-1], knots[::-1]
    basis = basis_of(problem.orders, len(problem.parameters), is_initial)
    limits = (settings.tol, settings.max_pieces, settings.progress, settings.effort)
    parts = (problem, problem.equations, problem.conditions, basis)
    return Task(*parts, fixed, knots, *limits, np.abs(np.diff(knots)).min())


def starts_of(task: Task, hints: Array) -> list[Pieces]:
    """The guess or simple curves, on the first knots and, within the limit, the `hints`."""
    problem, basis, knots = task.problem, task.basis, task.first_knots
    if len(knots) - 1 > task.max_pieces:
        raise UnsolvedError(causes.too_many_pieces(task), None)
    if len(knots) + len(hints) <= task.max_pieces:
        knots = task.merged(knots, hints)
    if len(knots) + _FIRST_PIECES <= task.max_pieces:
        even = np.linspace(knots[0], knots[-1], _FIRST_PIECES + 1)
        knots = merge(knots, even, task.length / _FIRST_PIECES / 2)
    if problem.is_linear:
        return [Pieces.zero(basis, knots)]
    curves = starting_curves(problem, (knots.min(), knots.max()))
    starts = [Pieces.fitted(basis, knots, each, [*problem.parameters.values()]) for each in curves]
    if not np.isfinite(starts[0].coefficients).all():
        raise UnsolvedError(Cause("The guess is not finite on the whole domain."), None)
    return starts
