"""The network N(t) inside a form. Its input is the domain mapped to [-1, 1]."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from anf.errors import require_choice, require_count
from anf.forms.tables import neuron_table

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


def autograd_jets(function: Callable[[Tensor], Tensor], x: Tensor, order: int) -> Tensor:
    """A pointwise function and its derivatives [derivative, point], by autograd."""
    keep_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        x = x if x.requires_grad else x.detach().requires_grad_()
        rows = [function(x)]
        for _ in range(order):
            rows.append(torch.autograd.grad(rows[-1].sum(), x, create_graph=True)[0])
        jets = torch.stack(rows)
    return jets if keep_graph else jets.detach()


class Network(nn.Module):
    """Hidden layers of the given widths, then a weighted sum without bias."""

    def __init__(self, widths: Sequence[int], activation: str = "sigmoid") -> None:
        super().__init__()
        self.activation = activation
        shapes = list(pairwise([1, *widths]))
        self.weights = nn.ParameterList(torch.zeros(s, dtype=torch.float64) for s in shapes)
        self.biases = nn.ParameterList(torch.zeros(w, dtype=torch.float64) for w in widths)
        self.output = nn.Parameter(torch.zeros(widths[-1], dtype=torch.float64))

    @property
    def is_sigmoid_layer(self) -> bool:
        return self.activation == "sigmoid" and len(self.weights) == 1

    def forward(self, t: Tensor) -> Tensor:
        signal = t[..., None]
        for weight, bias in zip(self.weights, self.biases, strict=True):
            signal = ACTIVATIONS[self.activation](signal @ weight + bias)
        return signal @ self.output

    def jets(self, t: Tensor, order: int) -> Tensor:
        if not self.is_sigmoid_layer:
            return autograd_jets(self, t, order)
        # A row-by-row sum rounds alike whatever other points are asked for; BLAS does not.
        return (neuron_table(t, self.weights[0][0], self.biases[0], order) * self.output).sum(-1)

    def randomise(self, generator: np.random.Generator) -> None:
        with torch.no_grad():
            for parameter in self.parameters():
                spread = len(parameter) ** -0.5
                parameter.copy_(torch.tensor(generator.uniform(-spread, spread, parameter.shape)))
            self.weights[0].mul_(_RANDOM_SLOPE)
            self.biases[0].copy_(
                self.weights[0][0] * torch.tensor(generator.uniform(-1, 1, len(self.biases[0])))
            )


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
