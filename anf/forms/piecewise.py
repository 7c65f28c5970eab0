"""The piecewise form: a rigid neural form between each two knots."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from numpy.polynomial import Polynomial
from torch import Tensor, nn

from anf.arrays import Array
from anf.forms.form import ClosedForm, Form
from anf.forms.piece_layer import knot_operator
from anf.forms.tables import like, neuron_table, polynomial_table
from anf.tensors import as_array


class PiecewiseForm(Form):
    """On each piece Psi = sum_j xi_j p_j + (1 - P0) N, where the xi_j are values at its knots.

    Neighbours share `knot_values` [knot, derivative below the order], so Psi is smooth to that
    degree whatever the `weights` [piece, neuron]. The layer must be its own mirror image.

    `tails` continue Psi to infinity on the left and the right: each is empty, or the coefficients
    of a polynomial in the distance from the end knot.
    """

    knots: Tensor
    slopes: Tensor
    biases: Tensor
    left_tail: Tensor
    right_tail: Tensor

    def __init__(
        self,
        knots: Array,
        knot_values: Array,
        weights: Array,
        layer: tuple[Array, Array],
        tails: Sequence[Array] = (np.zeros(0), np.zeros(0)),
    ) -> None:
        super().__init__()
        names = ("knots", "slopes", "biases", "left_tail", "right_tail")
        for name, values in zip(names, (knots, *layer, *tails), strict=True):
            self.register_buffer(name, torch.tensor(values))
        self.knot_values = nn.Parameter(torch.tensor(knot_values))
        self.weights = nn.Parameter(torch.tensor(weights))
        self.order = knot_values.shape[1]

    @property
    def tails(self) -> tuple[Array, Array]:
        return as_array(self.left_tail), as_array(self.right_tail)

    @property
    def interval(self) -> tuple[float, float]:
        return (
            -math.inf if len(self.left_tail) else float(self.knots[0]),
            math.inf if len(self.right_tail) else float(self.knots[-1]),
        )

    def derivative(self, x: Tensor, order: int) -> Tensor:
        first, last = self.knots[0], self.knots[-1]
        values = self._inside(x.clamp(first, last), order)
        for tail, end, sign in ((self.left_tail, first, -1), (self.right_tail, last, 1)):
            if len(tail):
                # A constant tail must not multiply an infinite x by zero.
                distance = (x - end).nan_to_num() if len(tail) > order + 1 else torch.zeros_like(x)
                beyond = polynomial_table(distance, tail[:, None], order)[order, :, 0]
                values = torch.where(sign * (x - end) > 0, beyond, values)
        return values

    def _inside(self, x: Tensor, order: int) -> Tensor:
        """A point in the right half of a piece is read from the piece's mirror image.

        Each point is then measured from its nearest knot, where the form is exact.
        """
        last = len(self.weights) - 1
        piece = (torch.searchsorted(self.knots, x.detach(), right=True) - 1).clamp(max=last)
        left, right = self.knots[piece], self.knots[piece + 1]
        mirrored = x - left > right - x
        near, far = piece + mirrored, piece + ~mirrored
        half_width = (self.knots[far] - self.knots[near]) / 2
        t = (x - self.knots[near]) / half_width - 1

        operator = knot_operator(self.order)
        ends = like(operator.functionals.points, x)
        polynomials = operator.polynomials(t, order)[order]
        neurons = operator.project(
            polynomials,
            neuron_table(t, self.slopes, self.biases, order)[order],
            neuron_table(ends, self.slopes, self.biases, self.order - 1),
        )
        weights = self.weights[piece]
        weights = torch.where(mirrored[:, None], weights.flip(1), weights)
        powers = half_width[:, None] ** torch.arange(self.order, device=x.device)
        values = torch.cat([self.knot_values[near] * powers, self.knot_values[far] * powers], dim=1)
        return ((polynomials * values).sum(1) + (neurons * weights).sum(1)) / half_width**order

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        # A state saved by the first release has no tails, and is whole only for a finite domain.
        for name in ("left_tail", "right_tail"):
            if not len(getattr(self, name)):
                state.setdefault(prefix + name, getattr(self, name))
        super()._load_from_state_dict(state, prefix, *others)

    def panels(self) -> Array:
        return as_array(self.knots)

    def closed_form(self) -> ClosedForm:
        knots, slopes, biases = map(as_array, (self.knots, self.slopes, self.biases))
        weights, knot_values = as_array(self.weights), as_array(self.knot_values)
        operator = knot_operator(self.order)
        powers = (np.diff(knots)[:, None] / 2) ** np.arange(self.order)
        values = np.hstack([knot_values[:-1] * powers, knot_values[1:] * powers])
        at_ends = neuron_table(operator.functionals.points, slopes, biases, self.order - 1)
        gaps = values - weights @ operator.functionals.read(at_ends).T
        in_t = [Polynomial(column)(Polynomial([1, 1])).coef for column in operator.coefficients.T]
        return ClosedForm(knots, gaps @ np.array(in_t), weights, slopes, biases, self.tails)
