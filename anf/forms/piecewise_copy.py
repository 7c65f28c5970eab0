"""A piecewise form that equals a given one, so that a file needs none of the user's code."""

import numpy as np
import torch

from anf.arrays import EPSILON, Array
from anf.forms.neural_form import NeuralForm
from anf.forms.piece_layer import NEURONS, knot_operator, piece_layer
from anf.forms.piecewise import PiecewiseForm
from anf.forms.tables import neuron_table

# The copy's value and slope are the original's at each knot.
_ORDER = 2
# Chebyshev points of a piece: the fit reads every other one, and the rest check it.
_NODES = -np.cos(np.pi * (np.arange(4 * NEURONS + 1) + 0.5) / (4 * NEURONS + 1))
# Combinations of neurons that are weaker than this would need weights that cost digits.
_WEAKEST = 1e-13
# A smooth network needs the first few. The last keeps the file within a megabyte.
_PIECES = (4, 16, 64, 256, 1024)
# A distance this small, relative to the values, is the round-off of a network.
_ROUND_OFF = 16 * EPSILON


@torch.no_grad()
def piecewise_copy(form: NeuralForm) -> tuple[PiecewiseForm, float]:
    """The copy, and its largest distance from the form at the points that were sampled."""
    copies: list[tuple[PiecewiseForm, float]] = []
    for pieces in _PIECES:
        knots = np.linspace(*form.domain, pieces + 1)
        x = torch.tensor(knots[:-1, None] + np.diff(knots)[:, None] * (_NODES + 1) / 2)
        values, at_knots = form(x), form.jets(torch.tensor(knots), _ORDER - 1).T.numpy()
        copy = PiecewiseForm(knots, at_knots, np.zeros((pieces, NEURONS)), piece_layer())
        rest = (values - copy(x)).numpy()[:, ::2]
        weights = np.linalg.lstsq(_neurons(_NODES[::2]), np.nan_to_num(rest.T), _WEAKEST)[0]
        copy.weights.copy_(torch.tensor(weights.T))
        distance = float((copy(x) - values).abs().max())
        # Four times the pieces gain at least that factor, until the round-off is reached.
        if copies and not distance < copies[-1][1] / 2:
            break
        copies.append((copy, distance))
        if distance <= _ROUND_OFF * values.abs().max():
            break
    return copies[-1]


def _neurons(t: Array) -> Array:
    """What each neuron adds to a piece, [point, neuron]."""
    operator = knot_operator(_ORDER)
    at_ends = neuron_table(operator.functionals.points, *piece_layer(), _ORDER - 1)
    table = neuron_table(t, *piece_layer(), 0)
    return operator.project(operator.polynomials(t, 0), table, at_ends)[0]
