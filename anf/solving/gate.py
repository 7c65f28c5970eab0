"""The one gate that every answer passes.

An answer must meet the tolerance by its estimate, and the equations must be defined along the whole
of it. The estimate cannot show the latter: it reads the equations at nodes, and refinement can hide
a pole in a piece too narrow to matter, or leave the edge of a root beyond the last node.
"""

from collections.abc import Callable

import numpy as np

from anf.arrays import EPSILON, Array
from anf.problems.program import rounding_signs
from anf.solving import causes
from anf.solving.estimate import Estimate
from anf.solving.pieces import Pieces, points_of
from anf.solving.poles import Guards, first_pole
from anf.solving.roots import bracketed_roots, touches
from anf.solving.task import Cause, Task, UnsolvedError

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
    if not estimate.meets(task.tol):
        return False
    if (cause := where_undefined(task, pieces, estimate)) is not None:
        raise UnsolvedError(cause, pieces)
    return True


def where_undefined(task: Task, pieces: Pieces, estimate: Estimate) -> Cause | None:
    """The first place at which the curve, beyond its error, leaves a domain or crosses a pole."""
    guards = Guards(task)
    if guards.are_none:
        return None
    curve = _Curve(task, pieces, estimate)
    if (x := _first_exit(curve, guards)) is not None:
        return causes.leaves_domain(task, x)
    for row, zeros in enumerate(_inner_zeros(curve, guards)):
        pole = first_pole(guards, row, zeros, pieces.at(zeros), curve.sizes, curve.doubts)
        if pole is not None:
            return causes.crosses_pole(task, pole)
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
        natural = pieces.magnitudes[basis.owners] / task.length**basis.derivatives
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

    def with_turns(
        self, function: Callable[[Array], Array], values: Array
    ) -> tuple[Array, Array, Array]:
        """The points, joined by those where the function turns near zero; slots; which are new."""
        turns = touches(function, self.x, values)
        direction = np.sign(self.pieces.halves[0])
        places = np.searchsorted(self.x * direction, turns * direction)
        slots = np.insert(self.slots, places, self.pieces.at(turns), axis=1) if len(turns) else None
        is_new = np.insert(np.zeros(len(self.x), dtype=bool), places, True)
        return np.insert(self.x, places, turns), self.slots if slots is None else slots, is_new


def _first_exit(curve: _Curve, guards: Guards) -> float | None:
    exits = []
    for row, values in enumerate(guards.margins(curve.x, curve.slots)):

        def margin(x: Array, row: int = row) -> Array:
            return guards.margins(x, curve.pieces.at(x))[row]

        x, slots, is_new = curve.with_turns(margin, values)
        values = guards.margins(x, slots)[row] if is_new.any() else values
        outside = np.flatnonzero(values < 0)
        if len(outside):
            nudged = x[outside] * (1 + EPSILON * _NUDGES)
            nearby = guards.margins(nudged, slots[:, None, outside].repeat(len(_NUDGES), axis=1))[
                row
            ]
            round_off = 4 * np.ptp(nearby, axis=0) + 16 * EPSILON * np.nanmax(np.abs(values))
            outside = outside[values[outside] < -round_off]
        for shift in curve.shifts() if len(outside) else ():
            outside = outside[guards.margins(x[outside], slots[:, outside] + shift)[row] < 0]
            if not len(outside):
                break
        if len(outside):
            # Back to where the margin was last positive, and on to its zero.
            last = np.flatnonzero(values[: outside[0]] >= 0)[-1:]
            ends = (x[last], x[last + 1], values[last], values[last + 1])
            exits.append(bracketed_roots(margin, *ends)[0] if len(last) else x[0])
    return min(exits, key=lambda place: abs(place - curve.x[0]), default=None)


def _inner_zeros(curve: _Curve, guards: Guards) -> list[Array]:
    """Of each divisor, the zeros with clearly other values on both sides: not those at an end."""
    found = []
    for row, values in enumerate(guards.divisors(curve.x, curve.slots)):

        def divisor(x: Array, row: int = row) -> Array:
            return guards.divisors(x, curve.pieces.at(x))[row]

        x, slots, is_new = curve.with_turns(divisor, values)
        values = guards.divisors(x, slots)[row] if is_new.any() else values
        sizes = np.abs(values)
        beside = np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))
        touching = np.flatnonzero((is_new & (sizes <= _TOUCHING * beside)) | (sizes == 0))
        crossing = np.flatnonzero(values[:-1] * np.sign(values[1:]) < 0)
        if not len(touching) + len(crossing):
            found.append(np.zeros(0))
            continue
        moved = np.array([guards.divisors(x, slots + shift)[row] for shift in curve.shifts()])
        clear = np.flatnonzero(sizes > np.abs(moved - values).max(axis=0))
        first, last = (clear[0], clear[-1]) if len(clear) else (0, 0)
        touching = touching[(first < touching) & (touching < last)]
        crossing = crossing[(first <= crossing) & (crossing < last)]
        ends = (x[crossing], x[crossing + 1], values[crossing], values[crossing + 1])
        found.append(
            np.append(bracketed_roots(divisor, *ends) if len(crossing) else [], x[touching])
        )
    return found
