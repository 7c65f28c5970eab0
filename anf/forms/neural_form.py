"""The paper's trial solution for one unknown, on the whole domain."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from anf.arrays import Array
from anf.errors import ProblemError
from anf.forms.closed_form import ClosedForm
from anf.forms.form import Form
from anf.forms.network import Network, joint_jets
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.tables import like
from anf.tensors import as_array

# Each panel then spans a rise of 4 in the argument of the steepest trained neuron, or less.
_PANELS = 256


class NeuralForm(Form):
    """Psi = N + sum_j g_j (p_j + (1 - P0) N_j), with the gaps g_j = xi_j - B_j N.

    It meets B_j Psi = xi_j whatever the weights. `networks` holds N and then the match networks
    N_j, each a module from [n, 1] to [n, 1]. A rigid form has no N_j, and a bare network has no
    conditions either. The domain, the B_j, the p_j and the xi_j are buffers.
    """

    ends: Tensor
    condition_points: Tensor
    condition_weights: Tensor
    condition_values: Tensor
    polynomials: Tensor

    def __init__(
        self,
        domain: tuple[float, float],
        operator: BoundaryOperator,
        values: Array,
        networks: Sequence[nn.Module],
    ) -> None:
        super().__init__()
        buffers = {
            "ends": domain,
            "condition_points": operator.functionals.points,
            "condition_weights": operator.functionals.weights,
            "condition_values": values,
            "polynomials": operator.coefficients,
        }
        for name, numbers in buffers.items():
            self.register_buffer(name, torch.tensor(np.array(numbers, dtype=np.float64)))
        self._origin = operator.origin
        # Typed for the solvers that take nothing but sigmoid layers.
        self.networks: Sequence[Network] = nn.ModuleList(networks)  # type: ignore[assignment]

    @property
    def domain(self) -> tuple[float, float]:
        left, right = self.ends.tolist()
        return left, right

    @property
    def interval(self) -> tuple[float, float]:
        return self.domain

    @property
    def stretch(self) -> float:
        """dt/dx"""
        left, right = self.domain
        return 2 / (right - left)

    @property
    def operator(self) -> BoundaryOperator:
        """On arrays."""
        return self._operator(as_array)

    @property
    def values(self) -> Array:
        return as_array(self.condition_values)

    @property
    def has_plain_networks(self) -> bool:
        return all(isinstance(network, Network) and network.is_plain for network in self.networks)

    @property
    def has_sigmoid_layers(self) -> bool:
        return self.has_plain_networks and all(net.is_sigmoid_layer for net in self.networks)

    def to_reference(self, x: Tensor | Array) -> Tensor | Array:
        left, right = self.ends if isinstance(x, Tensor) else self.domain
        return 2 * (x - left) / (right - left) - 1

    def jets(self, x: Tensor, order: int) -> Tensor:
        """Psi and its derivatives in x, [derivative, point]."""
        t = torch.as_tensor(self.to_reference(x))
        polynomials = self._operator(torch.as_tensor).polynomials(t, order)
        table, readings, factors = self._read_networks(t, order)
        # Projecting each network first keeps the conditions exact where the weights are large.
        projected = table - (polynomials[..., None] * readings).sum(-2)
        jets = (polynomials * self.condition_values).sum(-1) + (projected * factors).sum(-1)
        return jets * (2 / self.ends.diff()) ** like(np.arange(order + 1.0)[:, None], t)

    def derivative(self, x: Tensor, order: int) -> Tensor:
        return self.jets(x, order)[order]

    def gaps(self) -> Tensor:
        return self.condition_values - self._read_networks(self.ends[:0], 0)[1][:, 0]

    def panels(self) -> Array:
        return np.linspace(*self.domain, _PANELS + 1)

    @torch.no_grad()
    def closed_form(self) -> ClosedForm:
        if not self.has_sigmoid_layers:
            raise ProblemError("Only forms made of one sigmoid layer can be exported as a formula.")
        _, readings, factors = map(as_array, self._read_networks(self.ends[:0], 0))
        scaled = zip(factors, self.networks, strict=True)
        return ClosedForm(
            knots=np.array(self.domain),
            polynomials=(self.operator.coefficients @ (self.values - readings @ factors))[None],
            weights=np.concatenate([f * as_array(network.output) for f, network in scaled])[None],
            slopes=as_array(torch.cat([network.weights[0][0] for network in self.networks])),
            biases=as_array(torch.cat([network.biases[0] for network in self.networks])),
        )

    def _operator(self, convert: Callable[[Tensor], Any]) -> BoundaryOperator:
        functionals = Functionals(convert(self.condition_points), convert(self.condition_weights))
        return BoundaryOperator(functionals, convert(self.polynomials), self._origin)

    def _read_networks(self, t: Tensor, order: int) -> tuple[Tensor, Tensor, Tensor]:
        """The networks at t [derivative, point, network], B_j of each, and their factors 1, g_j."""
        functionals = self._operator(torch.as_tensor).functionals
        points, highest = torch.cat([t, self.condition_points]), max(order, functionals.order)
        table = joint_jets(self.networks, points, highest)
        readings = functionals.read(table[:, len(t) :])
        gaps = self.condition_values - readings[:, 0]
        factors = torch.cat([gaps.new_ones(1), gaps])[: len(self.networks)]
        return table[: order + 1, : len(t)], readings, factors
