"""Well-conditioned coordinates for one unknown on one piece.

The neurons of a piece are almost linearly dependent, so their output weights are poor coordinates.
A *mode* is a fixed vector of output weights, plus a polynomial of the piece's match, chosen so
that its highest derivative is close to one Legendre polynomial. The size of the last modes then
shows what the piece leaves out.
"""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev, legendre

from anf.arrays import Array
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.piece_layer import piece_layer
from anf.forms.tables import neuron_table, polynomial_table
from anf.training.projection import RIDGE
from anf.training.ridge import Ridge

# Modes per piece, and so collocation points. The layer can express about 24 before round-off
# takes over; 20 keep the weights moderate and the local systems small.
MODES = 20
# Points for fitting the modes, and terms of the series that tabulates them anywhere. The neurons'
# series gain half a digit per term, which leaves only round-off even under the largest weights.
_SAMPLES = 56


class Modes:
    """`order` lifts, which carry the piece's state, and then `MODES` modes, which have none.

    The state is u^(d)(-1) + right_share * u^(d)(1), for each d below the order.
    """

    def __init__(self, order: int, right_share: float) -> None:
        self.order = order
        nodes, node_weights = legendre.leggauss(_SAMPLES)
        root = np.sqrt(node_weights)[:, None]
        shapes = legendre.legvander(nodes, MODES - 1)
        neurons = neuron_table(nodes, *piece_layer(), order)[order]
        # The match supplies the first `order` shapes exactly, so the neurons need not.
        low = np.linalg.lstsq(shapes[:, :order] * root, neurons * root)[0]
        fit = Ridge((neurons - shapes[:, :order] @ low) * root, RIDGE)
        fitted = np.array([fit.solve(shape) for shape in (shapes[:, order:] * root).T]).T
        # Extended precision, where the platform has it, keeps the weights' cancellation out of
        # the tables.
        self.weights = np.hstack([np.zeros((len(fitted), 2 * order)), fitted])
        integrals = np.zeros((2 * order, order))
        for degree in range(order):
            integral = legendre.leg2poly(legendre.legint(np.eye(order)[degree], order))
            integrals[: len(integral), degree] = integral
        integrals = integrals.astype(np.longdouble)
        self._polynomials = np.hstack([0 * integrals, integrals, -integrals @ low @ fitted])

        state = Functionals(np.array([-1.0, 1.0]), np.eye(order)[..., None] * [1, right_share])
        lifts = BoundaryOperator.spanning(state, np.eye(2 * order, order)).coefficients
        for _ in range(2):  # the second pass removes the round-off of the first
            self._polynomials -= lifts @ state.read(self.table(state.points))
        self._polynomials[:, :order] = lifts

        angles = np.arccos(np.longdouble(-1)) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        transform = 2 * chebyshev.chebvander(np.cos(angles), _SAMPLES - 1).T / _SAMPLES
        transform[0] /= 2
        # Chebyshev coefficients, [derivative, term, function].
        self.series = (transform @ self.table(np.cos(angles))).astype(np.float64)

    def table(self, t: Array) -> Array:
        """[derivative, point, function], in extended precision."""
        t = t.astype(np.longdouble)
        neurons = neuron_table(t, *piece_layer(), self.order)
        return polynomial_table(t, self._polynomials, self.order) + neurons @ self.weights


modes_of = cache(Modes)
