"""The piecewise form as a module: a rigid neural form between each two knots."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from anf.arrays import Array
from anf.forms.closed_form import ClosedForm
from anf.forms.form import Form
from anf.forms.piecewise_formula import PiecewiseFormula
from anf.tensors import as_array


class PiecewiseForm(Form):
    """Holds the numbers of a `PiecewiseFormula`: knot values and weights as its parameters."""

    knots: Tensor
    slopes: Tensor
    biases: Tensor
    left_tail: Tensor
    right_tail: Tensor

    def __init__(
        self,
        knots: Array,
        knot_values: Array,
        weights: Array,
        layer: tuple[Array, Array],
        tails: Sequence[Array] = (np.zeros(0), np.zeros(0)),
        values_before: Array | None = None,
    ) -> None:
        super().__init__()
        names = ("knots", "slopes", "biases", "left_tail", "right_tail")
        for name, values in zip(names, (knots, *layer, *tails), strict=True):
            self.register_buffer(name, torch.tensor(values))
        self.knot_values = nn.Parameter(torch.tensor(knot_values))
        self.weights = nn.Parameter(torch.tensor(weights))
        self.values_before = (
            None if values_before is None else nn.Parameter(torch.tensor(values_before))
        )
        self.order = knot_values.shape[1]

    @classmethod
    def of(cls, formula: PiecewiseFormula) -> "PiecewiseForm":
        layer = (formula.slopes, formula.biases)
        return cls(
            formula.knots,
            formula.knot_values,
            formula.weights,
            layer,
            formula.tails,
            formula.values_before,
        )

    def formula(self, convert: Callable[[Tensor], Any] = as_array) -> PiecewiseFormula:
        """With the present numbers, by default as arrays."""
        numbers = (self.knots, self.knot_values, self.weights, self.slopes, self.biases)
        tails = (convert(self.left_tail), convert(self.right_tail))
        before = None if self.values_before is None else convert(self.values_before)
        return PiecewiseFormula(*map(convert, numbers), tails=tails, values_before=before)  # type: ignore[misc]

    @property
    def tails(self) -> tuple[Array, Array]:
        return as_array(self.left_tail), as_array(self.right_tail)

    @property
    def interval(self) -> tuple[float, float]:
        return self.formula(_unchanged).interval

    @property
    def takes_arrays(self) -> bool:
        is_hooked = self._forward_hooks or self._forward_pre_hooks
        return self.knots.dtype == torch.float64 and self.knots.is_cpu and not is_hooked

    def derivative(self, x: Any, order: int) -> Any:
        return self.formula(_unchanged if isinstance(x, Tensor) else as_array).derivative(x, order)

    def panels(self) -> Array:
        return as_array(self.knots)

    def closed_form(self) -> ClosedForm:
        return self.formula().closed_form()

    def _load_from_state_dict(self, state: dict[str, Any], prefix: str, *others: Any) -> None:
        # A state saved by the first release has no tails, and is whole only for a finite domain.
        for name in ("left_tail", "right_tail"):
            if not len(getattr(self, name)):
                state.setdefault(prefix + name, getattr(self, name))
        super()._load_from_state_dict(state, prefix, *others)


def _unchanged(tensor: Tensor) -> Tensor:
    return tensor
