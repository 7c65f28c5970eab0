"""A problem on a finite interval: set up the task, solve it, and finish the forms."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from anf.arrays import TINY, Array
from anf.errors import SolveError
from anf.problems.problem import Problem
from anf.progress import Progress
from anf.solution.assembly import solution_of
from anf.solution.solution import Solution
from anf.solving import causes
from anf.solving.basis import basis_of
from anf.solving.boundary import solve_boundary
from anf.solving.estimate import Estimate, estimate_error
from anf.solving.features import (
    SAME_POINT,
    revealing_knots,
    switching_points,
    variable_sampler,
)
from anf.solving.gate import where_undefined
from anf.solving.initial import solve_initial
from anf.solving.linear import Places
from anf.solving.mesh import merge, merge_for
from anf.solving.pieces import Pieces
from anf.solving.switches import knots_for_hidden_features
from anf.solving.task import Cause, Effort, Task, UnsolvedError
from anf.training.start import starting_curves

# A boundary value problem starts on this many pieces, so that Newton's first steps can take shape.
_FIRST_PIECES = 4
# Each repeat places the features that depend on the solution more exactly.
_REPEATS = 5
# After a failure, more knots than this come from round-off in the terms and not from features.
_MOST_RETRY_KNOTS = 500
_NO_TAILS = (np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Settings:
    tol: float
    max_pieces: int
    progress: Progress
    effort: Effort
    # Try nothing that could leave the branch of the guess.
    stay_near: bool = False
    # Knots that suit the guess.
    hints: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True)
class Answer:
    problem: Problem
    pieces: Pieces
    # Of each unknown and parameter.
    errors: Array
    # See `Estimate`.
    amplification: float = 1.0

    def knot_values(self) -> Array:
        return _on_conditions(self.problem, self.pieces)

    def solution(self, tails: Sequence[Sequence[Array]] | None = None) -> Solution:
        values = self.knot_values()
        unknowns = range(len(self.problem.names))
        forms = [self.pieces.form(u, values, tails[u] if tails else _NO_TAILS) for u in unknowns]
        return solution_of(self.problem, forms, self.errors[: len(forms)], self.pieces.parameters)


def solve_finite(problem: Problem, frame: Array, settings: Settings) -> Answer:
    """`frame` holds the ends of the interval, and any knots between them to start from."""
    start = _initial_point(problem)
    if start is not None and frame[0] < start < frame[-1] and not problem.is_linear:
        problem, settings = _guessed_by_marching(problem, frame, start, settings)
    task = _task(problem, frame, settings)
    for _ in range(_REPEATS):
        # A narrow function of the solution can be placed only once there is a solution.
        try:
            pieces, estimate = _solve(task, settings)
        except UnsolvedError as failure:
            wiser = _with_hidden_features(task, failure.best) if failure.insight else None
            if wiser is None or len(wiser.first_knots) > min(_MOST_RETRY_KNOTS, task.max_pieces):
                hint = causes.hint_on_failure(task)
                raise SolveError(f"{failure}{hint}", _best_attempt(task, failure.best)) from None
        else:
            wiser = _with_hidden_features(task, pieces)
            if wiser is None:
                return Answer(problem, pieces, estimate.largest, estimate.amplification)
        task = wiser
    raise SolveError(causes.elusive_feature().text)


def _initial_point(problem: Problem) -> float | None:
    """The one point at which the conditions fix the whole state, if there is one."""
    readings = problem.conditions.readings
    tops = {own.stop - 1 for own in problem.slots}
    if problem.parameters or any(r.slot in tops or r.point != readings[0].point for r in readings):
        return None
    return readings[0].point


def _guessed_by_marching(
    problem: Problem, frame: Array, start: float, settings: Settings
) -> tuple[Problem, Settings]:
    """Initial values inside the interval: march both ways, and leave only the joining to Newton."""
    halves = (np.append(frame[frame < start], start), np.append(start, frame[frame > start]))
    left, right = (solve_finite(problem, half, settings).pieces for half in halves)

    def curve(slot: int, x: Array) -> Array:
        return np.where(x < start, left.at(x)[slot], right.at(x)[slot])

    guess = {
        name: partial(curve, own.start)
        for name, own in zip(problem.names, problem.slots, strict=True)
    }
    return replace(problem, guess=guess), replace(
        settings, hints=np.append(left.knots, right.knots)
    )


def _with_hidden_features(task: Task, pieces: Pieces | None) -> Task | None:
    if pieces is None:
        return None
    knots = merge_for(task, task.first_knots, knots_for_hidden_features(task, pieces))
    return replace(task, first_knots=knots) if len(knots) > len(task.first_knots) else None


def _task(problem: Problem, frame: Array, settings: Settings) -> Task:
    readings, terms = problem.conditions.readings, problem.equations.terms
    points = np.array([*(reading.point for reading in readings), *problem.breakpoints])
    fixed = merge(frame[[0, -1]], points, SAME_POINT * np.abs(points))
    knots = merge(fixed, frame, SAME_POINT * np.abs(frame))
    if terms and terms.fixed_switches:
        switches = switching_points(terms, knots)
        fixed, knots = (merge(k, switches, SAME_POINT * np.abs(switches)) for k in (fixed, knots))
    if terms and terms.fixed_curves:
        knots = revealing_knots(terms, terms.fixed_curves, variable_sampler(terms), knots)

    start = _initial_point(problem)
    is_initial = start in (frame[0], frame[-1])
    if start == frame[-1]:
        fixed, knots = fixed[::-1], knots[::-1]
    basis = basis_of(problem.orders, len(problem.parameters), is_initial)
    limits = (settings.tol, settings.max_pieces, settings.progress, settings.effort)
    return Task(
        problem, problem.equations, basis, fixed, knots, *limits, np.abs(np.diff(knots)).min()
    )


def _solve(task: Task, settings: Settings) -> tuple[Pieces, Estimate]:
    problem, basis, knots = task.problem, task.basis, task.first_knots
    if len(knots) - 1 > task.max_pieces:
        raise UnsolvedError(causes.too_many_pieces(task), None)
    hints = settings.hints
    if len(knots) + len(hints) <= task.max_pieces:
        knots = merge_for(task, knots, hints)
    if len(knots) + _FIRST_PIECES <= task.max_pieces:
        even = np.linspace(knots[0], knots[-1], _FIRST_PIECES + 1)
        knots = merge(knots, even, task.length / _FIRST_PIECES / 2)
    if problem.is_linear:
        starts = [Pieces(basis, knots, np.zeros((len(knots) - 1, basis.size)))]
    else:
        curves = starting_curves(problem, (knots.min(), knots.max()))
        starts = [
            Pieces.fitted(basis, knots, each, [*problem.parameters.values()]) for each in curves
        ]
        if not np.isfinite(starts[0].coefficients).all():
            raise UnsolvedError(Cause("The guess is not finite on the whole domain."), None)
    if basis.is_initial:
        return solve_initial(task, starts)
    return solve_boundary(task, starts, stay_near=settings.stay_near)


def _best_attempt(task: Task, pieces: Pieces | None) -> Solution | None:
    """An estimate is kept only if it is small enough for the linearisation behind it to hold."""
    if pieces is None or not np.isfinite(pieces.ends).all():
        return None
    estimate = estimate_error(task, pieces)
    credible = not estimate.is_singular and estimate.excess(estimate.errors, 1e-2) <= 1
    credible = credible and where_undefined(task, pieces, estimate) is None
    errors = estimate.largest if credible else np.full(len(estimate.largest), np.inf)
    return Answer(task.problem, pieces, errors).solution()


def _on_conditions(problem: Problem, pieces: Pieces) -> Array:
    """The knot values [slot, knot], with the last round-off taken out of the conditions."""
    values, places = pieces.knot_values(), Places.of(problem.conditions, pieces.knots)
    knots = places.pieces + places.ends
    read = values[places.slots, knots]
    misses, partials = problem.conditions.linearise(read)
    basis = pieces.basis
    sizes = np.abs(values[places.slots]).max(axis=1) * (basis.owners[places.slots] < basis.unknowns)
    rows = partials * sizes
    scale = np.abs(rows).max(axis=1) + TINY
    # Anything larger is a failed attempt's, which a change at one knot would only disfigure.
    if (np.abs(misses) <= 1e-9 * scale).all():
        alone = np.count_nonzero(partials, axis=1) == 1
        read = read - sizes * np.linalg.lstsq(rows / scale[:, None], misses / scale)[0]
        if problem.conditions.is_linear:
            targets = problem.conditions.linearise(0 * read)[0]
            read[np.nonzero(partials[alone])[1]] = 0.0 - targets[alone] / partials[alone].sum(
                axis=1
            )
        values[places.slots, knots] = read
    return values
