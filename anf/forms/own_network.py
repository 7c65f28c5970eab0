"""The user's own module as the network of a form, and the checks that it can be one."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from anf.errors import ProblemError
from anf.forms.network import network_jets
from anf.tensors import independent_copy

_CONTRACT = "A network must map a tensor [n, 1] to a tensor [n, 1]"
# Moves the weights of the probed copy off special values, such as a last layer of zeros.
_NUDGE = 0.1
# A jump is hunted in cells that shrink 256-fold each time, to 3e-8 of the domain.
_CELLS, _ZOOMS = 256, 3
# Central differences over this step give a slope to that share, at frequencies in the thousands.
_STEP, _SAME_SLOPE = 1e-6, 1e-5
# Far above the round-off of float64, and below that of float32.
_NOISE = 1e-10


@dataclass(frozen=True)
class OwnNetworks:
    """Stands in the place of an `Architecture`. `make` is called once per network."""

    make: Callable[[], nn.Module]

    def __post_init__(self) -> None:
        if isinstance(self.make, nn.Module) or not callable(self.make):
            raise ProblemError(
                "network must be a function that makes a new module, as in "
                "network=lambda: MyNetwork(), because a form may need several."
            )

    def build_all(self, counts: list[int], orders: tuple[int, ...]) -> list[list[nn.Module]]:
        """`counts[i]` networks for unknown i, in float64, each smooth enough for `orders[i]`."""
        groups = [[self._made() for _ in range(count)] for count in counts]
        networks = [network for group in groups for network in group]
        if len(set(map(id, networks))) < len(networks):
            raise ProblemError(
                f"network gave the same module twice, but this form needs {len(networks)} "
                "separate ones. Make a new module in each call."
            )
        for group, order in zip(groups, orders, strict=True):
            for network in group:
                _require_usable(network, order)
        return groups

    def sample(self) -> nn.Module:
        """One network to look at, always the same. Torch's generator is left as it was."""
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            return _nudged(self._made())

    def _made(self) -> nn.Module:
        network = self.make()
        if not isinstance(network, nn.Module):
            raise ProblemError(f"network must make an nn.Module, not {type(network).__name__}.")
        # A tensor in a plain attribute would escape both `.to` and `state_dict`.
        for module in network.modules():
            for name, value in list(vars(module).items()):
                if isinstance(value, Tensor) and value.is_leaf:
                    delattr(module, name)
                    module.register_buffer(name, value)
        return network.to("cpu", torch.float64)


@torch.no_grad()
def _require_usable(network: nn.Module, order: int) -> None:
    name = type(network).__name__
    _require_pointwise(network, name)
    if not any(weight.requires_grad for weight in network.parameters()):
        raise ProblemError(f"The network {name} has no parameters to train.")
    probed = _nudged(network)
    if not network_jets(probed, _cells(-1.0, 1.0), order)[order].any():
        raise ProblemError(f"Derivative {order} of the network {name} vanishes, {_advice(order)}")
    if flaw := flaw_of(probed, order):
        raise ProblemError(flaw)


@torch.no_grad()
def _nudged(network: nn.Module) -> nn.Module:
    copy, generator = independent_copy(network), torch.Generator().manual_seed(0)
    for weight in copy.parameters():
        weight.add_(_NUDGE * torch.randn(weight.shape, generator=generator, dtype=weight.dtype))
    return copy


def _advice(order: int) -> str:
    return (
        f"but the equation is of order {order}. Use a smooth activation such as tanh, "
        "not a piecewise linear one such as ReLU."
    )


def _require_pointwise(network: nn.Module, name: str) -> None:
    t = torch.linspace(-1, 1, 7, dtype=torch.float64)[:, None]
    values = _called(network, t, name)
    if not values.isfinite().all():
        raise ProblemError(f"The network {name} gives values that are not finite on [-1, 1].")
    some = [5, 0, 1]
    if (_called(network, t[some], name) - values[some]).abs().max() > _NOISE * values.abs().max():
        raise ProblemError(
            f"The value of the network {name} at a point must depend on that point alone, in "
            "float64. Leave out dropout, batch normalisation and casts to float32."
        )


def _called(network: nn.Module, t: Tensor, name: str) -> Tensor:
    try:
        values = network(t)
    except Exception as error:
        raise ProblemError(
            f"{_CONTRACT}. {name} fails on a float64 tensor of shape {list(t.shape)}: {error}"
        ) from error
    if not isinstance(values, Tensor):
        raise ProblemError(f"{_CONTRACT}. {name} returns a {type(values).__name__}.")
    if values.shape != t.shape:
        raise ProblemError(
            f"{_CONTRACT}. {name} maps the shape {list(t.shape)} to {list(values.shape)}."
        )
    if values.dtype != t.dtype:
        raise ProblemError(f"The network {name} turns float64 into {values.dtype}. Drop its cast.")
    return values


@torch.no_grad()
def flaw_of(network: nn.Module, order: int) -> str:
    """Why a small residual would not make this network a solution of that order, or nothing."""
    name, t = type(network).__name__, _cells(-0.99, 0.99)
    before, here, after = (network_jets(network, t + step, order) for step in (-_STEP, 0, _STEP))
    for derivative in range(order):
        misses = ((after - before)[derivative] / (2 * _STEP) - here[derivative + 1]).abs()
        allowed = _SAME_SLOPE * here[derivative : derivative + 2].abs().max()
        # Most points decide, as a few may lie on a kink.
        if misses.quantile(0.9) > allowed:
            return (
                f"Autograd's derivative {derivative + 1} of the network {name} is not its true "
                "one. Keep detach and no_grad off the path from its input; to freeze weights, "
                "use requires_grad_(False)."
            )
        if _jumps(network, derivative):
            return f"Derivative {derivative} of the network {name} jumps, {_advice(order)}"
    return ""


def _jumps(network: nn.Module, derivative: int) -> bool:
    ends, size = (-1.0, 1.0), 0.0
    for _ in range(_ZOOMS):
        t = _cells(*ends)
        values, slopes = network_jets(network, t, derivative + 1)[-2:]
        size = max(size, float(values.abs().max()))
        unexplained = (values.diff() - t.diff() * (slopes[1:] + slopes[:-1]) / 2).abs()
        worst = int(unexplained.argmax())
        ends = float(t[worst]), float(t[worst + 1])
    # A kink leaves at most its cell's width times the slope.
    return bool(unexplained[worst] > 2 * (ends[1] - ends[0]) * slopes.abs().max() + _NOISE * size)


def _cells(low: float, high: float) -> Tensor:
    return torch.linspace(low, high, _CELLS + 1, dtype=torch.float64)
