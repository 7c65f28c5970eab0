"""The parts of a solution's file that hold networks, and so need torch."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from anf.forms.network import ACTIVATIONS, MAX_DEPTH, Network
from anf.forms.neural_form import NeuralForm
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.piecewise import PiecewiseForm
from anf.forms.piecewise_copy import piecewise_copy
from anf.forms.piecewise_formula import PiecewiseFormula
from anf.problems.limits import MAX_ORDER
from anf.solution.fields import DamagedError, array_field, field, increasing_field, numbers
from anf.tensors import as_array, independent_copy

# Covers the distance of a copy between the points at which it was measured.
_COPY_MARGIN = 2.0


def storable(unknown: Any) -> tuple[PiecewiseFormula | NeuralForm, float, dict[str, Any] | None]:
    """An `Unknown`'s form, estimate and `network_state`, as its file holds them.

    A form of the user's own networks is stored as a piecewise copy, with their weights.
    """
    form, estimate, state = unknown.form, unknown.error_estimate, unknown.network_state
    if isinstance(form, NeuralForm) and not form.has_plain_networks:
        state = form.state_dict()
        form, distance = piecewise_copy(independent_copy(form))
        estimate += _COPY_MARGIN * distance
    stored = form.formula() if isinstance(form, PiecewiseForm) else form
    return stored, estimate, None if state is None else _state_record(state)


def _state_record(state: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: {"shape": list(tensor.shape), "values": as_array(tensor).ravel().tolist()}
        for key, tensor in state.items()
        if isinstance(tensor, torch.Tensor)
    }


def tensor_from(record: Any) -> torch.Tensor:
    try:
        return torch.tensor(
            array_field(record, "values", None).reshape(field(record, "shape", list))
        )
    except (TypeError, ValueError):
        raise DamagedError("'values' does not fill its 'shape'") from None


def neural_record(form: NeuralForm) -> dict[str, Any]:
    return {
        "kind": "neural",
        "domain": list(form.domain),
        "points": form.operator.functionals.points.tolist(),
        "functionals": form.operator.functionals.weights.tolist(),
        "polynomials": form.operator.coefficients.T.tolist(),
        "values": form.values.tolist(),
        "networks": [
            {
                "activation": network.activation,
                "weights": [weight.tolist() for weight in network.weights],
                "biases": [bias.tolist() for bias in network.biases],
                "output": network.output.tolist(),
            }
            for network in form.networks
        ],
    }


def neural_from(record: Any) -> NeuralForm:
    left, right = map(float, increasing_field(record, "domain", 2))
    values, points = array_field(record, "values", None), array_field(record, "points", None)
    weights = array_field(record, "functionals", len(values), None, len(points))
    coefficients = array_field(record, "polynomials", len(values), None).T
    if not len(values):
        weights, coefficients = np.zeros((0, 1, len(points))), np.zeros((1, 0))
    networks = [_network(network) for network in field(record, "networks", list)]
    if len(networks) not in (1, len(values) + 1) or not 1 <= weights.shape[1] <= MAX_ORDER + 1:
        raise DamagedError("'networks' or 'functionals' has the wrong length")
    operator = BoundaryOperator(Functionals(points, weights), coefficients)
    return NeuralForm((left, right), operator, values, networks)


def _network(record: Any) -> Network:
    biases = [numbers(bias, "biases", None) for bias in field(record, "biases", list)]
    layers = field(record, "weights", list)
    widths = [len(bias) for bias in biases]
    if not 1 <= len(layers) == len(biases) <= MAX_DEPTH or not all(widths):
        raise DamagedError("a network has the wrong number of layers")
    if field(record, "activation", str) not in ACTIVATIONS:
        raise DamagedError("'activation' names no known function")
    shapes = zip(layers, [1, *widths], widths, strict=False)
    weights = [numbers(layer, "weights", before, after) for layer, before, after in shapes]
    network = Network(widths, record["activation"])
    stored = [array_field(record, "output", widths[-1]), *weights, *biases]
    for parameter, values in zip(network.parameters(), stored, strict=True):
        parameter.data = torch.tensor(values)
    return network
