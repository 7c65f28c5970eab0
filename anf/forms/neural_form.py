"""The paper's trial solution for one unknown, on the whole domain."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from anf.arrays import Array
from anf.errors import ProblemError
from anf.forms.form import ClosedForm, Form
from anf.forms.network import Network
from anf.forms.operator import BoundaryOperator
from anf.forms.tables import like

# Each panel then spans a rise of 4 in the argument of the steepest trained neuron, or less.
_PANELS = 256


class NeuralForm(Form):
    """Psi = N + sum_j g_j (p_j + (1 - P0) N_j), with the gaps g_j = xi_j - B_j N.

    It meets B_j Psi = xi_j whatever the weights. `networks` holds N and then the match networks
    N_j. A rigid form has no N_j, and a bare network has no conditions either.
    """

    def __init__(
        self,
        domain: tuple[float, float],
        operator: BoundaryOperator,
        values: Array,
        networks: Sequence[Network],
    ) -> None:
        super().__init__()
        self.domain = domain
        self.operator = operator
        self.values = values
        self.networks: Sequence[Network] = nn.ModuleList(networks)  # type: ignore[assignment]
        # dt/dx
        self.stretch = 2 / (domain[1] - domain[0])

    @property
    def interval(self) -> tuple[float, float]:
        return self.domain

    @property
    def has_sigmoid_layers(self) -> bool:
        return all(network.is_sigmoid_layer for network in self.networks)

    def to_reference(self, x: Tensor | Array) -> Tensor | Array:
        return 2 * (x - self.domain[0]) / (self.domain[1] - self.domain[0]) - 1

    def jets(self, x: Tensor, order: int) -> Tensor:
        """Psi and its derivatives in x, [derivative, point]."""
        t = torch.as_tensor(self.to_reference(x))
        polynomials = self.operator.polynomials(t, order)
        readings, gaps = self._readings_and_gaps()
        table = torch.stack([network.jets(t, order) for network in self.networks], dim=-1)
        # Projecting each network first keeps the conditions exact where the weights are large.
        projected = table - (polynomials[..., None] * readings).sum(-2)
        factors = torch.cat([gaps.new_ones(1), gaps])[: len(self.networks)]
        jets = (polynomials * like(self.values, x)).sum(-1) + (projected * factors).sum(-1)
        return jets * like(self.stretch ** np.arange(order + 1.0)[:, None], x)

    def derivative(self, x: Tensor, order: int) -> Tensor:
        return self.jets(x, order)[order]

    def gaps(self) -> Tensor:
        return self._readings_and_gaps()[1]

    def panels(self) -> Array:
        return np.linspace(*self.domain, _PANELS + 1)

    @torch.no_grad()
    def closed_form(self) -> ClosedForm:
        if not self.has_sigmoid_layers:
            raise ProblemError("Only forms made of one sigmoid layer can be exported as a formula.")
        readings, gaps = (part.numpy() for part in self._readings_and_gaps())
        factors = np.append(1.0, gaps)[: len(self.networks)]
        scaled = zip(factors, self.networks, strict=True)
        return ClosedForm(
            knots=np.array(self.domain),
            polynomials=(self.operator.coefficients @ (self.values - readings @ factors))[None],
            weights=np.concatenate([f * net.output.detach().numpy() for f, net in scaled])[None],
            slopes=torch.cat([network.weights[0][0] for network in self.networks]).numpy(),
            biases=torch.cat([network.biases[0] for network in self.networks]).numpy(),
        )

    def _readings_and_gaps(self) -> tuple[Tensor, Tensor]:
        functionals = self.operator.functionals
        points = like(functionals.points, self.networks[0].output.data)
        table = torch.stack([net.jets(points, functionals.order) for net in self.networks], dim=-1)
        readings = functionals.read(table)
        return readings, like(self.values, points) - readings[:, 0]
