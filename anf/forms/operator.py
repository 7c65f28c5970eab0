"""The one boundary operator: P0 u = sum_j (B_j u) p_j, where B_i p_j = delta_ij.

The B_j are linear conditions on one unknown, and the p_j polynomials. The paper's operators differ
only in the space that the p_j are taken from. All is in t, the domain mapped to [-1, 1].
"""

from dataclasses import dataclass

import numpy as np

from anf.arrays import TINY, Array
from anf.forms.tables import Values, like, polynomial_table


@dataclass(frozen=True)
class Functionals:
    """B_j u = sum over d and k of weights[j, d, k] * u^(d)(points[k])."""

    points: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def order(self) -> int:
        return self.weights.shape[1] - 1

    def read(self, table: Values) -> Values:
        """B_j of each function [j, function], from the functions' table at `points`."""
        count = self.weights.shape[1] * len(self.points)
        flat = table[: self.order + 1].reshape(count, table.shape[2])
        return like(self.weights.reshape(len(self), count), table) @ flat

    def read_polynomials(self, coefficients: Array) -> Array:
        return self.read(polynomial_table(self.points, coefficients, self.order))

    def separation(self, basis: Array) -> float:
        """How well the conditions tell the basis polynomials apart: 0 not at all, 1 well."""
        if basis.shape[1] < len(self):
            return 0.0
        sizes = np.abs(self.weights).sum(axis=(1, 2))[:, None] * np.abs(basis).sum(axis=0)
        return float(np.linalg.svd(self.read_polynomials(basis) / (sizes + TINY))[1].min(initial=1))


@dataclass(frozen=True)
class BoundaryOperator:
    functionals: Functionals
    # Column j is p_j, in powers of t - origin.
    coefficients: Array
    origin: float = 0.0

    @classmethod
    def spanning(cls, functionals: Functionals, basis: Array) -> "BoundaryOperator":
        """The operator whose polynomials are the smallest combinations of the basis's columns."""
        readings = functionals.read_polynomials(basis)
        sizes = np.abs(readings).max(axis=1, initial=TINY)
        coefficients = basis @ np.linalg.pinv(readings / sizes[:, None]) / sizes
        # One correction takes B_i p_j to within round-off of delta_ij.
        miss = np.eye(len(functionals)) - functionals.read_polynomials(coefficients)
        return cls(functionals, coefficients + coefficients @ miss)

    def polynomials(self, t: Values, order: int) -> Values:
        return polynomial_table(t - self.origin, self.coefficients, order)

    def project(self, polynomials: Values, table: Values, table_at_points: Values) -> Values:
        """(1 - P0) u for each function u of the table: a function that all conditions read as 0."""
        return table - polynomials @ self.functionals.read(table_at_points)
