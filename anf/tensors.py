"""Derivatives of pointwise functions of tensors, under autograd and `torch.func` alike."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from anf.arrays import Array

Pointwise = Callable[[Tensor], Tensor]


def autograd_jets(function: Pointwise, x: Tensor, order: int) -> Tensor:
    """A pointwise function and its derivatives [derivative, point], by autograd."""
    # `torch.func` works in any mode, but takes twice the time.
    if not order or torch._C._are_functorch_transforms_active() or x.is_inference():
        return torch.stack(_functional_jets(function, x, order))
    keep_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        x = x if x.requires_grad else x.detach().requires_grad_()
        rows = [function(x)]
        for _ in range(order):
            if rows[-1].requires_grad:
                total = rows[-1].sum()
                rows += torch.autograd.grad(total, x, create_graph=True, materialize_grads=True)
            else:
                rows.append(torch.zeros_like(x))
        jets = torch.stack(rows)
    return jets if keep_graph else jets.detach()


def _functional_jets(function: Pointwise, x: Tensor, order: int) -> list[Tensor]:
    if not order:
        return [function(x)]

    def highest_so_far(x: Tensor) -> tuple[Tensor, list[Tensor]]:
        rows = _functional_jets(function, x, order - 1)
        return rows[-1].sum(), rows

    highest, lower = torch.func.grad(highest_so_far, has_aux=True)(x)
    return [*lower, highest]


def through_numpy(x: Tensor, values: Callable[[Array], Array], slope: Pointwise) -> Tensor:
    """A pointwise function of arrays, applied to a tensor. `slope` gives its derivative."""
    return _ThroughNumpy.apply(x, values, slope)  # type: ignore[no-untyped-call]


def as_array(tensor: Tensor) -> Array:
    """The numbers in float64. The array may share the tensor's memory."""
    return tensor.detach().to("cpu", torch.float64).numpy()


class _ThroughNumpy(torch.autograd.Function):
    @staticmethod
    def forward(x: Tensor, values: Callable[[Array], Array], slope: Pointwise) -> Tensor:
        return torch.empty_like(x) if x.is_meta else torch.as_tensor(values(as_array(x))).to(x)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        x, _, ctx.slope = inputs
        ctx.save_for_backward(x)
        ctx.save_for_forward(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return gradient * ctx.slope(ctx.saved_tensors[0]), None, None

    @staticmethod
    def jvp(ctx: Any, tangent: Tensor, *_: Any) -> Tensor:
        return tangent * ctx.slope(ctx.saved_tensors[0])

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], x: Tensor, *functions: Any) -> tuple[Tensor, Any]:
        return through_numpy(x, *functions), axes[0]
