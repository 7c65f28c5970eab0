"""The slots at the start of an initial value problem: the state, and the highest derivatives."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.numerics.newton import vector_root
from anf.solving.checks import causes
from anf.solving.features.edges import demanded_highest
from anf.solving.features.rates import local_rates
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# A piece's width to the power of the order must stay above this, or its derivatives overflow.
_LEAST_POWER = 1e-250
_NEWTON_STEPS, _PRECISION = 50, 100 * EPSILON
# Two roots that agree to this share are the same.
_SAME_ROOT = 1e-6

# From the slots, some values and their partials [value, slot].
Linearised = Callable[[Array], tuple[Array, Array]]


def first_slots(task: Task, starts: list[Pieces]) -> Array:
    """The state that meets the conditions, and the highest derivatives that go with it."""
    basis = task.basis
    read = np.eye(basis.slot_count)[Places.of(task.conditions, task.fixed).slots]

    def misses(slots: Array) -> tuple[Array, Array]:
        values, partials = task.conditions.linearise(read @ slots)
        return values, partials @ read

    def residuals(slots: Array) -> tuple[Array, Array]:
        values, partials = task.equations.linearise(task.fixed[:1], slots[:, None])
        return values[:, 0], partials[..., 0]

    trials = [start.ends[:, 0, 0] for start in starts]
    slots = _only_root(misses, trials, basis.state, "initial values")
    if slots is None:
        raise UnsolvedError(causes.no_initial_state(), None, final=True)
    is_highest = np.isin(np.arange(len(slots)), basis.highest)
    levels = () if task.problem.guess else (1.0, -1.0)
    trials = [slots, *(np.where(is_highest, level, slots) for level in levels)]
    leads = [residuals(trial)[1][:, basis.highest] for trial in trials]
    if levels and all(np.array_equal(leads[0], lead, equal_nan=True) for lead in leads[1:]):
        return np.where(is_highest, 0, slots)  # explicit equations need no start for them
    found = _only_root(residuals, trials, basis.highest, "highest derivatives")
    return slots if found is None else found


def fastest_length(task: Task, first: Array) -> float:
    """One over the fastest rate of the equations at the first slots, if they are regular."""
    basis, slots = task.basis, first[:, None].copy()
    # Of an explicit equation, this finds the highest derivatives, on which the rates may depend.
    demanded = demanded_highest(task.equations, basis, task.fixed[:1], slots).T
    slots[basis.highest] = np.where(np.isnan(demanded), slots[basis.highest], demanded)
    partials = task.equations.linearise(task.fixed[:1], slots)[1][..., None]
    rate = np.abs(local_rates(basis, partials, np.ones((1, 1)), node=0)).max()
    return max(1 / rate, _LEAST_POWER ** (1 / basis.derivatives.max())) if rate > 0 else np.inf


def _only_root(function: Linearised, trials: list[Array], free: Indices, what: str) -> Array | None:
    """The root in the `free` slots that Newton's method finds from the trials, if any."""
    roots = [root for trial in trials if (root := _root(function, trial, free)) is not None]
    for other in roots[1:]:
        gap = np.abs(other - roots[0])[free].max()
        if gap > _SAME_ROOT * np.abs(roots[0][free]).max() + _PRECISION:
            raise UnsolvedError(causes.several_starts(what), None, final=True)
    return roots[0] if roots else None


def _root(function: Linearised, trial: Array, free: Indices) -> Array | None:
    slots = trial.copy()

    def step_at(point: Array) -> Array:
        slots[free] = point
        values, partials = function(slots)
        return -np.linalg.solve(partials[:, free], values)

    root, converged = vector_root(step_at, trial[free], _PRECISION, _NEWTON_STEPS)
    with suppress(np.linalg.LinAlgError):
        # One more step settles the small entries. A root at zero is reached in absolute terms.
        slots[free] = root + (step := step_at(root))
        converged |= np.abs(step).max() <= _PRECISION * (1 + np.abs(root).max())
    return slots if converged else None
