"""The dominant eigenvalues of an operator, by block Arnoldi.

ARPACK has no blocks, so it can miss a copy of a multiple eigenvalue. It also does not tell where
the values lie that have not converged, which shows how far those that have can be trusted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from anf.arrays import TINY, Array

# Far below round-off, relative to the largest entry.
_TRACE = 1e-19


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
        self._generator = np.random.default_rng(0)
        self._append(operator(self._generator.standard_normal((size, block))), 0)

    def pairs(self, dimension: int) -> RitzPairs:
        """After growing the space to that dimension, as far as it can."""
        while self.dimension < min(dimension, self._most):
            old, new = self.dimension, self.dimension + self._block
            image = self._operator(self._basis[:, old:new])
            self._append(image, new)
            self._projection[: new + self._block, old:new] = (
                self._basis[:, : new + self._block].T @ image
            )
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

    def _append(self, vectors: Array, place: int) -> None:
        """Orthonormalise twice. Where they hold nothing new, a trace of noise gives a direction."""
        known, trace = self._basis[:, :place], _TRACE * np.abs(vectors).max() + TINY
        for _ in range(2):
            vectors = vectors - known @ (known.T @ vectors)
        vectors += trace * self._generator.random(vectors.shape)
        vectors = qr(vectors, mode="economic", check_finite=False)[0]
        vectors = qr(vectors - known @ (known.T @ vectors), mode="economic", check_finite=False)[0]
        self._basis[:, place : place + self._block] = vectors
