"""Closed-form derivatives of neurons and polynomials, as tables [derivative, point, function].

These take NumPy arrays, for the solvers, or tensors, for the modules, and return the like.
"""

import sys
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.polynomial import Polynomial

from anf.arrays import Array

if TYPE_CHECKING:
    from torch import Tensor

Values = TypeVar("Values", Array, "Tensor")

# Beyond this a sigmoid is flat to 100 digits. Clipping there keeps slow subnormal numbers away.
_SATURATED = 230.0


def library_of(values: Any) -> Any:
    """NumPy for an array and torch for a tensor. Whoever has a tensor has imported torch."""
    return np if isinstance(values, np.ndarray) else sys.modules["torch"]


def like(constant: Any, model: Values) -> Values:
    """An array as a tensor of the model's type and device, if the model is a tensor."""
    library = library_of(model)
    if library is np or library.is_tensor(constant):
        return constant
    return library.tensor(constant, dtype=model.dtype, device=model.device)


def _stack(rows: list[Any]) -> Any:
    return np.array(rows) if isinstance(rows[0], np.ndarray) else library_of(rows[0]).stack(rows)


@cache
def _bell_polynomial(order: int) -> tuple[float, ...]:
    """With b = s(1 - s), derivative `order` of a sigmoid s is b F(b), times 1 - 2s if even."""
    bell = Polynomial([0, 1])
    factor = bell
    for reached in range(1, order):
        slope = bell * factor.deriv()
        factor = slope if reached % 2 else (1 - 4 * bell) * slope - 2 * bell * factor
    return tuple(map(float, factor.coef[:0:-1]))


def sigmoid_derivatives(z: Values, order: int) -> list[Values]:
    """The sigmoid and its derivatives in z. 1 - s is never formed: it cancels where s is near 1."""
    if not isinstance(z, np.ndarray):
        rising, falling = z.sigmoid(), (-z).sigmoid()
    else:
        # In place, as these tables are most of the cost of training.
        falling = np.negative(z)
        np.exp(falling.clip(-_SATURATED, _SATURATED, out=falling), out=falling)
        rising = 1 + falling
        np.divide(1, rising, out=rising)
        falling *= rising
    rows = [rising]
    if order:
        bell = rising * falling
        odd_and_even = (bell, bell * (falling - rising) if order > 1 else bell)
        for d in range(1, order + 1):
            factor: Any
            factor, *lower = _bell_polynomial(d)
            for coefficient in lower:
                factor = factor * bell + coefficient
            rows.append(odd_and_even[1 - d % 2] * factor if lower else odd_and_even[1 - d % 2])
    return rows


def neuron_table(t: Values, slopes: Values, biases: Values, order: int) -> Values:
    """Derivatives in t of sigmoid(slope*t + bias)."""
    rows = sigmoid_derivatives(t[:, None] * slopes + biases, order)
    return _stack([row * slopes**d if d else row for d, row in enumerate(rows)])


def polynomial_table(t: Values, coefficients: Any, order: int) -> Values:
    """Derivatives of the polynomials whose coefficients, lowest power first, are the columns."""
    column, terms = t[:, None], list(like(coefficients, t))
    zero = column * like(np.zeros(coefficients.shape[1]), t)
    rows = []
    for _ in range(order + 1):
        value = zero + terms[-1] if terms else zero
        for term in terms[-2::-1]:
            value = value * column + term
        rows.append(value)
        terms = [term * power for power, term in enumerate(terms) if power]
    return _stack(rows)
