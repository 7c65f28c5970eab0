"""Forms as plain JSON data, and back. Reading trusts nothing: every field is checked."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch

from anf.arrays import Array
from anf.forms.form import Form
from anf.forms.network import ACTIVATIONS, MAX_DEPTH, Network
from anf.forms.neural_form import NeuralForm
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.piecewise import PiecewiseForm
from anf.forms.piecewise_copy import piecewise_copy
from anf.problems.limits import MAX_ORDER
from anf.solution.unknown import Unknown
from anf.tensors import as_array, independent_copy

# Covers the distance of a copy between the points at which it was measured.
_COPY_MARGIN = 2.0


class DamagedError(Exception):
    """Names the field that is missing or wrong."""


def field(record: Any, key: str, kind: Any) -> Any:
    if not isinstance(record, Mapping) or not isinstance(record.get(key), kind):
        raise DamagedError(f"'{key}' is missing or of the wrong type")
    return record[key]


def numbers(value: Any, what: str, *shape: int | None) -> Array:
    """Finite numbers of the given shape, where None is any length."""
    try:
        array = np.array(value)
    except ValueError:
        raise DamagedError(f"'{what}' has rows of different lengths") from None
    if array.size == 0 and 0 in shape:
        return np.zeros([length or 0 for length in shape])
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise DamagedError(f"'{what}' is not finite numbers of the right shape")
    return array.astype(np.float64)


def _array(record: Any, key: str, *shape: int | None) -> Array:
    return numbers(field(record, key, list), key, *shape)


def _increasing(record: Any, key: str, count: int | None) -> Array:
    values = _array(record, key, count)
    if len(values) < 2 or not (values[1:] > values[:-1]).all():
        raise DamagedError(f"'{key}' does not increase")
    return values


def unknown_record(unknown: Unknown) -> dict[str, Any]:
    """A form of the user's own networks is stored as a piecewise copy, with their weights."""
    form, estimate, state = unknown.form, unknown.error_estimate, unknown.network_state
    if isinstance(form, NeuralForm) and not form.has_plain_networks:
        state = form.state_dict()
        form, distance = piecewise_copy(independent_copy(form))
        estimate += _COPY_MARGIN * distance
    record = {
        "name": unknown.name,
        "error_estimate": estimate if math.isfinite(estimate) else None,
        "form": form_record(form),
    }
    if state is not None:
        record["network_state"] = {
            key: {"shape": list(tensor.shape), "values": as_array(tensor).ravel().tolist()}
            for key, tensor in state.items()
            if isinstance(tensor, torch.Tensor)
        }
    return record


def unknown_from(record: Any, name: str, variable: str) -> Unknown:
    estimate, state = record.get("error_estimate"), None
    error = math.inf if estimate is None else float(numbers(estimate, "error_estimate"))
    if "network_state" in record:
        state = {key: _tensor(item) for key, item in field(record, "network_state", dict).items()}
    return Unknown(name, variable, form_from(field(record, "form", dict)), error, state)


def _tensor(record: Any) -> torch.Tensor:
    try:
        return torch.tensor(_array(record, "values", None).reshape(field(record, "shape", list)))
    except (TypeError, ValueError):
        raise DamagedError("'values' does not fill its 'shape'") from None


def form_record(form: Form) -> dict[str, Any]:
    if isinstance(form, PiecewiseForm):
        names = ("knot_values", "weights", "knots", "slopes", "biases")
        arrays = {name: getattr(form, name).tolist() for name in names}
        return {"kind": "piecewise", **arrays, "tails": [tail.tolist() for tail in form.tails]}
    assert isinstance(form, NeuralForm)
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


def form_from(record: Any) -> Form:
    readers = {"piecewise": _piecewise, "neural": _neural}
    if field(record, "kind", str) not in readers:
        raise DamagedError("'kind' names no known form")
    return readers[record["kind"]](record)


def _piecewise(record: Any) -> Form:
    knots = _increasing(record, "knots", None)
    slopes = _array(record, "slopes", None)
    biases = _array(record, "biases", len(slopes))
    if not len(slopes) or (slopes != -slopes[::-1]).any() or (biases != biases[::-1]).any():
        raise DamagedError("the layer is not its own mirror image")
    knot_values = _array(record, "knot_values", len(knots), None)
    tails = [numbers(tail, "tails", None) for tail in field(record, "tails", list)]
    if not 1 <= knot_values.shape[1] <= MAX_ORDER or len(tails) != 2:
        raise DamagedError("'knot_values' or 'tails' has the wrong length")
    weights = _array(record, "weights", len(knots) - 1, len(slopes))
    return PiecewiseForm(knots, knot_values, weights, (slopes, biases), tails)


def _neural(record: Any) -> Form:
    left, right = map(float, _increasing(record, "domain", 2))
    values, points = _array(record, "values", None), _array(record, "points", None)
    weights = _array(record, "functionals", len(values), None, len(points))
    coefficients = _array(record, "polynomials", len(values), None).T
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
    stored = [_array(record, "output", widths[-1]), *weights, *biases]
    for parameter, values in zip(network.parameters(), stored, strict=True):
        parameter.data = torch.tensor(values)
    return network
