"""Newton's method and cutting in turn, until the pieces leave out little enough."""

import logging

import numpy as np

from anf.arrays import Array, Indices
from anf.numerics.mesh import split
from anf.solving.checks import causes
from anf.solving.features.rates import (
    layer_knots,
    local_rates,
    parts_needed,
    spoiled_from_elsewhere,
)
from anf.solving.features.switches import knots_on_switches
from anf.solving.newton.iterate import Iterate
from anf.solving.newton.iteration import Damping, newton
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

_log = logging.getLogger(__name__)

# A cube root at an end takes about 40 rounds; smooth problems take 2 to 6.
_ROUNDS = 80
# Cutting a piece in n shrinks its truncation by about n to this power, before it is resolved.
_RATE, _MOST_PARTS = 9.0, 4
# An unresolved layer spoils its neighbours, so only pieces within this factor of the worst are cut.
_NEAR_WORST = 1e-4
# Rounds in which Newton's method may fail before the start is given up.
_FAILED_ROUNDS = 2
# A mesh this large whose worst truncation is still above `_UNRESOLVED` is being refined blindly.
_BLIND_PIECES, _UNRESOLVED = 150, 1e-3


def graded_for_layers(task: Task, pieces: Pieces) -> Pieces:
    """Put knots at once where the linearised equation promises a boundary layer."""
    rates = local_rates(task.basis, Iterate(task, pieces).linear.partials, pieces.stretch)
    knots = task.merged(pieces.knots, layer_knots(task.basis, rates, pieces.knots, task.fixed))
    return pieces if len(knots) > task.max_pieces else _moved(task, pieces, knots)


def resolve(
    task: Task,
    pieces: Pieces,
    tolerance: float,
    rule: Damping = Damping.MONOTONE,
    *,
    patient: bool = True,
) -> Pieces:
    return resolved(task, pieces, tolerance, rule, patient=patient)[0]


def resolved(
    task: Task,
    pieces: Pieces,
    tolerance: float,
    rule: Damping = Damping.MONOTONE,
    *,
    patient: bool = True,
    precision: float | None = None,
) -> tuple[Pieces, Iterate]:
    """Alternate Newton's method and cutting, until no piece leaves out more than `tolerance`.

    Unless `patient`, it gives up as soon as cutting seems blind. `precision` is that of `newton`.
    The last point of linearisation comes second.
    """
    failures, precision = 0, precision or max(min(1e-2 * tolerance**0.5, 1e-3), 1e-9)
    if (knots := knots_on_switches(task, pieces, tolerance / 100)) is not None:
        pieces = pieces.on(knots)
    for _ in range(_ROUNDS):
        pieces, last, converged = newton(task, pieces, precision, rule)
        truncation = last.truncation_of(pieces)
        worst = truncation.max()
        note = f"{len(pieces)} pieces, " + (f"error near {worst:.0e}" if converged else "diverging")
        task.progress.show(note=note)
        _log.debug("  %s", note)
        failures += not converged
        if not converged and (failures > _FAILED_ROUNDS or not worst > _UNRESOLVED):
            raise UnsolvedError(causes.no_convergence(task, last), pieces)
        parts = _parts(task, last, truncation, tolerance, converged)
        blind = worst > _UNRESOLVED and (parts > 1).sum() > _BLIND_PIECES / _MOST_PARTS
        if (blind and not patient) or (task.effort.is_spent and (parts > 1).any()):
            raise UnsolvedError(causes.no_convergence(task, last), pieces)
        knots = knots_on_switches(task, pieces, tolerance / 100) if converged else None
        if knots is not None:
            # An argument that is zero but for noise would double its crossings in every round.
            if len(knots) > task.max_pieces + 1:
                raise UnsolvedError(causes.too_many_pieces(task), pieces)
            pieces = pieces.on(knots)
        elif (parts > 1).any():
            pieces = _moved(task, pieces, cut(task, pieces, parts))
        else:
            return pieces, last
    raise UnsolvedError(causes.unresolved(task, pieces), pieces)


def _parts(
    task: Task, last: Iterate, truncation: Array, tolerance: float, converged: bool
) -> Indices:
    """Into how many parts to cut each piece."""
    pieces = last.pieces
    widths = 2 * np.abs(pieces.halves)
    room = np.minimum(widths / task.narrowest(pieces.knots[1:]), 1e9).astype(np.intp)
    truncation = np.nan_to_num(truncation) * (room > 1)
    parts = np.ceil((truncation / tolerance) ** (1 / _RATE)).clip(2, _MOST_PARTS).astype(np.intp)
    parts[truncation <= max(tolerance, _NEAR_WORST * truncation.max())] = 1
    partials = last.linear.partials
    if task.is_linear and (parts > 1).sum() > 2 and not task.basis.is_initial:
        parts[spoiled_from_elsewhere(task.basis, partials, pieces.stretch, parts > 1)] = 1
    if converged and (task.is_linear or parts.max() == 1):
        rates = local_rates(task.basis, partials, pieces.stretch)
        parts = np.maximum(parts, parts_needed(task.basis, rates, pieces.halves, task.length))
    return np.minimum(parts, np.maximum(room, 1))


def cut(task: Task, pieces: Pieces, parts: Indices) -> Array:
    """The knots after cutting each piece into its number of parts, within the limit on pieces."""
    if parts.sum() > task.max_pieces:
        raise UnsolvedError(causes.too_many_pieces(task), pieces, final=task.is_linear)
    return split(pieces.knots, parts)


def _moved(task: Task, pieces: Pieces, knots: Array) -> Pieces:
    """A linear problem needs no start, and zero carries no round-off over from a poor one."""
    return Pieces.zero(task.basis, knots) if task.is_linear else pieces.on(knots)
