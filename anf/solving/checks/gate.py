"""The one gate that every answer passes.

An answer must meet the tolerance by its estimate, and the equations must be defined along the whole
of it. The estimate cannot show the latter: it reads the equations at nodes, and refinement can hide
a pole in a piece too narrow to matter, or leave the edge of a root beyond the last node.
"""

import logging
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from anf.arrays import EPSILON, Array, Flags, Indices
from anf.numerics.mesh import points_of
from anf.numerics.roots import bracketed_roots, touches
from anf.problems.language.program import rounding_signs
from anf.solving.checks import causes
from anf.solving.checks.estimate import Estimate
from anf.solving.checks.poles import Guards, first_pole
from anf.solving.features.crossings import Crossings
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import Cause, UnsolvedError
from anf.solving.task.task import Task

_log = logging.getLogger(__name__)

# Every fourth dense point of a piece: a function that the piece resolves turns once between two.
_STRIDE = 4
# A derivative of a piece is this much less accurate than the one before it, at worst.
_LOSS_PER_DERIVATIVE = 100.0
# Code is read this share of a piece inside each knot, where a removable 0/0 may lie.
_INSIDE = 1e-9
# Moving x by so many roundings draws fresh samples of a margin's own round-off.
_NUDGES = np.array([0, 1, -2, 5, -13, 34, -89, 233])[:, None]
# A turning point this far below its neighbours is a double zero, as far as a zoom can tell.
_TOUCHING = 1e-5


def admits(task: Task, pieces: Pieces, estimate: Estimate) -> bool:
    """Whether the pieces are an answer. Raises `UnsolvedError` if refining cannot make them one."""
    if _log.isEnabledFor(logging.DEBUG):
        _log.debug("  the estimate is %.1e times tol", estimate.excess(estimate.errors, task.tol))
    if not estimate.meets(task.tol):
        return False
    if (cause := where_undefined(task, pieces, estimate)) is not None:
        raise UnsolvedError(cause, pieces)
    return True


def where_undefined(task: Task, pieces: Pieces, estimate: Estimate) -> Cause | None:
    """Where the curve, beyond its error, leaves a domain, crosses a pole or jumps ambiguously."""
    guards, terms = Guards(task), task.equations.terms
    if (cause := _ambiguous_jump(task, pieces)) is not None or guards.are_none:
        return cause
    curve = _Curve(task, pieces, estimate)
    margins = curve.rows(guards.margins)
    exits = [(x, row.place) for row in margins if (x := _first_exit(curve, row)) is not None]
    if exits:
        x, edge = min(exits, key=lambda each: abs(each[0] - curve.x[0]))
        return causes.leaves_domain(task, x, terms.edge_rules[edge] if terms else None)
    for row in curve.rows(guards.divisors):
        zeros = _inner_zeros(curve, row)
        pole = first_pole(guards, row.place, zeros, pieces.at(zeros), curve.sizes, curve.doubts)
        if pole is not None:
            return causes.crosses_pole(task, pole)
    return None


def _ambiguous_jump(task: Task, pieces: Pieces) -> Cause | None:
    jumps, basis, terms = task.equations.jumps, task.basis, task.equations.terms
    if jumps is None or terms is None:
        return None
    crossings, places = Crossings(task, pieces), Places.of(task.conditions, pieces.knots)
    sizes = np.abs(pieces.ends).max(axis=(1, 2)) + basis.natural_sizes(
        pieces.magnitudes, task.length
    )
    if len(crossings.jump_knots):
        x, before, after = crossings.around_jumps(pieces)
        if (ambiguous := jumps.are_ambiguous(x, before, after, sizes)).any():
            return causes.ambiguous_jump(task, x[ambiguous.argmax()])
        reading, knot = np.nonzero(places.knots[:, None] == crossings.jump_knots + 1)
        slots = places.slots[reading]
        if (
            read := np.abs(after.slots - before.slots)[slots, knot] > task.tol * sizes[slots]
        ).any():
            return causes.read_at_jump(task, x[knot[read.argmax()]])
    deltas = np.array(jumps.switches)[jumps.is_delta & jumps.moves].tolist()
    arguments = np.abs(
        terms.of_solution([*map(terms.argument, deltas)]).at(pieces.knots, pieces.knot_values())
    )
    if (arguments[:, [0, -1]] <= task.tol * arguments.max(axis=1, keepdims=True)).any():
        return causes.impulse_at_moving_end()
    return None


