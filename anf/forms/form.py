"""What every trial solution for one unknown offers."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from torch import Tensor, nn

from anf.arrays import Array


class ClosedForm(NamedTuple):
    """polynomial(t) + sum_k weights[k] * sigmoid(slopes[k]*t + biases[k]), on each piece.

    On piece i, t = 2*(x - knots[i])/(knots[i + 1] - knots[i]) - 1. Polynomials and weights are
    [piece, term], the lowest power first. Beyond the first and the last knot, a tail that is not
    empty is a polynomial in x minus that knot.
    """

    knots: Array
    polynomials: Array
    weights: Array
    slopes: Array
    biases: Array
    tails: tuple[Array, ...] = (np.zeros(0), np.zeros(0))


class Form(nn.Module, ABC):
    @property
    @abstractmethod
    def interval(self) -> tuple[float, float]:
        """Where the form is defined."""

    @abstractmethod
    def derivative(self, x: Tensor, order: int) -> Tensor:
        """One derivative at the points of a flat tensor."""

    @abstractmethod
    def panels(self) -> Array:
        """Edges of intervals on each of which the form is smooth and varies little."""

    @abstractmethod
    def closed_form(self) -> ClosedForm:
        """The same function as a plain formula."""

    def forward(self, x: Tensor, derivative: int = 0) -> Tensor:
        return self.derivative(x.reshape(-1), derivative).reshape(x.shape)
