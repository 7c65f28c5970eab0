"""The hidden layer that all pieces share, and the operator that matches a piece to its knots."""

from functools import cache
from math import comb, factorial

import numpy as np
from numpy.polynomial import Polynomial

from anf.arrays import Array
from anf.forms.operator import BoundaryOperator, Functionals

# On a piece mapped to [-1, 1]. Gentler neurons need larger output weights, which cost digits;
# steeper ones, or centres that reach less far beyond the piece, follow smooth functions less well.
NEURONS, SLOPE, REACH = 40, 2.0, 3.0


def piece_layer() -> tuple[Array, Array]:
    """Slopes and biases. Neuron k is the mirror image of the k-th from the end."""
    centres = REACH * np.arange(1.0 - NEURONS, NEURONS, 2) / (NEURONS - 1)
    return SLOPE * np.sign(centres), -SLOPE * np.abs(centres)


@cache
def knot_operator(order: int) -> BoundaryOperator:
    """Matches the derivatives below `order`: first those at t = -1, then those at t = 1.

    The Hermite polynomials are kept in powers of t + 1, which makes them exact at the left end.
    """
    half = Polynomial([0, 0.5])
    left = [
        (2 * half) ** j
        * (1 - half) ** order
        * sum(comb(order - 1 + k, k) * half**k for k in range(order - j))
        for j in range(order)
    ]
    right = [(-1) ** j * shape(2 - 2 * half) for j, shape in enumerate(left)]
    scales = [factorial(j) for j in range(order)] * 2
    coefficients = np.stack([shape.coef for shape in left + right], axis=1) / scales
    weights = np.eye(2 * order).reshape(2 * order, 2, order).transpose(0, 2, 1)
    return BoundaryOperator(Functionals(np.array([-1.0, 1.0]), weights), coefficients, origin=-1.0)
