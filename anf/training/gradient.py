"""The loss and its gradient for forms of sigmoid layers, in closed form.

With s_d the d-th derivative of the sigmoid at w t + b, a neuron's d-th derivative in t is w^d s_d.
No table of neurons is ever projected: each is only multiplied by vectors, from either side.
"""

import numpy as np

from anf.arrays import Array
from anf.forms.neural_form import NeuralForm
from anf.forms.recipe import Trial
from anf.forms.tables import sigmoid_derivatives
from anf.training.collocation import Collocation
from anf.training.neuron_space import NeuronSpace, neuron_spaces


class ClosedFormGradient:
    """Takes and gives vectors in the order of `trial.parameters()`."""

    def __init__(self, trial: Trial, collocation: Collocation) -> None:
        self._collocation = collocation
        self._unknowns: list[_Unknown] = []
        start = 0
        for form, space in zip(trial.forms, neuron_spaces(trial, collocation), strict=True):
            self._unknowns.append(_Unknown(form, space, start))
            start += self._unknowns[-1].places.size

    def __call__(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        slots = np.concatenate([u.forward(point, with_gradient) for u in self._unknowns])
        linearisation = self._collocation.linearise(slots)
        gradient = np.zeros(len(point))
        if with_gradient:
            adjoint = linearisation.slot_gradient()
            for unknown in self._unknowns:
                gradient[unknown.places] = unknown.backward(adjoint[unknown.space.slots])
        return linearisation.loss, gradient


class _Unknown:
    """One form. Its points are those of the loss, followed by those that its conditions read."""

    def __init__(self, form: NeuralForm, space: NeuronSpace, start: int) -> None:
        self.space = space
        self._values = form.values
        counts = [len(network.output) for network in form.networks]
        self._main = counts[0]
        self._network_of = np.repeat(np.arange(len(counts)), counts)
        # Each network lists its output weights, its slopes and its biases: [kind, neuron].
        blocks = np.split(start + np.arange(3 * sum(counts)), 3 * np.cumsum(counts)[:-1])
        self.places = np.concatenate([block.reshape(3, -1) for block in blocks], axis=1)
        self._orders = np.arange(space.order + 1.0)[:, None]
        # The factors t and 1 of a slope and a bias, [2, point].
        self._inputs = np.stack([space.t, np.ones_like(space.t)])
        # B_j as a matrix on the flattened [derivative, point of a condition].
        width = len(self._orders) * (len(space.t) - space.count)
        self._reads = space.operator.functionals.read(
            np.eye(width).reshape(len(self._orders), len(space.t) - space.count, width)
        )
        self._polynomials = space.polynomials.reshape(space.base.size, len(self._values))

    def forward(self, point: Array, with_gradient: bool) -> Array:
        """The slots [derivative, point]."""
        space, count = self.space, self.space.count
        weights = point[self.places]
        self._outputs, self._slopes = weights[0], weights[1]
        arguments = self._inputs.T @ weights[1:]
        self._sigmoids = sigmoid_derivatives(arguments, space.order + with_gradient)
        self._powers = self._slopes**self._orders
        gaps = self._values - self._read(self._sum(self._outputs, self._main, count))
        self._factors = np.concatenate([[1.0], gaps])[self._network_of]
        bare = self._sum(self._outputs * self._factors, None, 0)
        matched = self._polynomials @ (self._values - self._read(bare[:, count:]))
        return (bare[:, :count] + matched.reshape(-1, count)) * space.stretch

    def backward(self, slot_gradient: Array) -> Array:
        """The gradient [kind, neuron], from that in the slots of the last `forward`."""
        main = self._main
        inside = slot_gradient * self.space.stretch
        at_conditions = self._unread(-inside.ravel() @ self._polynomials)
        effects = self._effects(np.concatenate([inside, at_conditions], axis=1), None, 0)
        by_gap = np.bincount(self._network_of, effects[0] * self._outputs)[1:]
        if len(by_gap):
            # The main network also acts through the gaps, which scale the match networks.
            effects *= self._factors
            effects[:, :main] -= self._effects(self._unread(by_gap), main, self.space.count)
        effects[1:] *= self._outputs
        return effects

    def _sum(self, weights: Array, neurons: int | None, first: int) -> Array:
        """The first neurons' weighted sum [derivative, point], from the point `first` on."""
        pairs = zip(self._sigmoids, self._powers * weights, strict=False)
        return np.array([table[first:, :neurons] @ scaled[:neurons] for table, scaled in pairs])

    def _effects(self, adjoint: Array, neurons: int | None, first: int) -> Array:
        """The transpose of `_sum`: its gradient in each weight, slope and bias, at weight 1."""
        tables = [table[first:, :neurons] for table in self._sigmoids]
        powers, inputs = self._powers[:, :neurons], self._inputs[:, first:]
        effects = np.zeros((3, powers.shape[1]))
        for order, row in enumerate(adjoint):
            plain = row @ tables[order]
            effects[0] += powers[order] * plain
            effects[1:] += powers[order] * ((inputs * row) @ tables[order + 1])
            if order:
                effects[1] += order * powers[order - 1] * plain
        return effects

    def _read(self, at_conditions: Array) -> Array:
        return self._reads @ at_conditions.ravel()

    def _unread(self, per_condition: Array) -> Array:
        return (per_condition @ self._reads).reshape(len(self._orders), -1)
