"""Solving an initial value problem: its start, and marching until the estimate is met."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.solving import causes
from anf.solving.defects import polished
from anf.solving.estimate import Estimate, estimate_error
from anf.solving.linear import Places
from anf.solving.marching import March
from anf.solving.pieces import Pieces
from anf.solving.refinement import graded_for_layers, refine
from anf.solving.task import LEAST_TAIL, Task, UnsolvedError

# An unknown is followed in relative terms down to this share of its largest magnitude. A second
# march goes far deeper, for solutions that fall low and rise again.
_FLOORS = (1e-4, 1e-30, 1e-140)
_NEWTON_STEPS = 50
# Two roots that agree to this share are the same.
_SAME_ROOT = 1e-6


def solve_initial(task: Task, starts: list[Pieces]) -> tuple[Pieces, Estimate]:
    if task.problem.is_linear:
        # No start is needed, so all pieces can be solved in one batch.
        with suppress(UnsolvedError):
            return refine(task, graded_for_layers(task, starts[0]))
    state, tops = _initial_state(task, starts)
    tolerance = task.first_tolerance
    best: tuple[Pieces, Estimate] | None = None
    for floor in _FLOORS:
        try:
            pieces = polished(task, March(task, state, tops, tolerance, floor).run())
        except UnsolvedError:
            if best is None:
                raise
            break
        estimate = estimate_error(task, pieces)
        if estimate.meets(task.tol):
            return pieces, estimate
        best = pieces, estimate
        excess = estimate.excess(estimate.errors, task.tol)
        noise = estimate.excess(estimate.noise, task.tol)
        # No tighter march helps against round-off.
        if estimate.is_singular or (noise > 3 and excess < 30 * noise):
            break
        tolerance = max(tolerance / np.clip(30 * excess, 100, 1e4), LEAST_TAIL)
    assert best is not None
    raise UnsolvedError(causes.inaccurate(task, *best), best[0], final=True)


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
