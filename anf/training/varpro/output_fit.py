"""The best output weights for a hidden layer, and how their misfit changes with that layer.

A step has two coordinates per neuron. One is the log of a factor on its slope, applied about its
pivot. The other shifts its argument. Each layer's steepenings come first, then its shifts.
"""

from functools import cached_property

import numpy as np

from anf.arrays import TINY, Array
from anf.numerics.ridge import RIDGE
from anf.training.neuron_space import Neurons
from anf.training.varpro.layers import Expansion, Layers

# A shift of the argument changes a neuron less than the same step in the log of its slope.
_SHIFT_UNIT = 3.0
# Single steps succeed at a damping of a few times the misfit's length. Some tens of them go as far
# as one step at this multiple of it.
_REACH_DAMPING = 0.1


class OutputFit:
    """Least squares A c = target in the output weights c, against a linearised equation.

    `misfit` is what is left of the target, in coordinates beside the columns of A.
    """

    def __init__(self, neurons: list[Neurons], at: Expansion) -> None:
        # Each derivative in a neuron's slope or bias takes one more derivative in t.
        self.layers = Layers(at.spaces, neurons, extra_orders=2)
        self.expansion = at
        self.ridge = self.layers.ridge(at, RIDGE)
        self.weights, self.misfit = self.ridge.refine(self.ridge.solve(at.target), at.target)
        self.loss = float(self.misfit @ self.misfit)

    @property
    def relative_misfit(self) -> float:
        """The share of the equation's terms that fails to cancel."""
        return self.loss**0.5 / (self.expansion.term_size + TINY)

    @property
    def reach_damping(self) -> float:
        """The damping under which one linear step stands for what a spell of tuning can do."""
        return _REACH_DAMPING * self.loss**0.5

    @cached_property
    def jacobian(self) -> Array:
        """Kaufman's Jacobian, [misfit, coordinate]: a step takes its image off the misfit."""
        return self.ridge.beside(self.motions)

    @cached_property
    def motions(self) -> Array:
        """The derivatives of A c at fixed weights, [residual, coordinate]."""
        return self._column_derivatives * self._per_coordinate(self.weights)

    def curvature(self, step: Array) -> Array:
        """The second derivative of the fitted part along a step, in the coordinates of `misfit`.

        That is A'' c + 2 A' c', where the weights change by c' to stay the best ones.
        """
        layers = self.layers
        change = self._per_coordinate(-self.ridge.solve(self.motions @ step))
        total = 2 * (self._column_derivatives @ (step * change))
        shares, weights = layers.split(step, 2), layers.split(self.weights)
        for unknown, response in enumerate(self.expansion.responses):
            bend = self._second_derivative(unknown, shares[unknown], weights[unknown])
            total += response.columns(bend[..., None])[:, 0]
        return self.ridge.beside(total[:, None])[:, 0]

    def moved(self, step: Array) -> list[Neurons]:
        """The neurons after a step."""
        result = []
        shares = self.layers.split(step, 2)
        for neurons, pivots, share in zip(self.layers.neurons, self._pivots, shares, strict=True):
            steepening, shift = share.reshape(2, -1)
            slopes = neurons.slopes * np.exp(steepening)
            biases = neurons.biases + (neurons.slopes - slopes) * pivots
            result.append(Neurons(slopes, biases + _SHIFT_UNIT * shift))
        return result

    @cached_property
    def _pivots(self) -> list[Array]:
        """The point of the domain nearest each centre: the place where the neuron does its work."""
        return [(-layer.biases / layer.slopes).clip(-1, 1) for layer in self.layers.neurons]

    @cached_property
    def _column_derivatives(self) -> Array:
        """The derivative of each neuron's column in each of its two coordinates."""
        layers, blocks = self.layers, []
        for unknown, response in enumerate(self.expansion.responses):
            table, space = layers.tables[unknown], layers.spaces[unknown]
            # Steepening changes a neuron f by (t - pivot) f', and a shift by f' / slope.
            steepened = table[1:-1] * (space.t[:, None] - self._pivots[unknown])
            for order in range(1, space.order + 1):
                steepened[order] += order * table[order]
            shifted = response.columns(table[1:]) * (_SHIFT_UNIT / layers.neurons[unknown].slopes)
            blocks += [response.columns(steepened), shifted]
        return np.concatenate(blocks, axis=1)

    def _second_derivative(self, unknown: int, step: Array, weights: Array) -> Array:
        """Of one network along its step, at fixed weights: [derivative in t, point].

        For a neuron f that is (a t + v)^2 f'' + a^2 (t - pivot) f', where a is its steepening and
        a t + v the speed at which the step slides t. Leibniz's rule gives the derivatives in t.
        """
        space, pivots = self.layers.spaces[unknown], self._pivots[unknown]
        a, shift = step.reshape(2, -1)
        v = _SHIFT_UNIT * shift / self.layers.neurons[unknown].slopes - a * pivots
        factors = np.array([a * a, 2 * a * v, v * v, a * a * pivots]) * weights
        aa, av, vv, pivoted = (self.layers.tables[unknown] @ factors.T).transpose(2, 0, 1)
        t, d = space.t, np.arange(space.order + 1.0)[:, None]
        two_up = (aa[2:] * t + av[2:]) * t + vv[2:]
        one_up = (2 * d + 1) * t * aa[1:-1] + d * av[1:-1] - pivoted[1:-1]
        return two_up + one_up + d * d * aa[:-2]

    def _per_coordinate(self, per_neuron: Array) -> Array:
        return np.concatenate([share for share in self.layers.split(per_neuron) for _ in range(2)])
