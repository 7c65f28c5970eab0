"""A function given by samples: a polynomial between each two, and a switch that picks one."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError
from anf.numerics.roots import sides_among
from anf.problems.language.graph import Term
from anf.problems.language.operations import Operation

# How many derivatives of each, from the zeroth on, are continuous.
INTERPOLATIONS = {"linear": 1, "cubic": 3, "step": 0}


class TableFunction:
    """`x` increases. A `step` holds each value until the next sample; `cubic` is a spline."""

    def __init__(self, name: str, x: Array, y: Array, interpolation: str) -> None:
        self.name, self.x, self.y, self.interpolation = name, x, y, interpolation
        # [power, interval], the highest power of the distance from the interval's start first.
        self._coefficients = np.array([np.diff(y) / np.diff(x), y[:-1]])[interpolation == "step" :]
        if interpolation == "cubic":
            from scipy.interpolate import CubicSpline

            self._coefficients = CubicSpline(x, y).c

    def statement(self) -> Mapping[str, Any]:
        return {"x": self.x.tolist(), "y": self.y.tolist(), "interpolation": self.interpolation}

    def require_inside(self, value: float) -> None:
        if not self.x[0] <= value <= self.x[-1]:
            span = f"{self.x[0]:g} to {self.x[-1]:g}"
            raise ProblemError(
                f"the table '{self.name}' runs from {span}, but is read at {value:g}."
            )

    def call(self, argument: Term) -> Term:
        own, label = argument.graph.own, f"the table '{self.name}'"
        smooth, span = INTERPOLATIONS[self.interpolation], (self.x[0], self.x[-1])
        own[f"{label} side"] = Operation(
            self._side,
            (_zero,),
            self.x[1:-1],
            smooth > 0,
            label=label,
            on_tensors=self._side_of_tensor,
        )
        for order in range(len(self._coefficients)):
            own[f"{label} {order}"] = Operation(
                partial(self._value, order),
                (_zero, partial(self._slope, label, order)),
                is_continuous=order < smooth,
                span=span,
                label=label,
                on_tensors=partial(self._value_of_tensor, order),
            )
        side = argument.call(f"{label} side") if len(self.x) > 2 else argument * 0 - 1
        return side.call(f"{label} 0", argument)

    def _slope(self, label: str, order: int, _: Term, side: Term, argument: Term) -> Term | int:
        is_last = order + 1 == len(self._coefficients)
        return 0 if is_last else side.call(f"{label} {order + 1}", argument)

    def _side(self, u: Array) -> Array:
        return sides_among(self.x[1:-1], u)

    def _value(self, order: int, side: Array, u: Array) -> Array:
        """A side that is NaN is not held. Beyond the ends, the outer polynomials go on."""
        if np.isnan(side).any():
            side = np.where(np.isnan(side), self._side(np.nan_to_num(u)), side)
        interval = (np.asarray(side).astype(np.intp) + 2) // 2
        return _horner(self._coefficients[:, interval], u - self.x[interval], order)

    def _side_of_tensor(self, u: Any) -> Any:
        from anf.tensors import through_numpy  # imports torch

        return through_numpy(u.detach().nan_to_num(), self._side, lambda at: 0 * at)

    def _value_of_tensor(self, order: int, side: Any, u: Any) -> Any:
        interval = ((side + 2) // 2).long() if hasattr(side, "long") else 0
        start, rows = u.new_tensor(self.x)[interval], u.new_tensor(self._coefficients)[:, interval]
        return _horner(rows, u - start, order)


def _horner(coefficients: Any, distance: Any, order: int) -> Any:
    value = 0 * distance
    for power in range(len(coefficients) - 1, order - 1, -1):
        factor = float(np.prod(np.arange(power, power - order, -1)))
        value = value * distance + factor * coefficients[-1 - power]
    return value


def _zero(*_: Term) -> int:
    return 0
