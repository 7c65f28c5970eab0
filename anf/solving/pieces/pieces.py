"""A trial solution of all unknowns, in the coordinates of a `Basis`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.polynomial import chebyshev

from anf.arrays import EPSILON, Array, Flags, Indices
from anf.forms.piece_layer import piece_layer
from anf.forms.piecewise_formula import PiecewiseFormula
from anf.numerics.mesh import points_of
from anf.problems.problem import Function
from anf.solving.pieces.basis import Basis
from anf.solving.pieces.modes import QUICK_TERMS

# A guess is fitted on a few more points than a piece has coefficients, and to about ten digits:
# more would let its round-off into the high derivatives.
_FIT_NODES = -np.cos(np.pi * (np.arange(36) + 0.5) / 36)
_FIT_CUTOFF = 1e-10
# Above this, the recurrence for Chebyshev's polynomials is quicker than their cosines.
_MANY_POINTS = 500
# The tables of this many points fit in the processor's cache.
_BATCH = 2048
# Two values at a knot that differ by this share are one, rounded in two ways.
_SAME_VALUE = 2 * EPSILON


@cache
def _fitting(basis: Basis, unknown: int) -> Array:
    table = basis.modes[unknown].table(_FIT_NODES)[0].astype(np.float64)
    sizes = np.abs(table).max(axis=0)
    return np.linalg.pinv(table / sizes, rcond=_FIT_CUTOFF) / sizes[:, None]


@dataclass(frozen=True)
class Pieces:
    """Functions on the pieces between `knots`, from their `coefficients` [piece, coefficient].

    The knots run the way of solving: downwards, if the initial values are on the right.
    """

    basis: Basis
    knots: Array
    coefficients: Array

    @classmethod
    def zero(cls, basis: Basis, knots: Array) -> "Pieces":
        return cls(basis, knots, np.zeros((len(knots) - 1, basis.size)))

    @classmethod
    def fitted(
        cls, basis: Basis, knots: Array, curves: Sequence[Function], parameters: Sequence[float]
    ) -> "Pieces":
        x = points_of(knots, _FIT_NODES)
        coefficients = np.zeros((len(x), basis.size))
        for unknown, curve in enumerate(curves):
            values = np.broadcast_to(curve(x.ravel()), x.size).reshape(x.shape)
            coefficients[:, basis.columns[unknown]] = values @ _fitting(basis, unknown).T
        coefficients[:, len(basis.state) - len(parameters) : len(basis.state)] = parameters
        return cls(basis, knots, coefficients)

    def __len__(self) -> int:
        return len(self.coefficients)

    @cached_property
    def halves(self) -> Array:
        return (self.knots[1:] - self.knots[:-1]) / 2

    @property
    def direction(self) -> float:
        return np.sign(self.halves[0])

    @cached_property
    def stretch(self) -> Array:
        """Turns derivatives in t into derivatives in x, [slot, piece]."""
        return self.halves ** -self.basis.derivatives[:, None]

    @cached_property
    def ends(self) -> Array:
        """The slots at both ends of each piece, [slot, piece, end]."""
        return self.slots(self.basis.at_ends)

    @cached_property
    def magnitudes(self) -> Array:
        """The largest absolute value of each unknown and parameter."""
        return np.abs(self.basis.at_samples @ self.coefficients.T).max(axis=(1, 2))

    @property
    def parameters(self) -> Array:
        return self.ends[self.basis.values[self.basis.unknowns :], 0, 0]

    def slots(self, table: Array) -> Array:
        """[slot, piece, point], at the points of a table of the basis."""
        return self.coefficients @ table.transpose(0, 2, 1) * self.stretch[..., None]

    def at_nodes(self) -> tuple[Array, Array]:
        """x [piece, node] and the slots [slot, piece, node] where the equations are imposed."""
        return points_of(self.knots, self.basis.nodes), self.slots(self.basis.at_nodes)

    def at_dense(self) -> tuple[Array, Array]:
        """As `at_nodes`, at many more points and the ends."""
        return points_of(self.knots, self.basis.dense), self.slots(self.basis.at_dense)

    def with_coefficients(self, coefficients: Array) -> "Pieces":
        return Pieces(self.basis, self.knots, coefficients)

    def locate(self, x: Array) -> Indices:
        """The piece of each point. A knot belongs to the piece that starts there."""
        after = np.searchsorted(self.knots * self.direction, x * self.direction, side="right")
        return (after - 1).clip(0, len(self) - 1)

    def at(self, x: Array, piece: Indices | None = None, wanted: Flags | None = None) -> Array:
        """[slot, point], anywhere. Slots that are not `wanted` are left at zero."""
        piece = self.locate(x) if piece is None else piece
        if len(x) > _BATCH:
            batches = np.array_split(np.arange(len(x)), 1 + len(x) // _BATCH)
            return np.hstack([self.at(x[batch], piece[batch], wanted) for batch in batches])
        t = ((x - self.knots[piece]) / self.halves[piece] - 1).clip(-1, 1)
        if len(t) > _MANY_POINTS:
            terms = np.ascontiguousarray(chebyshev.chebvander(t, QUICK_TERMS - 1))
        else:
            terms = np.cos(np.arccos(t)[:, None] * np.arange(QUICK_TERMS))
        slots = np.zeros((self.basis.slot_count, len(x)))
        for slot, series in enumerate(self._series):
            if wanted is None or wanted[slot]:
                slots[slot] = np.vecdot(series[piece], terms) * self.stretch[slot, piece]
        slots[len(self._series) :] = self.parameters[:, None]
        return slots

    @cached_property
    def _series(self) -> Array:
        """The unknowns' slots as Chebyshev series in t, [slot, piece, term]."""
        pairs = zip(self.basis.modes, self.basis.columns, strict=True)
        return np.vstack(
            [self.coefficients[:, own] @ modes.quick_series.mT for modes, own in pairs]
        )

    def on(self, knots: Array) -> "Pieces":
        """Nearly the same functions, on other knots."""
        basis = self.basis
        result = Pieces.zero(basis, knots)
        origin = self.locate(knots[:-1])
        same = (self.knots[origin] == knots[:-1]) & (self.knots[origin + 1] == knots[1:])
        result.coefficients[same] = self.coefficients[origin[same]]
        x = points_of(knots, np.append(-1, basis.nodes))[~same]
        jets = (
            self.at(x.ravel()).reshape(basis.slot_count, *x.shape) / result.stretch[:, ~same, None]
        )
        defining = np.hstack([jets[basis.state, :, 0].T, *jets[basis.highest, :, 1:]])
        result.coefficients[~same] = defining @ basis.from_jets.T
        return result

    def knot_values(self) -> Array:
        """The slots at the knots, [slot, knot], from the piece that starts there."""
        return np.concatenate([self.ends[..., 0], self.ends[:, -1:, 1]], axis=1)

    def formula(
        self, unknown: int, knot_values: Array, tails: Sequence[Array], may_jump: bool
    ) -> PiecewiseFormula:
        """One unknown in its stored form: values at the knots, and output weights."""
        basis, knots, own = self.basis, self.knots, self.basis.of_unknown[unknown]
        weights = self.coefficients[:, basis.columns[unknown]] @ basis.modes[unknown].weights.T
        after = before = knot_values[own][:-1].T
        if may_jump:
            before = np.vstack([after[:1], self.ends[own][:-1, :-1, 1].T, after[-1:]])
            before = np.where(np.abs(after - before) > _SAME_VALUE * np.abs(after), before, after)
        if self.halves[0] < 0:
            knots, after, before, weights = (
                knots[::-1],
                before[::-1],
                after[::-1],
                weights[::-1, ::-1],
            )
        jumping = None if np.array_equal(after, before) else before.copy()
        numbers = knots.copy(), after.copy(), weights.copy()
        return PiecewiseFormula(*numbers, *piece_layer(), tuple(tails), jumping)
