"""Solving on the whole interval at once, cutting pieces until the estimate meets the tolerance."""

import numpy as np

from anf.arrays import Array, Indices
from anf.solving import causes
from anf.solving.defects import polished
from anf.solving.estimate import Estimate, estimate_error
from anf.solving.gate import admits, where_undefined
from anf.solving.linear import Places
from anf.solving.mesh import merge_for, split
from anf.solving.newton import Damping, Iterate, Outcome, newton
from anf.solving.pieces import Pieces
from anf.solving.rates import bystanders, layer_knots, local_rates, parts_needed
from anf.solving.switches import knots_on_switches
from anf.solving.task import LEAST_TAIL, Task, UnsolvedError

# A cube root at an end takes about 40 rounds; smooth problems take 2 to 6.
_ROUNDS = 80
# Cutting a piece in n shrinks its tail by about n to this power, before it is fully resolved.
_RATE, _MOST_PARTS = 9.0, 4
# An unresolved layer spoils its neighbours, so only tails within this factor of the worst are cut.
_NEAR_WORST = 1e-4
# Rounds in which Newton's method may fail before the start is given up.
_FAILED_ROUNDS = 2
# A mesh this large whose worst tail is still above `_UNRESOLVED` is being refined blindly.
_BLIND_PIECES, _UNRESOLVED = 150, 1e-3
# Estimates in a row that may fail to halve the error.
_STALLS = 3
# A nonlinear problem is called singular only on a solution resolved to this.
_SURE_TAIL = 1e-13
# Unknowns that all shrink by this factor have become the trivial solution.
_VANISHED = 1e-10


def graded_for_layers(task: Task, pieces: Pieces) -> Pieces:
    """Put knots at once where the linearised equation promises a boundary layer."""
    rates = local_rates(task.basis, Iterate(task, pieces).linear.partials, pieces.stretch)
    knots = merge_for(task, pieces.knots, layer_knots(task.basis, rates, pieces.knots, task.fixed))
    return pieces if len(knots) > task.max_pieces else _moved(task, pieces, knots)


def resolve(
    task: Task,
    pieces: Pieces,
    tolerance: float,
    rule: Damping = Damping.MONOTONE,
    *,
    patient: bool = True,
) -> Pieces:
    """Alternate Newton's method and cutting, until no piece leaves out more than `tolerance`.

    Unless `patient`, it gives up as soon as cutting seems blind.
    """
    failures, precision = 0, max(min(1e-2 * tolerance**0.5, 1e-3), 1e-9)
    if (knots := knots_on_switches(task, pieces, tolerance / 100)) is not None:
        pieces = pieces.on(knots)
    for _ in range(_ROUNDS):
        outcome = newton(task, pieces, precision, rule)
        pieces, tails = outcome.pieces, outcome.relative_tails()
        task.progress.show(note=f"{len(pieces)} pieces, error near {tails.max():.0e}")
        failures += not outcome.converged
        if not outcome.converged and (failures > _FAILED_ROUNDS or not tails.max() > _UNRESOLVED):
            raise UnsolvedError(causes.no_convergence(task, outcome.iterate), pieces)
        parts = _parts(task, outcome, tails, tolerance)
        blind = tails.max() > _UNRESOLVED and (parts > 1).sum() > _BLIND_PIECES / _MOST_PARTS
        if (blind and not patient) or (task.effort.is_spent and (parts > 1).any()):
            raise UnsolvedError(causes.no_convergence(task, outcome.iterate), pieces)
        knots = knots_on_switches(task, pieces, tolerance / 100) if outcome.converged else None
        if knots is not None:
            pieces = pieces.on(knots)
        elif (parts > 1).any():
            pieces = _moved(task, pieces, _cut(task, pieces, parts))
        else:
            return pieces
    raise UnsolvedError(causes.unresolved(task, pieces), pieces)


