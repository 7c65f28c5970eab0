"""One attempt at the next piece of a march, by Newton's method on its modes."""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from anf.arrays import EPSILON, TINY, Array
from anf.numerics.newton import Newton
from anf.problems.equations import Equations
from anf.solving.features.edges import linearise_at_edges
from anf.solving.pieces.basis import Basis
from anf.solving.pieces.linear import local_rows
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import least_sizes, usable_sizes

_NEWTON_STEPS = 10
# Newton's error is not damped at the knots as a piece's own is, so it is kept this far below.
_NEWTON_SHARE = 1e-5
# Only a truncation below this can come from the rounding of x.
_FROM_ROUNDING = 1e-9


class Attempt(Newton[Array, Array]):
    """The piece from x to `end` that starts with the slots `first`.

    After `solve`, `excess` is its truncation as a multiple of the tolerance, or infinite if
    Newton's method failed. `slots` and `partials` are those at its nodes, and `sizes` what each
    unknown is measured against.
    """

    def __init__(self, basis: Basis, x: float, end: float, first: Array) -> None:
        self._basis, self.knots, self.half = basis, np.array([x, end]), (end - x) / 2
        self.stretch = self.half ** -basis.derivatives[:, None]
        self._nodes = x + self.half * (basis.nodes + 1)
        in_t, width = first / self.stretch[:, 0], len(basis.state)
        self.coefficients = np.zeros(basis.size)
        self.coefficients[:width] = in_t[basis.state]
        # The first mode of an unknown is a constant highest derivative.
        self.coefficients[width :: len(basis.nodes)] = in_t[basis.highest]
        self.excess = self._length = np.inf

    @cached_property
    def pieces(self) -> Pieces:
        return Pieces(self._basis, self.knots, self.coefficients[None])

    def solve(self, equations: Equations, floors: Array, largest: Array, tolerance: float) -> None:
        """`largest` holds each unknown's magnitude so far, and `floors` its least size."""
        self._equations, self._floors, self._tolerance = equations, floors, tolerance
        self._undershoots = tolerance * largest
        self.run(self.coefficients, _NEWTON_STEPS)

    def step(self, point: Array) -> Array | None:
        basis, width = self._basis, len(self._basis.state)
        self.slots = basis.at_nodes @ point * self.stretch
        residuals, partials = linearise_at_edges(
            self._equations, basis, self._nodes, self.slots, self._undershoots
        )
        self.partials = partials[:, :, None]
        if self.steps < 3:
            least = least_sizes(basis, self.partials, self.slots[:, None], self.stretch)
            least[: basis.unknowns] = self._floors = np.maximum(
                self._floors, least[: basis.unknowns]
            )
            reached = np.abs(self.slots[basis.values]).max(axis=1)
            self._row_sizes = usable_sizes(np.maximum(reached, least))
        rows, factors = local_rows(basis, self.partials * self.stretch[..., None], self._row_sizes)
        *_, step, singular = lapack.dgesv(rows[0, :, width:], -residuals.T.ravel() * factors[0])
        self.coefficients = point.copy()
        self.coefficients[width:] += step
        self.magnitudes = np.abs(basis.at_samples[: basis.unknowns] @ self.coefficients).max(axis=1)
        self.sizes = np.maximum(self.magnitudes, self._floors) + TINY**2
        changes = (np.abs(step).reshape(basis.amplitudes.shape) * basis.amplitudes).sum(axis=1)
        self._previous, self._length = self._length, (changes / self.sizes).max()
        return None if singular or not np.isfinite(self._length) else step

    def is_last(self, point: Array, step: Array) -> bool:
        length, tolerance, is_first = self._length, self._tolerance, self.steps == 1
        # Quadratic convergence predicts the next step from the last two.
        following = length * (1 if is_first else length / self._previous) ** 2
        settled = self._equations.is_linear or following < max(_NEWTON_SHARE * tolerance, EPSILON)
        self._stalled = self.steps > 2 and length > self._previous / 1.2
        if is_first and not settled:
            return False
        worst = (self._basis.truncation(self.coefficients) / self.sizes).max()
        if tolerance < worst < _FROM_ROUNDING:
            left_out = self._basis.true_truncation(self.coefficients, self.knots[1], self.half)
            worst = (left_out / self.sizes).max()
        too_wide = worst > 3 * tolerance and length**2 < worst
        if settled or too_wide or (self._stalled and length < tolerance):
            self.excess = worst / tolerance
        return self.excess < np.inf

    def trial(self, point: Array, step: Array, damping: float) -> Array | None:
        """A march needs no damping: a piece that fails is made narrower."""
        return None if self._stalled else self.coefficients
