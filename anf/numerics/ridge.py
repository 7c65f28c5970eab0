"""Least squares for nearly dependent columns, by QR. Normal equations would halve the digits."""

import numpy as np
from scipy.linalg import lapack

from anf.arrays import TINY, Array

# The strength that is about the round-off of a column.
RIDGE = 1e-15
# LAPACK's block size; 32 is quickest for the widths that occur here.
_BLOCK = 32


class Ridge:
    """Minimises |A c - b|^2 + |D c|^2, where D is `strength` times the lengths of A's columns.

    With a strength near round-off, D c is about the noise that evaluating A c adds, so the minimum
    is the best that float64 can deliver.
    """

    def __init__(self, matrix: Array, strength: float) -> None:
        self._rows, self._width = matrix.shape
        self.matrix = matrix
        self.damping = strength * np.sqrt(np.einsum("ij,ij->j", matrix, matrix)) + TINY
        stacked = np.zeros((self._rows + self._width, self._width), order="F")
        stacked[: self._rows] = matrix
        np.fill_diagonal(stacked[self._rows :], self.damping)
        block = min(_BLOCK, self._width)
        self._factors, self._blocks, _ = lapack.dgeqrt(block, stacked, overwrite_a=True)

    def solve(self, target: Array) -> Array:
        return self._back_substitute(self._rotate(target[:, None]))

    def misses(self, weights: Array, target: Array) -> Array:
        return np.concatenate([target - self.matrix @ weights, -self.damping * weights])

    def refine(self, weights: Array, target: Array) -> tuple[Array, Array]:
        """Better weights, and what is left of the target as coordinates beside the columns."""
        rotated = self._rotate(self.misses(weights, target)[:, None])
        return weights + self._back_substitute(rotated), rotated[self._width :, 0]

    def beside(self, vectors: Array) -> Array:
        """The coordinates of the part of each vector that the columns cannot express."""
        return self._rotate(vectors)[self._width :]

    def _rotate(self, vectors: Array) -> Array:
        padded = np.zeros((self._rows + self._width, vectors.shape[1]), order="F")
        padded[: len(vectors)] = vectors
        return lapack.dgemqrt(self._factors, self._blocks, padded, trans="T", overwrite_c=True)[0]

    def _back_substitute(self, rotated: Array) -> Array:
        return lapack.dtrtrs(self._factors[: self._width], rotated[: self._width])[0][:, 0]
