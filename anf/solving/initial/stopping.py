"""Watching the terms of `until` along a march, for their first zero after the start."""

import numpy as np

from anf.arrays import EPSILON, Array
from anf.numerics.roots import bracketed_roots, touches
from anf.problems.ends import Differentiable
from anf.solving.pieces.pieces import Pieces

# A term below this share of its parts is zero up to round-off.
_ROUND_OFF = 1e3 * EPSILON


class Stopping:
    """A term that starts at zero counts only once it has left it. `tolerance` is the march's."""

    def __init__(self, stops: Differentiable, tolerance: float) -> None:
        self._stops, self._tolerance = stops, tolerance
        # The sign that each term has had so far, or 0 while it has not left zero.
        self._signs: Array | None = None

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
        return min(zeros, key=lambda pair: abs(pair[1] - x[0]), default=None)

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

        turns = touches(height, x, sign * row)
        places = np.searchsorted(x * piece.direction, turns * piece.direction)
        lows = height(turns)
        # A turn within the march's error of zero may be a touch.
        x, row = (
            np.insert(x, places, turns),
            np.insert(sign * row, places, lows * (np.abs(lows) > slack)),
        )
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
