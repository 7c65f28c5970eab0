"""Watching the terms of `until` along a march, for their first zero after the start."""

import numpy as np

from anf.arrays import EPSILON, Array
from anf.numerics.roots import bracketed_roots, touches
from anf.problems.ends import Differentiable
from anf.solving.pieces.pieces import Pieces

# A term below this share of its parts is zero up to round-off.
_ROUND_OFF = 1e3 * EPSILON
# Shares of the gap between a knot and the next dense point.
_BESIDE_KNOTS = 4.0 ** -np.arange(1, 6)[:, None]
# A march is closing in on a point if its pieces are no wider than this many times the way left.
_CLOSING_IN = 10.0


class Stopping:
    """A term that starts at zero counts only once it has left it. `tolerance` is the march's."""

    def __init__(self, stops: Differentiable, tolerance: float) -> None:
        self._stops, self._tolerance = stops, max(tolerance, _ROUND_OFF)
        # The sign that each term has had so far, or 0 while it has not left zero.
        self._signs: Array | None = None
        # The terms that have come within the march's error of zero. If one turns back, it touched.
        self._nearly_zero: set[int] = set()

    def hides_a_bounce(self, first: Pieces) -> bool:
        """Whether a term leaves zero at the start, and is back before the piece's next point."""
        x, slots, values, partials, sizes = self._sample(first)
        basis = first.basis
        rates = np.append(
            1, np.where(np.isin(range(len(slots)), basis.state), np.roll(slots[:, 0], -1), 0)
        )
        rise = partials[..., 0] @ rates * first.halves[0]
        leaves = (np.abs(values[:, 0]) <= _ROUND_OFF * sizes) & (np.abs(rise) > _ROUND_OFF * sizes)
        is_clear = values * np.sign(rise)[:, None] > self._tolerance * sizes[:, None]
        is_back = values * np.sign(rise)[:, None] < -self._tolerance * sizes[:, None]
        sooner = is_back.any(axis=1) & (
            ~is_clear.any(axis=1) | (is_back.argmax(1) < is_clear.argmax(1))
        )
        return bool(len(x) and (leaves & sooner).any())

    def first_zero(self, piece: Pieces) -> tuple[int, float] | None:
        """The first term that reaches zero on the next piece of the march, and where."""
        x, _, values, _, sizes = self._sample(piece)
        if self._signs is None:
            self._signs = np.sign(np.nan_to_num(values[:, 0])) * (
                np.abs(values[:, 0]) > 4 * EPSILON * sizes
            )
        zeros = []
        for term, (row, size) in enumerate(zip(values, sizes, strict=True)):
            begin, slack = 0, self._tolerance * size
            if not self._signs[term]:
                if not (is_clear := np.abs(row) > slack).any():
                    continue
                begin = int(is_clear.argmax())
                self._signs[term] = np.sign(row[begin])
            if (zero := self._zero(piece, term, x[begin:], row[begin:], slack)) is not None:
                zeros.append((term, zero))
            elif term in self._nearly_zero and abs(row[-1]) > abs(row[0]):
                zeros.append((term, float(x[np.abs(row).argmin()])))
            elif abs(row[-1]) <= slack:
                self._nearly_zero.add(term)
        return min(zeros, key=lambda pair: abs(pair[1] - x[0]), default=None)

    def creeps(self, piece: Pieces, term: int, zero: float) -> bool:
        """Whether the term falls to its zero like a square, or more gently still."""
        x = zero - (zero - piece.knots[0]) * np.array([0.1, 0.01])
        further, nearer = np.abs(self._stops.values.at(x, piece.at(x))[term])
        return bool(nearer < further / 30)

    def is_about_to_end(self, piece: Pieces, distance: float) -> bool:
        """Whether a term will be zero within the distance, which the equations may not last."""
        if abs(piece.halves[0]) > _CLOSING_IN * distance:
            return False
        x, _, values, _, _ = self._sample(piece)
        falls = (np.abs(values[:, -2]) - np.abs(values[:, -1])) / abs(x[-1] - x[-2])
        return bool((np.abs(values[:, -1]) < distance * falls).any())

    def nearer_end(self, piece: Pieces, term: int) -> float:
        """A better end for a piece that ends near the term's zero, by the secant method."""
        x, _, values, _, _ = self._sample(piece)
        step = values[term, -1] * (x[-1] - x[-2]) / (values[term, -1] - values[term, -2])
        return float(x[-1] - step if abs(step) < abs(x[-1] - x[-2]) else x[-1])

    def _zero(self, piece: Pieces, term: int, x: Array, row: Array, slack: float) -> float | None:
        assert self._signs is not None
        sign = self._signs[term]

        def height(at: Array) -> Array:
            return sign * self._stops.values.at(at, piece.at(at))[term]

        # A turn between a knot and the next point would not show, so points are added there.
        beside = (
            (x[[0, -1]] + (x[[1, -2]] - x[[0, -1]]) * _BESIDE_KNOTS).ravel()
            if len(x) > 1
            else x[:0]
        )
        x, row = _inserted(x, sign * row, beside, height(beside))
        turns = touches(height, x, row)
        lows = height(turns)
        # A turn within the march's error of zero may be a touch.
        x, row = _inserted(x, row, turns, lows * (np.abs(lows) > slack))
        if not (row <= 0).any():
            return None
        if not (after := int((row <= 0).argmax())):
            return float(x[0])
        pair = np.array([[after - 1], [after]])
        return float(bracketed_roots(height, *x[pair], *row[pair])[0])

    def _sample(self, piece: Pieces) -> tuple[Array, ...]:
        """Dense x, the slots, the terms and their partials there, and the size of their parts."""
        (x,), slots = piece.at_dense()
        values, inputs = self._stops.values.at(x, slots[:, 0]), np.vstack([x, slots[:, 0]])
        partials = self._stops.gradients.at(x, slots[:, 0]).reshape(len(values), *inputs.shape)
        parts = np.nan_to_num(np.abs(partials * inputs), posinf=0)
        return x, slots[:, 0], values, partials, parts.sum(axis=1).max(axis=1)


def _inserted(x: Array, values: Array, more_x: Array, more_values: Array) -> tuple[Array, Array]:
    """Both sets of samples, in the order in which x runs."""
    both = np.append(x, more_x)
    order = np.argsort(np.abs(both - x[0]), kind="stable")
    return both[order], np.append(values, more_values)[order]