class _Curve:
    """The pieces at dense points, in the order of solving, and how far off they may be."""

    def __init__(self, task: Task, pieces: Pieces, estimate: Estimate) -> None:
        basis = task.basis
        t, table = basis.dense[::_STRIDE], basis.at_dense[:, ::_STRIDE]
        self.pieces = pieces
        self.x = points_of(pieces.knots, t * (1 - _INSIDE)).ravel()
        self.slots = pieces.slots(table).reshape(len(table), -1)
        # Per slot: its typical size, which a narrow piece does not inflate, and its error.
        widths = np.abs(pieces.halves).repeat(len(t))
        natural = basis.natural_sizes(pieces.magnitudes, task.length)
        self.sizes = np.maximum(np.abs(self.slots) @ widths / widths.sum(), natural)
        shares = np.nan_to_num(estimate.largest / pieces.magnitudes, posinf=0)[basis.owners]
        steepest = np.where(basis.derivatives, np.abs(self.slots).max(axis=1), natural)
        loss = _LOSS_PER_DERIVATIVE ** np.minimum(basis.derivatives, 2)
        self.doubts = (
            np.maximum(shares, 4 * EPSILON) * loss * np.minimum(steepest, 1e3 * self.sizes)
        )

    def shifts(self) -> Array:
        """[pattern, slot, 1]: ways in which the true solution may lie beside the curve."""
        signs = rounding_signs(len(self.doubts)).T
        return (np.unique(np.vstack([signs, -signs]), axis=0) * self.doubts)[..., None]

    def rows(self, table: Callable[[Array, Array], Array]) -> Iterator["_Row"]:
        """Each row of a table of `Guards`, also at the points where it turns near zero."""
        direction = self.pieces.direction
        for index, values in enumerate(table(self.x, self.slots)):
            no_turns = np.zeros(len(self.x), dtype=bool)
            row = _Row(self.pieces, table, index, self.x, self.slots, values, no_turns)
            if len(turns := touches(row.along, self.x, values)):
                places = np.searchsorted(self.x * direction, turns * direction)
                x = np.insert(self.x, places, turns)
                slots = np.insert(self.slots, places, self.pieces.at(turns), axis=1)
                is_turn = np.insert(row.is_turn, places, True)
                row = row._replace(x=x, slots=slots, values=row.at(x, slots), is_turn=is_turn)
            yield row


class _Row(NamedTuple):
    """One guard along the curve."""

    pieces: Pieces
    table: Callable[[Array, Array], Array]
    place: int
    x: Array
    slots: Array
    values: Array
    is_turn: Flags

    def at(self, x: Array, slots: Array) -> Array:
        return self.table(x, slots)[self.place]

    def along(self, x: Array) -> Array:
        return self.at(x, self.pieces.at(x))

    def zeros_after(self, points: Indices) -> Array:
        """The zero between each of these points and the next."""
        ends = (self.x[points], self.x[points + 1], self.values[points], self.values[points + 1])
        return bracketed_roots(self.along, *ends) if len(points) else np.zeros(0)


def _first_exit(curve: _Curve, margin: _Row) -> float | None:
    """Where a margin turns negative by more than its round-off and the curve's error allow."""
    outside = np.flatnonzero(margin.values < 0)
    if not len(outside):
        return None
    x, slots = margin.x[outside], margin.slots[:, outside]
    nearby = margin.at(x * (1 + EPSILON * _NUDGES), slots[:, None].repeat(len(_NUDGES), axis=1))
    round_off = 4 * np.ptp(nearby, axis=0) + 16 * EPSILON * np.nanmax(np.abs(margin.values))
    is_clear = margin.values[outside] < -round_off
    for shift in curve.shifts():
        is_clear &= margin.at(x, slots + shift) < 0
    if not is_clear.any():
        return None
    last_inside = np.flatnonzero(margin.values[: outside[is_clear][0]] >= 0)[-1:]
    return float(margin.zeros_after(last_inside)[0] if len(last_inside) else margin.x[0])


def _inner_zeros(curve: _Curve, divisor: _Row) -> Array:
    """The zeros with clearly other values on both sides, which leaves out those at an end."""
    values, sizes = divisor.values, np.abs(divisor.values)
    # Beside a knot, the next point on either side is the same point but for `_INSIDE`.
    beside = np.max([np.roll(sizes, shift) for shift in (-2, -1, 1, 2)], axis=0)
    touching = np.flatnonzero((divisor.is_turn & (sizes <= _TOUCHING * beside)) | (sizes == 0))
    crossing = np.flatnonzero(values[:-1] * np.sign(values[1:]) < 0)
    if not len(touching) + len(crossing):
        return np.zeros(0)
    moved = np.array([divisor.at(divisor.x, divisor.slots + shift) for shift in curve.shifts()])
    clear = np.flatnonzero(sizes > np.abs(moved - values).max(axis=0))
    first, last = (clear[0], clear[-1]) if len(clear) else (0, 0)
    touching = touching[(first < touching) & (touching < last)]
    crossing = crossing[(first <= crossing) & (crossing < last)]
    return np.append(divisor.zeros_after(crossing), divisor.x[touching])
