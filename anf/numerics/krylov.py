"""The dominant eigenvalues of an operator, by block Arnoldi.

ARPACK has no blocks, so it can miss a copy of a multiple eigenvalue. It also does not tell where
the values lie that have not converged, which shows how far those that have can be trusted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from anf.arrays import Array


class RitzPairs(NamedTuple):
    """Approximate eigenvalues, the largest in magnitude first, all possibly complex."""

    values: Array
    # The length of operator(v) - value*v, for the unit vector v.
    residuals: Array
    # The vectors' coordinates in the Krylov space, [dimension, pair].
    coordinates: Array


class Krylov:
    """The space of a random block and its images. `operator` maps [size, block] to the like."""

    def __init__(
        self, operator: Callable[[Array], Array], size: int, block: int, most: int
    ) -> None:
        self._operator, self._block, self.dimension = operator, block, 0
        self._most = min(most, size - block) // block * block
        self._basis = np.empty((size, self._most + block), order="F")
        self._projection = np.zeros((self._most + block, self._most))
        start = operator(np.random.default_rng(0).standard_normal((size, block)))
        self._basis[:, :block] = _orthonormal(start)

    def pairs(self, dimension: int) -> RitzPairs:
        """After growing the space to that dimension, as far as it can."""
        while self.dimension < min(dimension, self._most):
            old, new = self.dimension, self.dimension + self._block
            known, image = self._basis[:, :new], self._operator(self._basis[:, old:new])
            self._projection[:new, old:new] = known.T @ image
            # The second pass also mends a block that held nothing new but round-off.
            fresh = _orthonormal(image - known @ self._projection[:new, old:new])
            fresh = _orthonormal(fresh - known @ (known.T @ fresh))
            self._basis[:, new : new + self._block] = fresh
            self._projection[new : new + self._block, old:new] = fresh.T @ image
            self.dimension = new
        count = self.dimension
        values, coordinates = np.linalg.eig(self._projection[:count, :count])
        residuals = np.linalg.norm(
            self._projection[count : count + self._block, :count] @ coordinates, axis=0
        )
        order = np.argsort(-np.abs(values))
        return RitzPairs(values[order], residuals[order], coordinates[:, order])

    def vectors(self, coordinates: Array) -> Array:
        """[size, pair], for real coordinates. One more image is taken, which smooths them."""
        return self._operator(self._basis[:, : len(coordinates)] @ coordinates)


def _orthonormal(vectors: Array) -> Array:
    return qr(vectors, mode="economic", check_finite=False)[0]
