"""Well-conditioned coordinates for one unknown on one piece.

The neurons of a piece are almost linearly dependent, so their output weights are poor coordinates.
A *mode* is a fixed vector of output weights, plus a polynomial of the piece's match, chosen so
that its highest derivative is close to one Legendre polynomial. The size of the last modes then
shows what the piece leaves out.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from anf.arrays import EPSILON, Array
from anf.forms.operator import Functionals
from anf.forms.piece_layer import NEURONS, knot_operator, piece_layer
from anf.forms.tables import neuron_table, polynomial_table
from anf.numerics.mesh import MODES
from anf.numerics.ridge import RIDGE, Ridge

# Points for fitting the modes, and terms of the series that tabulates them anywhere. The neurons'
# series gain half a digit per term, which leaves only round-off even under the largest weights.
_SAMPLES = 56
# Terms that reach float64 for the coefficients of any piece that is nearly resolved.
QUICK_TERMS = 40


class Modes:
    """`order` polynomials that carry the piece's state, then `MODES` modes whose state is zero.

    The state is u^(d)(-1) + right_share * u^(d)(1), for each d below the order. `weights`
    [neuron, function] holds the output weights of each of these functions.
    """

    def __init__(self, order: int, right_share: float) -> None:
        self.order = order
        self.weights = np.hstack([np.zeros((NEURONS, 2 * order)), _fitted_weights(order)])
        # Lower derivatives are integrals of the highest. Taken from the neurons instead, they
        # would disagree with it by round-off, and that would add up from piece to piece.
        series = chebyshev.chebint(_highest_derivatives(self.weights[:, order:], order), order)
        series = np.hstack([np.eye(len(series), order), series])
        state = Functionals(np.array([-1.0, 1.0]), np.eye(order)[..., None] * [1, right_share])
        derivatives = [chebyshev.chebder(series, d) for d in range(order + 1)]
        # Chebyshev coefficients, [derivative, term, function].
        self.series = np.array(
            [np.pad(each, ((0, d), (0, 0))) for d, each in enumerate(derivatives)]
        )
        readings = state.read(self.table(state.points))
        mixing = np.eye(order + MODES, dtype=np.longdouble)
        mixing[:order] = np.hstack([np.eye(order), -readings[:, order:]])
        for d in reversed(range(order)):  # the first columns of the readings are triangular
            mixing[d] = (mixing[d] - readings[d, d + 1 : order] @ mixing[d + 1 : order]) / readings[
                d, d
            ]
        self.series = self.series @ mixing
        self.quick_series = self.series[:, :QUICK_TERMS].astype(np.float64)
        self._measure_round_off()

    def _measure_round_off(self) -> None:
        """`round_off` turns coefficients into the sizes of the terms that a stored form rounds."""
        operator, half = knot_operator(self.order), np.linspace(-1, 0, 9)
        sizes = polynomial_table(half + 1, np.abs(operator.coefficients), 0)[0]
        at_ends = neuron_table(operator.functionals.points, *piece_layer(), self.order)
        neurons = neuron_table(half, *piece_layer(), 0)
        # Evaluating rounds each neuron and each term of its match. The form's other half mirrors.
        terms = (neurons[0] + sizes @ np.abs(operator.functionals.read(at_ends))).max(axis=0)
        in_neurons = np.maximum(terms, terms[::-1])[:, None] * self.weights
        # Summing the modes rounds each weight, which acts on what the match leaves of its neuron.
        left = np.abs(operator.project(operator.polynomials(half, 0), neurons, at_ends)[0]).max(
            axis=0
        )
        in_weights = np.linalg.norm(np.maximum(left, left[::-1])[:, None] * self.weights, axis=0)
        knot_values = operator.functionals.read(
            self.table(operator.functionals.points).astype(float)
        )
        in_match = sizes.max(axis=0)[:, None] * knot_values
        self.round_off = EPSILON * np.vstack([in_neurons, np.diag(in_weights / 2), in_match])

    def table(self, t: Array) -> Array:
        """The functions at t, [derivative, point, function], in extended precision."""
        return chebyshev.chebvander(t.astype(np.longdouble), self.series.shape[1] - 1) @ self.series


def _fitted_weights(order: int) -> Array:
    """[neuron, mode]. The match supplies the first `order` shapes, so they need no neurons."""
    nodes, node_weights = legendre.leggauss(_SAMPLES)
    root = np.sqrt(node_weights)[:, None]
    low, high = np.hsplit(legendre.legvander(nodes, MODES - 1) * root, [order])
    neurons = neuron_table(nodes, *piece_layer(), order)[order] * root
    fit = Ridge(neurons - low @ np.linalg.lstsq(low, neurons)[0], RIDGE)
    return np.array([fit.solve(shape) for shape in high.T]).T


def _highest_derivatives(weights: Array, order: int) -> Array:
    """Chebyshev series [term, mode], in extended precision where the platform has it."""
    t = np.cos(np.arccos(np.longdouble(-1)) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES)
    transform = 2 * chebyshev.chebvander(t, _SAMPLES - 1).T / _SAMPLES
    transform[0] /= 2
    series = transform @ neuron_table(t, *piece_layer(), order)[order] @ weights
    # The terms below the order belong to the match.
    series[:order] = transform[:order] @ legendre.legvander(t, MODES - 1)
    return series


modes_of = cache(Modes)
