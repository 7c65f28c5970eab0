"""A form of sigmoid layers as an affine function of output weights, in closed form.

Every form equals  sum_j xi_j p_j + (1 - P0) sum_k c_k sigmoid(w_k t + b_k).  For the main network
c_k is the output weight, and for match network j it is the output weight times the gap g_j.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch

from anf.arrays import Array, Indices
from anf.forms.neural_form import NeuralForm
from anf.forms.operator import BoundaryOperator
from anf.forms.recipe import Trial
from anf.forms.tables import neuron_table
from anf.training.collocation import Collocation, Linearisation


class Neurons(NamedTuple):
    slopes: Array
    biases: Array

    def take(self, chosen: Indices) -> "Neurons":
        return Neurons(self.slopes[chosen], self.biases[chosen])


@dataclass(frozen=True)
class NeuronSpace:
    """One unknown's functions at some points. Tables are [derivative in t, point, function]."""

    operator: BoundaryOperator
    slots: slice
    # The points in t, followed by the operator's own.
    t: Array
    # The p_j, and the slots when all weights are zero.
    polynomials: Array
    base: Array
    # Turns derivatives in t into derivatives in x, [derivative, 1].
    stretch: Array

    @classmethod
    def of(cls, form: NeuralForm, slots: slice, points: Array) -> "NeuronSpace":
        t = np.asarray(form.to_reference(points))
        stretch = form.stretch ** np.arange(float(slots.stop - slots.start))[:, None]
        polynomials = form.operator.polynomials(t, len(stretch) - 1)
        base = polynomials @ form.values * stretch
        t = np.append(t, form.operator.functionals.points)
        return cls(form.operator, slots, t, polynomials, base, stretch)

    @property
    def order(self) -> int:
        return len(self.base) - 1

    @property
    def count(self) -> int:
        return self.base.shape[1]

    def table(self, neurons: Neurons, extra_orders: int = 0) -> Array:
        return neuron_table(self.t, *neurons, self.order + extra_orders)

    def hidden_table(self, table: Array) -> Array:
        """The neurons' derivatives in their slopes and then their biases, each times the slope.

        `table` needs one extra order, as a derivative in the bias is the next one in t.
        """
        orders = np.arange(self.order + 1.0)[:, None, None]
        by_slope = table[1:] * self.t[:, None] + table[:-1] * orders
        return np.concatenate([by_slope, table[1:]], axis=2)

    def readings(self, table: Array) -> Array:
        return self.operator.functionals.read(table[:, self.count :])

    def project(self, table: Array) -> Array:
        inside, at_points = table[: self.order + 1, : self.count], table[:, self.count :]
        return self.operator.project(self.polynomials, inside, at_points)

    def jets(self, table: Array, weights: Array) -> Array:
        """The form's slots, for the given weights on the table's neurons."""
        network = (table[: self.order + 1] @ weights)[..., None]
        return self.base + self.project(network)[..., 0] * self.stretch

    def columns(self, linearisation: Linearisation, table: Array) -> Array:
        """How the residuals answer to each function of the table, once projected."""
        return linearisation.apply(self.slots, self.project(table) * self.stretch[..., None])


def slots_of(trial: Trial, x: Array) -> Array:
    """What the equations read of the trial at x, [slot, point]."""
    with torch.no_grad():
        return trial(torch.tensor(x)).numpy()


def neuron_spaces(trial: Trial, collocation: Collocation) -> list[NeuronSpace]:
    pairs = zip(trial.forms, collocation.problem.layout.of_unknown, strict=True)
    return [NeuronSpace.of(form, slots, collocation.points) for form, slots in pairs]