def refine(
    task: Task, pieces: Pieces, rule: Damping = Damping.MONOTONE, *, patient: bool = True
) -> tuple[Pieces, Estimate]:
    tolerance, least_excess, stalls = task.first_tolerance, np.inf, 0
    start, singular = pieces, None
    while True:
        try:
            pieces = resolve(task, pieces, tolerance, rule, patient=patient)
        except UnsolvedError as failure:
            # On a singular problem, Newton's method cannot settle as closely as was asked.
            raise singular or failure from None
        pieces = polished(task, pieces)
        if task.problem.parameters and _is_trivial(task, start, pieces):
            raise UnsolvedError(causes.trivial(), pieces)
        estimate = estimate_error(task, pieces)
        if admits(task, pieces, estimate):
            return pieces, estimate
        if estimate.is_singular and not task.problem.is_linear and tolerance > _SURE_TAIL:
            # The error of a rough solution can pin down what the true equations leave free.
            singular = UnsolvedError(causes.inaccurate(task, pieces, estimate), pieces, final=True)
            tolerance = max(1e-3 * tolerance, LEAST_TAIL)
            continue
        excess = estimate.excess(estimate.errors, task.tol) + (estimate.unsettled is not None)
        stalls = 0 if excess < least_excess / 2 else stalls + 1
        least_excess = min(excess, least_excess)
        # One more round rules out that a coarse mesh alone made the problem look hopeless.
        hopeless = estimate.is_singular or estimate.excess(estimate.noise, task.tol) > 100
        if stalls > (0 if hopeless else _STALLS):
            if (cause := where_undefined(task, pieces, estimate)) is not None:
                raise UnsolvedError(cause, pieces)
            cause = causes.inaccurate(task, pieces, estimate)
            raise UnsolvedError(
                cause, pieces, final=task.problem.is_linear or estimate.is_singular or not hopeless
            )
        worst = estimate.local >= estimate.local.max() / max(100, min(excess, 1e6))
        if estimate.unsettled is not None:
            worst[estimate.unsettled] = True
        worst &= 2 * np.abs(pieces.halves) > 2 * task.narrowest(pieces.knots[1:])
        pieces = pieces.on(_cut(task, pieces, 1 + worst * np.where(worst.sum() < 3, 3, 1)))


def _is_trivial(task: Task, start: Pieces, pieces: Pieces) -> bool:
    """Whether the unknowns have vanished, as the conditions allow."""
    basis, conditions = task.basis, task.problem.conditions
    if not (pieces.magnitudes <= _VANISHED * start.magnitudes)[: basis.unknowns].all():
        return False
    places = Places.of(conditions, pieces.knots)
    at_zero = places.read(pieces.ends) * (basis.owners[places.slots] >= basis.unknowns)
    misses, partials = conditions.linearise(at_zero)
    return not (np.abs(misses) > _VANISHED * np.abs(partials) @ np.abs(at_zero)).any()


def _parts(task: Task, outcome: Outcome, tails: Array, tolerance: float) -> Indices:
    pieces = outcome.pieces
    widths = 2 * np.abs(pieces.halves)
    room = np.minimum(widths / task.narrowest(pieces.knots[1:]), 1e9).astype(np.intp)
    tails = np.nan_to_num(tails) * (room > 1)
    parts = np.ceil((tails / tolerance) ** (1 / _RATE)).clip(2, _MOST_PARTS).astype(np.intp)
    parts[tails <= max(tolerance, _NEAR_WORST * tails.max())] = 1
    partials = outcome.iterate.linear.partials
    if task.problem.is_linear and (parts > 1).sum() > 2 and not task.basis.is_initial:
        parts[bystanders(task.basis, partials, pieces.stretch, parts > 1)] = 1
    if outcome.converged and (task.problem.is_linear or parts.max() == 1):
        rates = local_rates(task.basis, partials, pieces.stretch)
        parts = np.maximum(parts, parts_needed(task.basis, rates, pieces.halves, task.length))
    return np.minimum(parts, np.maximum(room, 1))


def _cut(task: Task, pieces: Pieces, parts: Indices) -> Array:
    if parts.sum() > task.max_pieces:
        raise UnsolvedError(causes.too_many_pieces(task), pieces, final=task.problem.is_linear)
    return split(pieces.knots, parts)


def _moved(task: Task, pieces: Pieces, knots: Array) -> Pieces:
    """A linear problem needs no start, and zero carries no round-off over from a poor one."""
    if task.problem.is_linear:
        return Pieces(task.basis, knots, np.zeros((len(knots) - 1, task.basis.size)))
    return pieces.on(knots)
