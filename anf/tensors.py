"""Small tools for torch: pointwise derivatives under autograd and `torch.func`, and copies."""

from collections.abc import Callable
from copy import deepcopy
from types import CellType, FunctionType
from typing import Any, TypeVar

import torch
from torch import Tensor, nn
from torch.autograd import forward_ad

from anf.arrays import Array

Pointwise = Callable[[Tensor], Tensor]
AnyModule = TypeVar("AnyModule", bound=nn.Module)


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


def independent_copy(module: AnyModule) -> AnyModule:
    """A deep copy, in float64 on the CPU, that shares nothing that training changes.

    `deepcopy` alone fails on a tensor kept from a forward pass, and leaves an attribute such as
    `lambda z: tanh(self.gain * z)` reading the original.
    """
    held = [value for each in module.modules() for value in vars(each).values()]
    kept = [value for value in (*held, *module.buffers()) if isinstance(value, Tensor)]
    memo: dict[int, Any] = {id(v): v.detach().clone() for v in kept if not v.is_leaf}
    cells: list[CellType] = []
    for function in (value for value in held if isinstance(value, FunctionType)):
        old = function.__closure__ or ()
        new = tuple(CellType(cell.cell_contents) for cell in old)
        twin = FunctionType(
            function.__code__, function.__globals__, None, function.__defaults__, new
        )
        twin.__kwdefaults__ = function.__kwdefaults__
        memo[id(function)], cells = twin, [*cells, *new]
    # TorchScript copies its weights by `clone`, which would tie them to the original's graph.
    with torch.no_grad():
        copy = deepcopy(module, memo)
    for cell in cells:
        cell.cell_contents = memo.get(id(cell.cell_contents), cell.cell_contents)
    return copy.to("cpu", torch.float64)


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
        # Torch switches forward mode off in here, which would make an outer derivative zero.
        with forward_ad._set_fwd_grad_enabled(True):
            return tangent * ctx.slope(forward_ad.unpack_dual(ctx.saved_tensors[0]).primal)

    @staticmethod
    def vmap(_: Any, axes: tuple[Any, ...], x: Tensor, *functions: Any) -> tuple[Tensor, Any]:
        return through_numpy(x, *functions), axes[0]
