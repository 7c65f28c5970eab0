"""The loss and its gradient for forms of sigmoid layers, in closed form."""

import numpy as np

from anf.arrays import Array
from anf.forms.neural_form import NeuralForm
from anf.forms.recipe import Trial
from anf.training.collocation import Collocation
from anf.training.neuron_space import Neurons, NeuronSpace, neuron_spaces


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
    def __init__(self, form: NeuralForm, space: NeuronSpace, start: int) -> None:
        self.space = space
        self._values = form.values
        counts = [len(network.output) for network in form.networks]
        self._main = counts[0]
        self._network_of = np.repeat(np.arange(len(counts)), counts)
        # Each network lists its output weights, its slopes and its biases: [kind, neuron].
        blocks = np.split(start + np.arange(3 * sum(counts)), 3 * np.cumsum(counts)[:-1])
        self.places = np.concatenate([block.reshape(3, -1) for block in blocks], axis=1)

    def forward(self, point: Array, with_gradient: bool) -> Array:
        self._outputs, self._slopes, biases = point[self.places]
        self._table = self.space.table(Neurons(self._slopes, biases), extra_orders=with_gradient)
        main = self.space.readings(self._table)[:, : self._main] @ self._outputs[: self._main]
        self._factors = np.append(1.0, self._values - main)[self._network_of]
        return self.space.jets(self._table, self._outputs * self._factors)

    def backward(self, slot_gradient: Array) -> Array:
        space, count = self.space, len(self._outputs)
        functions = np.concatenate([self._table[:-1], space.hidden_table(self._table)], axis=2)
        readings = space.readings(functions)
        adjoint = slot_gradient * space.stretch
        on_bare = (adjoint[:, None] @ functions[:, : space.count]).sum(axis=(0, 1))
        on_polynomials = (adjoint[:, None] @ space.polynomials).sum(axis=(0, 1))
        effects = (on_bare - on_polynomials @ readings).reshape(3, count)
        # The main network also acts through the gaps, which scale the match networks.
        by_gap = np.bincount(self._network_of, effects[0] * self._outputs, len(self._values) + 1)
        effects *= self._factors
        effects[:, : self._main] -= (by_gap[1:] @ readings).reshape(3, count)[:, : self._main]
        effects[1:] *= self._outputs / self._slopes
        return effects
