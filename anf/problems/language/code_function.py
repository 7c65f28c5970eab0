"""A function given as Python code: pointwise, on NumPy arrays or on tensors."""

import inspect
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.errors import REAL_ONLY, ProblemError
from anf.problems.language.graph import Term
from anf.problems.language.operations import Operation

# Central differences over this share of an argument are good to about ten digits. An argument
# near zero counts as the second share of the largest at hand.
_STEP, _LEAST_SHARE = 1e-6, 1e-3
# A difference below this share of the value is mostly round-off, so its step is widened, by this
# factor at a time, up to `_STEP` itself.
_FAINT, _WIDER = 1e-10, 1e4
# One and the same point may round differently in a call with other points.
_SAME_VALUE = 1e-6
# So few points cannot show whether it is pointwise.
_FEW = 8


class CodeFunction:
    """Tensors are used if it is an `nn.Module`, gives a tensor, or takes nothing else.

    Its partial derivatives then come from autograd, and else from differences. They only steer
    Newton's method and the estimate: no residual holds one.
    """

    def __init__(self, name: str, function: Callable[..., Any]) -> None:
        self.name, self.function, self.label = name, function, f"the function '{name}'"
        torch = sys.modules.get("torch")
        self._is_module = bool(torch and isinstance(function, torch.nn.Module))
        # None until the first call shows which.
        self._takes_tensors = True if self._is_module else None
        self._is_checked = False
        # Whether a call on constants was replaced by its value, which hides it from autograd.
        self.is_folded = False
        self._sample: Array | None = None
        # The last arguments for which it gave no finite number, for messages.
        self.undefined_at: list[float] | None = None

    def statement(self) -> str:
        return f"Python code {getattr(self.function, '__name__', type(self.function).__name__)}"

    def call(self, first: Term, *others: Term) -> Term:
        own, places = first.graph.own, range(1 + len(others))
        name = f"{self.label} of {len(places)}"
        marks: dict[str, Any] = {"label": self.label, "code": self}
        rules = tuple(partial(_named, f"{name} by {place}") for place in places)
        own[name] = Operation(self.values, rules, on_tensors=self._in_training, **marks)
        for place in places:
            refusals = (self._refuse_curvature,) * len(places)
            own[f"{name} by {place}"] = Operation(partial(self._slope, place), refusals, **marks)
        return first.call(name, *others)

    def values(self, *arguments: Any) -> Array:
        columns, shape = _flat(arguments)
        values = self._evaluate(columns)
        self._sample = columns[:, :2] if columns.size else self._sample
        if not (finite := np.isfinite(values)).all():
            culprits = ~finite & np.isfinite(columns).all(axis=0)
            if culprits.any():
                self.undefined_at = columns[:, culprits.argmax()].tolist()
        if not self._is_checked and len(values) > _FEW and np.ptp(columns, axis=1).any():
            self._require_pointwise(columns, values)
        return values.reshape(shape)

    def on_tensors(self, *columns: Any) -> Any:
        """On flat float64 tensors. A module takes them as the columns of one, unless it has as
        many arguments; its weights are read in float64, and stay differentiable.
        """
        torch, function = sys.modules["torch"], self.function
        if not self._is_module:
            return self._checked(self._guarded(function, *columns), len(columns[0]))
        module: Any = function
        named = (*module.named_parameters(), *module.named_buffers())
        state = {
            k: v.double() for k, v in named if v.is_floating_point() and v.dtype != torch.float64
        }
        signature = inspect.signature(module.forward).parameters.values()
        is_joint = sum(each.default is each.empty for each in signature) == 1
        inputs = (torch.stack(columns, dim=1),) if is_joint else tuple(c[:, None] for c in columns)
        call = (
            partial(torch.func.functional_call, module, state, inputs)
            if state
            else partial(module, *inputs)
        )
        return self._checked(self._guarded(call), len(columns[0]))

    def carries_gradient(self) -> bool:
        """Whether it reads tensors that require a gradient, as a module's weights do."""
        if not self._takes_tensors or self._sample is None:
            return False
        return bool(self.on_tensors(*sys.modules["torch"].tensor(self._sample)).requires_grad)

    def _evaluate(self, columns: Array) -> Array:
        if not columns.size:
            return np.zeros(0)
        torch = sys.modules.get("torch")
        if self._takes_tensors is None:
            self._takes_tensors = bool(torch) and self._wants_tensors(columns)
        if not (torch and self._takes_tensors):
            values = self._guarded(self.function, *columns.copy())
            return np.array(self._checked(values, columns.shape[1]), dtype=np.float64)
        with torch.no_grad():
            return self.on_tensors(*torch.tensor(columns)).detach().double().numpy()

    def _wants_tensors(self, columns: Array) -> bool:
        torch = sys.modules["torch"]
        for arguments in (columns.copy(), torch.tensor(columns)):
            try:
                return bool(torch.is_tensor(self.function(*arguments)))
            except Exception:  # the call proper reports it
                continue
        return False

    def _slope(self, place: int, *arguments: Any) -> Array:
        columns, shape = _flat(arguments)
        if self._takes_tensors is None:
            self._evaluate(columns)
        if self._takes_tensors:
            torch = sys.modules["torch"]
            with torch.enable_grad():
                inputs = torch.tensor(columns, requires_grad=True)
                total = self.on_tensors(*inputs).sum()
                slopes = (
                    torch.autograd.grad(total, inputs, allow_unused=True)
                    if total.requires_grad
                    else [None]
                )
            if slopes[0] is not None:
                return slopes[0][place].numpy().reshape(shape)
        return self._difference(place, columns).reshape(shape)

    def _difference(self, place: int, columns: Array) -> Array:
        sizes = np.nan_to_num(np.abs(columns[place]), posinf=0)
        steps = _STEP * (sizes + _LEAST_SHARE * sizes.max(initial=0) + (not sizes.any()))
        unit = np.eye(len(columns))[place, :, None]
        while True:
            trio = np.hstack([columns + sign * steps * unit for sign in (-1, 0, 1)])
            low, here, high = self._evaluate(trio).reshape(3, -1)
            faint = (np.abs(high - low) < _FAINT * np.abs(here)) & (steps * _WIDER <= _STEP)
            if not (faint & (steps > 0)).any():
                break
            steps = np.where(faint, steps * _WIDER, steps)
        one_sided = np.where(np.isfinite(high), high - here, here - low)
        return np.where(np.isfinite(high - low), (high - low) / 2, one_sided) / steps

    def _in_training(self, *arguments: Any) -> Any:
        from anf.tensors import through_numpy

        torch = sys.modules["torch"]
        model = next(each for each in arguments if torch.is_tensor(each))
        columns = [each + torch.zeros_like(model) for each in arguments]
        if self._takes_tensors is None:
            self.values(*(each.detach().cpu().numpy() for each in columns))
        if self._takes_tensors:
            flat = (each.reshape(-1).double() for each in columns)
            return self.on_tensors(*flat).reshape(model.shape).to(model.dtype)
        if len(columns) > 1 and not any(each.requires_grad for each in columns):
            return model.new_tensor(self.values(*(each.cpu().numpy() for each in columns)))
        if len(columns) > 1:
            raise ProblemError(
                f"To train on it, {self.label} of several arguments must take tensors."
            )
        slope = partial(through_numpy, values=partial(self._slope, 0), slope=self._refuse_curvature)
        return through_numpy(columns[0], self.values, slope)

    def _guarded(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except Exception as error:
            raise ProblemError(
                f"The function '{self.name}' raised {type(error).__name__}: {error}\nIt is called "
                "with arrays or tensors of many points. For one of plain numbers, use np.vectorize."
            ) from error

    def _checked(self, values: Any, count: int) -> Any:
        if not hasattr(values, "shape") and isinstance(values, list | tuple):
            values = self._guarded(np.array, values)
        shape, kind = getattr(values, "shape", None), str(getattr(values, "dtype", ""))
        if "complex" in kind:
            raise ProblemError(f"The function '{self.name}' returns complex numbers. {REAL_ONLY}")
        if shape not in ((count,), (count, 1)) or kind.startswith(("<", "|", "object")):
            found = (
                f"{kind} of shape {tuple(shape)}" if shape is not None else type(values).__name__
            )
            raise ProblemError(
                f"The function '{self.name}' must return one number for each of the {count} points "
                f"that it is given, not {found}."
            )
        return values if len(shape) == 1 else values[:, 0]

    def _require_pointwise(self, columns: Array, values: Array) -> None:
        self._is_checked, some = True, np.arange(columns.shape[1])[::-2]
        slack = _SAME_VALUE * np.nan_to_num(np.abs(values), posinf=0).max()
        if (np.abs(self._evaluate(columns[:, some]) - values[some]) > slack).any():
            raise ProblemError(
                f"The function '{self.name}' must be pointwise, but its value at a point changes "
                "with the other points, or from call to call."
            )

    def _refuse_curvature(self, *_: Any) -> Any:
        raise ProblemError(f"This needs a second derivative of {self.label}, which is code.")


def _named(operation: str, _: Term, first: Term, *others: Term) -> Term:
    return first.call(operation, *others)


def _flat(arguments: tuple[Any, ...]) -> tuple[Array, tuple[int, ...]]:
    """The arguments as rows [argument, point], and their common shape."""
    arrays = np.array(np.broadcast_arrays(*arguments), dtype=np.float64)
    return arrays.reshape(len(arrays), -1), arrays.shape[1:]
