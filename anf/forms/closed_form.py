"""A form as a plain formula, for exports."""

from typing import NamedTuple

import numpy as np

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
