"""One unknown of a solution, as a torch module."""

import math
import zlib
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.func import functional_call

from anf.arrays import Array
from anf.errors import ProblemError, require_count
from anf.forms.form import Form
from anf.forms.neural_form import NeuralForm
from anf.forms.piecewise import PiecewiseForm
from anf.solution.curve import END_SLACK, MAX_DERIVATIVE, Curve, in_chunks
from anf.tensors import as_array, through_numpy

# An estimate holds while the values at so many points stay within this share of it.
_PROBES, _DRIFT = 17, 0.25


class Unknown(nn.Module, Curve):
    """Call it with a number, a list, an array or a tensor, and it returns the like.

    `network_state` is the `state_dict` of the form that this one is a stored copy of, if any.
    """

    def __init__(
        self,
        name: str,
        variable: str,
        form: Form,
        error_estimate: float,
        network_state: Mapping[str, Tensor] | None = None,
    ) -> None:
        nn.Module.__init__(self)
        Curve.__init__(self, name, variable, form.requires_grad_(False), error_estimate)
        self.network_state = network_state
        # Of a differentiable solve: from (x, order), zeros that have the values' gradients.
        self.sensitivity: Callable[[Tensor, int], Tensor] | None = None

    @classmethod
    def of(cls, curve: Curve) -> "Unknown":
        unknown = cls(
            curve.name, curve.variable, PiecewiseForm.of(curve.form), curve.error_estimate
        )
        unknown.margin = curve.margin
        return unknown

    @property
    def weight_count(self) -> int:
        return sum(weight.numel() for weight in self.parameters())

    @property
    def error_estimate(self) -> float:
        """Bounds the absolute error of the values.

        It is infinite where no estimate could be trusted, and while the weights are not those
        that it was made for.
        """
        if self._estimate == math.inf or _digest(self.form) != self._estimated_digest:
            return math.inf
        drift = np.abs(self._probed() - self._estimated_values).max(initial=0)
        return self._estimate if drift <= _DRIFT * self._estimate else math.inf

    @error_estimate.setter
    def error_estimate(self, estimate: float) -> None:
        self._estimate, self._estimated_digest = estimate, _digest(self.form)
        self._estimated_values = self._probed()

    def _probed(self) -> Array:
        """Some values. They show a change that is not in the weights, such as a hook."""
        if self._estimate == math.inf or not isinstance(self.form, NeuralForm):
            return np.zeros(0)
        return self._evaluate(np.linspace(*self.form.interval, _PROBES), 0)

    def forward(self, x: Any, derivative: int = 0) -> Any:
        if isinstance(x, Tensor):
            return self._on_tensor(x, require_count("derivative", derivative, 0, MAX_DERIVATIVE))
        return Curve.__call__(self, x, derivative)

    def __getstate__(self) -> dict[str, Any]:
        """A copy or a pickle is detached from the solve, as that of a tensor is from its graph."""
        state: dict[str, Any] = super().__getstate__()  # type: ignore[no-untyped-call]
        return state | {"sensitivity": None}

    def __repr__(self) -> str:
        if next(self.form.buffers()).is_meta:
            return f"<{self.name}({self.variable}) on the meta device>"
        return Curve.__repr__(self)

    def _on_tensor(self, x: Tensor, order: int) -> Tensor:
        if x.is_complex():
            raise ProblemError("A solution takes real numbers, not complex ones.")
        kind = next(self.form.buffers())
        slack = max(_rounding(x.dtype), _rounding(kind.dtype))

        def checked(points: Array) -> Array:
            self._require_inside(points, slack)
            return points.clip(*self.form.interval)

        points = through_numpy(x.to(kind.dtype), checked, torch.ones_like)
        weights = dict(self.form.named_parameters())
        # `torch.func` swaps in plain tensors for the weights that it transforms.
        is_frozen = all(type(w) is nn.Parameter and not w.requires_grad for w in weights.values())
        if not is_frozen or kind.device.type != "cpu":
            values = self.form(points, order)
        else:
            values = self._without_tables(points, order, weights | dict(self.form.named_buffers()))
        if self.sensitivity and torch.is_grad_enabled():
            return values + self.sensitivity(points, order)
        return values

    def _without_tables(self, x: Tensor, order: int, state: dict[str, Tensor]) -> Tensor:
        """Autograd takes the next derivative as the slope, so it keeps nothing but x."""
        return through_numpy(
            x,
            lambda points: self._evaluate(points, order, state),
            lambda points: self._without_tables(points, order + 1, state),
        )

    @torch.no_grad()
    def _evaluate(self, x: Array, order: int, state: dict[str, Tensor] | None = None) -> Array:
        """`state` is for a backward pass, by which time the form may hold other weights."""
        form = self.form

        def derivative(points: Array, order: int) -> Array:
            at = points if form.takes_arrays else torch.tensor(points).to(next(form.buffers()))
            values = form(at, order) if state is None else functional_call(form, state, (at, order))
            return values if form.takes_arrays else as_array(values)

        return in_chunks(
            derivative, x, order, form.interval if state is None else (-math.inf, math.inf)
        )


def _digest(form: Form) -> int | None:
    """Of all that defines the function. It changes with any bit or type of a weight."""
    digest = 0
    for tensor in (*form.parameters(), *form.buffers()):
        if tensor.is_meta:
            return None
        digest = zlib.crc32(f"{tensor.dtype}{tensor.shape}".encode(), digest)
        digest = zlib.crc32(as_array(tensor).tobytes(), digest)
    return digest


def _rounding(dtype: torch.dtype) -> float:
    return max(END_SLACK, torch.finfo(dtype).eps) if dtype.is_floating_point else END_SLACK
