"""Building the trial solution of a problem: one form per unknown, `size` parameters in all."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from torch import Tensor, cat, nn

from anf.arrays import Array
from anf.errors import ProblemError, require_count
from anf.forms.network import PARAMETERS_PER_NEURON, Architecture, Network
from anf.forms.neural_form import NeuralForm
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.own_network import OwnNetworks
from anf.problems.problem import Problem

# The dense optimizers hold matrices of this size squared.
MAX_SIZE = 3_000


class Trial(nn.Module):
    """The forms of all unknowns. `penalty` weighs the conditions in the loss, if they need it."""

    def __init__(self, forms: list[NeuralForm], orders: tuple[int, ...], penalty: float) -> None:
        super().__init__()
        self.forms: list[NeuralForm] = nn.ModuleList(forms)  # type: ignore[assignment]
        self.orders = orders
        self.penalty = penalty

    @property
    def size(self) -> int:
        return sum(parameter.numel() for parameter in self.parameters())

    def forward(self, x: Tensor) -> Tensor:
        """The slots of the equations, [slot, point]."""
        return cat(
            [form.jets(x, order) for form, order in zip(self.forms, self.orders, strict=True)]
        )

    @property
    def is_blank(self) -> bool:
        """Whether all weights are zero, as `Recipe.build` leaves them."""
        return not any(parameter.any() for parameter in self.parameters())

    def clear(self) -> None:
        for parameter in self.parameters():
            nn.init.zeros_(parameter)

    def randomise(self, generator: np.random.Generator) -> None:
        """Draw new weights for each `Network`."""
        for network in self.modules():
            if isinstance(network, Network):
                network.randomise(generator)


class Recipe(ABC):
    """One way to make a trial solution meet its conditions."""

    name: ClassVar[str]
    has_match_networks: ClassVar[bool] = False

    @abstractmethod
    def match(self, problem: Problem, unknown: int) -> tuple[BoundaryOperator, Array]:
        """The unknown's operator, and the values that its conditions must take."""

    @property
    def penalty(self) -> float:
        return 0.0

    def build(
        self, problem: Problem, size: int, architecture: Architecture | OwnNetworks | None = None
    ) -> Trial:
        """A trial solution with zero weights, or else with the user's networks, of any size."""
        if problem.parameters or not all(map(math.isfinite, problem.domain)):
            raise ProblemError(
                f"The {self.name} form takes neither unknown parameters nor an infinite domain. "
                "Choose the form piecewise."
            )
        if problem.helpers or problem.stops or problem.equations.jumps:
            raise ProblemError(
                f"The {self.name} form takes no integral, until, impulse, interface or "
                "differentiated code. Choose the form piecewise."
            )
        matches = [self.match(problem, unknown) for unknown in range(len(problem.names))]
        counts = [1 + len(values) * self.has_match_networks for _, values in matches]
        if isinstance(architecture, OwnNetworks):
            groups = architecture.build_all(counts, problem.orders)
        else:
            groups = self._networks(counts, size, architecture or Architecture())
        forms = [
            NeuralForm(problem.domain, operator, values, networks)
            for (operator, values), networks in zip(matches, groups, strict=True)
        ]
        return Trial(forms, problem.orders, self.penalty)

    def _networks(
        self, counts: list[int], size: int, architecture: Architecture
    ) -> list[list[nn.Module]]:
        """`counts[i]` networks for unknown i, which share `size` parameters evenly."""
        smallest = architecture.parameter_count([1] * architecture.depth)
        least = len(counts) * max(counts) * PARAMETERS_PER_NEURON * -(-smallest // 3)
        what = f"The size of the {self.name} form for this problem"
        if require_count(what, size, least, MAX_SIZE) % PARAMETERS_PER_NEURON:
            below = size - size % PARAMETERS_PER_NEURON
            raise ProblemError(
                f"The size counts {PARAMETERS_PER_NEURON} parameters per neuron, so choose "
                f"{below} or {below + PARAMETERS_PER_NEURON}, not {size}."
            )
        shares = _split(size // PARAMETERS_PER_NEURON, len(counts))
        return [
            [architecture.build(PARAMETERS_PER_NEURON * n) for n in _split(share, count)]
            for count, share in zip(counts, shares, strict=True)
        ]


def _split(total: int, parts: int) -> list[int]:
    return [total // parts + (part < total % parts) for part in range(parts)]


@dataclass(frozen=True)
class LinearConditions:
    functionals: Functionals
    values: Array

    @classmethod
    def of(cls, problem: Problem, unknown: int) -> "LinearConditions":
        """The conditions on one unknown, as functionals in t."""
        conditions = problem.conditions
        residuals, partials = conditions.linearise(np.zeros(len(conditions.readings)))
        slots = [reading.slot for reading in conditions.readings]
        owners, orders = problem.layout.owners[slots], problem.layout.derivatives[slots]
        mine = owners == unknown
        rows = partials[:, mine].any(axis=1)
        if not conditions.is_linear or partials[rows][:, ~mine].any():
            raise ProblemError(
                "This form needs linear conditions, each on one unknown. "
                "Choose from the forms: penalty, piecewise."
            )
        left, right = problem.domain
        places = np.array([reading.point for reading in conditions.readings])[mine]
        points, columns = np.unique(2 * (places - left) / (right - left) - 1, return_inverse=True)
        weights = np.zeros((rows.sum(), orders[mine].max(initial=0) + 1, len(points)))
        stretched = partials[rows][:, mine] * (2 / (right - left)) ** orders[mine]
        for order, column, shares in zip(orders[mine], columns, stretched.T, strict=True):
            weights[:, order, column] += shares
        return cls(Functionals(points, weights), 0.0 - residuals[rows])
