"""Solving an initial value problem: its start, and marching until the estimate is met."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.solving import causes
from anf.solving.defects import polished
from anf.solving.estimate import Estimate, estimate_error
from anf.solving.gate import admits, where_undefined
from anf.solving.linear import Places
from anf.solving.marching import March
from anf.solving.pieces import Pieces
from anf.solving.rates import local_rates
from anf.solving.refinement import graded_for_layers, refine
from anf.solving.task import LEAST_TAIL, Task, UnsolvedError

# An unknown is followed in relative terms down to this share of its largest magnitude. A second
# march goes far deeper, for solutions that fall low and rise again.
_FLOORS = (1e-4, 1e-30, 1e-140)
# A march that stops is repeated this closely, which gives the eight digits of a place in a message.
# If the second stops short of this share of the first's way, it has only met round-off.
_PLACING_TOLERANCE, _NEARLY = 1e-11, 0.99
# A piece's width to the power of the order must stay above this, or its derivatives overflow.
_LEAST_POWER = 1e-250
_NEWTON_STEPS = 50
# Two roots that agree to this share are the same.
_SAME_ROOT = 1e-6


def solve_initial(task: Task, starts: list[Pieces]) -> tuple[Pieces, Estimate]:
    if task.problem.is_linear:
        # No start is needed, so all pieces can be solved in one batch.
        with suppress(UnsolvedError):
            return refine(task, graded_for_layers(task, starts[0]))
    state, tops = _initial_state(task, starts)
    task = replace(task, fastest=min(task.fastest, _fastest_length(task, state, tops)))
    tolerance = task.first_tolerance
    best: tuple[Pieces, Estimate] | None = None
    failure: UnsolvedError | None = None
    for floor in _FLOORS:
        try:
            keeps_sides = failure is not None and failure.cause.is_pole
            pieces = polished(task, March(task, state, tops, tolerance, floor, keeps_sides).run())
            estimate = estimate_error(task, pieces)
            if admits(task, pieces, estimate):
                return pieces, estimate
        except UnsolvedError as stopped:
            if failure is not None:
                is_telling = _reach(stopped.best) >= _NEARLY * _reach(failure.best)
                failure = stopped if is_telling or failure.cause.is_pole else failure
                break
            # Close to round-off, a march may stop for no fault of the problem's.
            if best is not None and not (
                stopped.cause.names_an_end and tolerance > _PLACING_TOLERANCE
            ):
                break
            best, failure = None, stopped
            if not stopped.cause.names_an_end:
                break
            # A march may owe its end to its own error, and a closer one names the place better.
            tolerance = min(tolerance, _PLACING_TOLERANCE)
            continue
        best = pieces, estimate
        excess = estimate.excess(estimate.errors, task.tol)
        noise = estimate.excess(estimate.noise, task.tol)
        # No tighter march helps against round-off.
        if estimate.is_singular or (noise > 3 and excess < 30 * noise):
            break
        tolerance = max(tolerance / np.clip(30 * excess, 100, 1e4), LEAST_TAIL)
    if best is None:
        assert failure is not None
        raise failure
    cause = where_undefined(task, *best) or causes.inaccurate(task, *best)
    raise UnsolvedError(cause, best[0], final=True)


def _reach(pieces: Pieces | None) -> float:
    return 0.0 if pieces is None else float(abs(pieces.knots[-1] - pieces.knots[0]))


def _fastest_length(task: Task, state: Array, tops: Array) -> float:
    """One over the fastest rate of the equations at the initial values, if they are regular."""
    basis, slots = task.basis, np.zeros((len(task.basis.owners), 1))
    slots[basis.state, 0], slots[basis.tops, 0] = state, tops
    residuals, partials = task.equations.linearise(task.fixed[:1], slots)
    # Of an explicit equation, this finds the highest derivatives, on which the rates may depend.
    with suppress(np.linalg.LinAlgError):
        slots[basis.tops] -= np.linalg.solve(partials[:, basis.tops, 0], residuals)
    partials = task.equations.linearise(task.fixed[:1], slots)[1][..., None]
    rate = np.abs(local_rates(basis, partials, np.ones((1, 1)), node=0)).max()
    return max(1 / rate, _LEAST_POWER ** (1 / basis.derivatives.max())) if rate > 0 else np.inf


def _initial_state(task: Task, starts: list[Pieces]) -> tuple[Array, Array]:
    """The state that meets the conditions, and the highest derivatives that go with it."""
    basis, conditions = task.basis, task.problem.conditions
    read = np.eye(len(basis.owners))[Places.of(conditions, task.fixed).slots]

    def condition_misses(slots: Array) -> tuple[Array, Array]:
        misses, partials = conditions.linearise(read @ slots)
        return misses, partials @ read

    def residuals(slots: Array) -> tuple[Array, Array]:
        values, partials = task.equations.linearise(task.fixed[:1], slots[:, None])
        return values[:, 0], partials[..., 0]

    states = [_root(condition_misses, start.ends[:, 0, 0], basis.state) for start in starts]
    slots = _only([state for state in states if state is not None], basis.state, "initial values")
    if slots is None:
        raise UnsolvedError(causes.no_initial_state(), None, final=True)
    trials = [slots.copy() for _ in range(1 if task.problem.guess else 3)]
    for trial, level in zip(trials[1:], (1.0, -1.0), strict=False):
        trial[basis.tops] = level
    slopes = [residuals(trial)[1][:, basis.tops] for trial in trials]
    if (
        len(slopes) > 1
        and np.array_equal(slopes[1], slopes[2], equal_nan=True)
        and np.array_equal(slopes[0], slopes[1], equal_nan=True)
    ):
        return slots[basis.state], np.zeros(basis.unknowns)
    roots = [_root(residuals, trial, basis.tops) for trial in trials]
    found = _only([root for root in roots if root is not None], basis.tops, "highest derivatives")
    return slots[basis.state], (slots if found is None else found)[basis.tops]


def _root(
    function: Callable[[Array], tuple[Array, Array]], slots: Array, free: Indices
) -> Array | None:
    """Newton's method on some of the slots."""
    slots = slots.copy()
    for _ in range(_NEWTON_STEPS):
        values, partials = function(slots)
        try:
            step = np.linalg.solve(partials[:, free], values)
        except np.linalg.LinAlgError:
            return None
        slots[free] -= step
        if (np.abs(step) <= 100 * EPSILON * np.abs(slots[free])).all():
            return slots
    # A root at zero is only reached in absolute terms.
    return slots if np.abs(step).max() <= 100 * EPSILON * (1 + np.abs(slots[free]).max()) else None


def _only(roots: list[Array], free: Indices, what: str) -> Array | None:
    for other in roots[1:]:
        if (
            np.abs(other - roots[0])[free].max()
            > _SAME_ROOT * np.abs(roots[0][free]).max() + 100 * EPSILON
        ):
            raise UnsolvedError(causes.several_starts(what), None, final=True)
    return roots[0] if roots else None
