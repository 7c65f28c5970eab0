"""The definition of the piecewise form, for arrays and tensors alike."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from anf.arrays import Array
from anf.forms.closed_form import ClosedForm
from anf.forms.piece_layer import knot_operator
from anf.forms.tables import library_of, like, neuron_table, polynomial_table


@dataclass(frozen=True)
class PiecewiseFormula:
    """On each piece Psi = sum_j xi_j p_j + (1 - P0) N, where the xi_j are values at its knots.

    Neighbours share `knot_values` [knot, derivative below the order], so Psi is smooth to that
    degree whatever the `weights` [piece, neuron]. The layer of `slopes` and `biases` must be its
    own mirror image. If Psi or a derivative jumps, `values_before` holds the limits from the left.

    `tails` continue Psi to infinity on the left and the right: each is empty, or the coefficients
    of a polynomial in the distance from the end knot.

    The fields are all arrays, or all the tensors of a `PiecewiseForm`.
    """

    knots: Any
    knot_values: Any
    weights: Any
    slopes: Any
    biases: Any
    tails: tuple[Any, ...] = (np.zeros(0), np.zeros(0))
    values_before: Any = None

    @property
    def order(self) -> int:
        return self.knot_values.shape[1]

    @property
    def _before(self) -> Any:
        return self.knot_values if self.values_before is None else self.values_before

    @property
    def interval(self) -> tuple[float, float]:
        return (
            -math.inf if len(self.tails[0]) else float(self.knots[0]),
            math.inf if len(self.tails[1]) else float(self.knots[-1]),
        )

    def derivative(self, x: Any, order: int) -> Any:
        """One derivative at the points of a flat x."""
        library, ends = library_of(x), (self.knots[0], self.knots[-1])
        values = self._inside(x.clip(*ends), order)
        for tail, end, sign in zip(self.tails, ends, (-1, 1), strict=True):
            if len(tail):
                # A constant tail must not multiply an infinite x by zero.
                varies = len(tail) > order + 1
                distance = library.nan_to_num(x - end) if varies else library.zeros_like(x)
                with np.errstate(over="ignore"):
                    beyond = polynomial_table(distance, tail[:, None], order)[order, :, 0]
                values = library.where(sign * (x - end) > 0, beyond, values)
        return values

    def _inside(self, x: Any, order: int) -> Any:
        """A point in the right half of a piece is read from the piece's mirror image.

        Each point is then measured from its nearest knot, where the form is exact.
        """
        library, knots = library_of(x), self.knots
        piece = (library.searchsorted(knots, x, side="right") - 1).clip(0, len(self.weights) - 1)
        mirrored = x - knots[piece] > knots[piece + 1] - x
        near, far = piece + mirrored, piece + ~mirrored
        half_width = (knots[far] - knots[near]) / 2
        t = (x - knots[near]) / half_width - 1

        operator = knot_operator(self.order)
        ends = like(operator.functionals.points, x)
        polynomials = operator.polynomials(t, order)[order]
        at_ends = neuron_table(ends, self.slopes, self.biases, self.order - 1)
        table = neuron_table(t, self.slopes, self.biases, order)[order]
        # Point by point, a product rounds alike whatever other points are asked for.
        neurons = operator.project(polynomials[:, None], table[:, None], at_ends)[:, 0]
        weights = self.weights[piece]
        weights = library.where(mirrored[:, None], library.flip(weights, (1,)), weights)
        powers = half_width[:, None] ** like(np.arange(self.order), x)
        left, right = self.knot_values[piece], self._before[piece + 1]
        at_knots = [
            library.where(mirrored[:, None], *pair) * powers
            for pair in ((right, left), (left, right))
        ]
        values = library.concatenate(at_knots, axis=1)
        return ((polynomials * values).sum(1) + (neurons * weights).sum(1)) / half_width**order

    def panels(self) -> Array:
        return self.knots

    def closed_form(self) -> ClosedForm:
        """From fields that are arrays."""
        operator, layer = knot_operator(self.order), (self.slopes, self.biases)
        powers = (np.diff(self.knots)[:, None] / 2) ** np.arange(self.order)
        values = np.hstack([self.knot_values[:-1] * powers, self._before[1:] * powers])
        at_ends = neuron_table(operator.functionals.points, *layer, self.order - 1)
        gaps = values - self.weights @ operator.functionals.read(at_ends).T
        in_t = [Polynomial(column)(Polynomial([1, 1])).coef for column in operator.coefficients.T]
        return ClosedForm(self.knots, gaps @ np.array(in_t), self.weights, *layer, self.tails)
