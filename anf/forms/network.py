"""The network N(t) inside a form. Its input is the domain mapped to [-1, 1]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from anf.errors import require_choice, require_count
from anf.forms.tables import sigmoid_derivatives
from anf.tensors import autograd_jets

ACTIVATIONS: dict[str, Callable[[Tensor], Tensor]] = {
    "sigmoid": torch.sigmoid,
    "tanh": torch.tanh,
    "sin": torch.sin,
    "gaussian": lambda z: torch.exp(-z * z),
    "silu": nn.functional.silu,
}
PARAMETERS_PER_NEURON = 3
MAX_DEPTH = 8
# A random first layer bends up to this steeply, somewhere in the domain: varied but smooth.
_RANDOM_SLOPE = 4.0


class Network(nn.Module):
    """Hidden layers of the given widths, then a weighted sum without bias. It starts at zero."""

    activation_code: Tensor

    def __init__(self, widths: Sequence[int], activation: str = "sigmoid") -> None:
        super().__init__()
        require_choice("activation", activation, ACTIVATIONS)
        self.activation = activation
        # The activation's place in `ACTIVATIONS`, so that it travels with the weights.
        self.register_buffer("activation_code", torch.tensor(list(ACTIVATIONS).index(activation)))
        shapes = list(pairwise([1, *widths]))
        self.weights = nn.ParameterList(torch.zeros(s, dtype=torch.float64) for s in shapes)
        self.biases = nn.ParameterList(torch.zeros(w, dtype=torch.float64) for w in widths)
        self.output = nn.Parameter(torch.zeros(widths[-1], dtype=torch.float64))

    @property
    def is_plain(self) -> bool:
        """Whether the layers alone define the function: no subclass or hook has changed it."""
        return (
            getattr(self.forward, "__func__", None) is _PLAIN_FORWARD
            and not (self._forward_hooks or self._forward_pre_hooks)
            and (len(self._parameters), len(self._modules)) == (1, 2)
            and type(self.weights) is type(self.biases) is nn.ParameterList
        )

    @property
    def is_sigmoid_layer(self) -> bool:
        return self.activation == "sigmoid" and len(self.weights) == 1 and self.is_plain

    def forward(self, t: Tensor) -> Tensor:
        signal = t[..., None]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            signal = ACTIVATIONS[self.activation](signal @ weight + bias)
        return signal @ self.output

    def jets(self, t: Tensor, order: int) -> Tensor:
        return network_jets(self, t, order)

    @torch.no_grad()
    def draw_evenly(self, generator: np.random.Generator) -> None:
        """Draw each weight evenly, within one over the root of its tensor's length."""
        for weight in (self.output, *self.weights, *self.biases):
            spread = len(weight) ** -0.5
            weight.copy_(torch.tensor(generator.uniform(-spread, spread, weight.shape)))

    @torch.no_grad()
    def randomise(self, generator: np.random.Generator) -> None:
        """An arbitrary smooth function. A descent does better from `training.first_weights`."""
        self.draw_evenly(generator)
        self.weights[0].mul_(_RANDOM_SLOPE)
        centres = torch.tensor(generator.uniform(-1, 1, len(self.biases[0])))
        self.biases[0].copy_(self.weights[0][0] * centres)

    def _load_from_state_dict(self, *arguments: Any, **keywords: Any) -> None:
        super()._load_from_state_dict(*arguments, **keywords)
        if not self.activation_code.is_meta:
            self.activation = list(ACTIVATIONS)[int(self.activation_code)]


_PLAIN_FORWARD = Network.forward


def network_jets(network: nn.Module, t: Tensor, order: int) -> Tensor:
    """What `network.forward` gives, and its derivatives in t: [derivative, point]."""
    return joint_jets([network], t, order)[..., 0]


def joint_jets(networks: Sequence[Any], t: Tensor, order: int) -> Tensor:
    """`network_jets` of several networks, [derivative, point, network].

    The paper's networks take the derivatives of a sigmoid from a table, as autograd's formula
    cancels where it is near 1. They are differentiable in the weights either way.
    """
    if not all(isinstance(each, Network) and each.is_sigmoid_layer for each in networks):
        jets = [autograd_jets(partial(_on_column, each), t, order) for each in networks]
        return torch.stack(jets, dim=-1)
    slopes = torch.cat([each.weights[0] for each in networks], dim=1)
    biases = torch.cat([each.biases[0] for each in networks])
    weights, terms = torch.cat([each.output for each in networks]), []
    for derivative, row in enumerate(sigmoid_derivatives(t[:, None] * slopes + biases, order)):
        weights = weights * slopes if derivative else weights
        terms.append(row * weights)
    # A row-by-row sum rounds alike whatever other points are asked for; BLAS does not.
    parts = torch.stack(terms).split([len(each.output) for each in networks], dim=-1)
    return torch.stack([part.sum(-1) for part in parts], dim=-1)


def _on_column(network: nn.Module, t: Tensor) -> Tensor:
    return network(t[:, None])[:, 0]


@dataclass(frozen=True)
class Architecture:
    """The kind of network that a form is made of. The default is the paper's."""

    activation: str = "sigmoid"
    depth: int = 1

    def __post_init__(self) -> None:
        require_choice("network.activation", self.activation, ACTIVATIONS)
        require_count("network.depth", self.depth, 1, MAX_DEPTH)

    def parameter_count(self, widths: Sequence[int]) -> int:
        return sum((before + 1) * after for before, after in pairwise([1, *widths])) + widths[-1]

    def build(self, budget: int) -> Network:
        """The largest network of near-equal layers that has at most `budget` parameters."""
        widths = [1] * self.depth
        while True:
            wider = sorted([min(widths) + 1, *sorted(widths)[1:]], reverse=True)
            if self.parameter_count(wider) > budget:
                return Network(widths, self.activation)
            widths = wider
