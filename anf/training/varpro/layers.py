"""A fixed hidden layer for each unknown, and Newton's method on its output weights."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from anf.arrays import TINY, Array
from anf.numerics.newton import Newton
from anf.numerics.ridge import Ridge
from anf.training.collocation import Collocation, Linearisation
from anf.training.neuron_space import Neurons, NeuronSpace
from anf.training.varpro.response import Response

# The paper's cases need 5 to 15 steps.
_NEWTON_STEPS = 40
# A step changes the solution by at most this share of its size. Descent on the loss instead
# settles on functions with a small residual that are far from any solution.
_LONGEST_STEP = 0.5
# Lets the first step leave a start that is zero.
_LEAST_SIZE = 0.1
# The step after one this short is accurate to its square.
_SHORT_STEP = 1e-5


@dataclass(frozen=True)
class Expansion:
    """The equation linearised at some slots: residuals = columns @ weights - target."""

    slots: Array
    linearisation: Linearisation
    target: Array
    spaces: list[NeuronSpace]

    @classmethod
    def at(cls, slots: Array, spaces: list[NeuronSpace], collocation: Collocation) -> "Expansion":
        linearisation = collocation.linearise(slots)
        offset = slots - np.concatenate([space.base for space in spaces])
        image = linearisation.apply(slice(0, len(slots)), offset[..., None])[:, 0]
        return cls(slots, linearisation, image - linearisation.residuals, spaces)

    def moved_to(self, slots: Array) -> "Expansion":
        """The same equation linearised at other slots."""
        return self.at(slots, self.spaces, self.linearisation.collocation)

    @cached_property
    def term_size(self) -> float:
        """The size of the terms that cancel in the residuals, which sets their round-off."""
        partials = self.linearisation.partials
        terms = np.abs(partials * self.slots[:, : partials.shape[2]]).sum(axis=1)
        return float(np.linalg.norm(terms))

    @property
    def relative_residual(self) -> float:
        """The share of the terms that fails to cancel; infinite where the equation is undefined."""
        share = self.linearisation.loss**0.5 / (self.term_size + TINY)
        return share if np.isfinite(share) else np.inf

    @cached_property
    def responses(self) -> list[Response]:
        return [Response(space, self.linearisation) for space in self.spaces]


class Layers:
    """The weights of all unknowns are one vector."""

    def __init__(
        self, spaces: list[NeuronSpace], neurons: list[Neurons], extra_orders: int = 0
    ) -> None:
        self.spaces = spaces
        self.neurons = neurons
        self.counts = [len(layer.slopes) for layer in neurons]
        self.tables = [s.table(n, extra_orders) for s, n in zip(spaces, neurons, strict=True)]

    def split(self, vector: Array, per_neuron: int = 1) -> list[Array]:
        ends = accumulate((per_neuron * count for count in self.counts), initial=0)
        return [vector[start:end] for start, end in pairwise(ends)]

    def slots(self, weights: Array) -> Array:
        parts = zip(self.spaces, self.tables, self.split(weights), strict=True)
        return np.concatenate([space.jets(table, share) for space, table, share in parts])

    def blocks(self, at: Expansion) -> list[Array]:
        """For each unknown, how the residuals answer to its neurons: [residual, neuron]."""
        return [r.columns(table) for r, table in zip(at.responses, self.tables, strict=True)]

    def ridge(self, at: Expansion, strength: float) -> Ridge:
        return Ridge(np.concatenate(self.blocks(at), axis=1), strength)

    def newton(
        self,
        collocation: Collocation,
        weights: Array,
        strength: float,
        steps: int = _NEWTON_STEPS,
        tolerance: float = _SHORT_STEP,
    ) -> tuple[Array, Expansion]:
        """Step-limited Newton from the given weights, until a step is shorter than `tolerance`."""
        start = weights, Expansion.at(self.slots(weights), self.spaces, collocation)
        method = _LimitedNewton(self, collocation, strength, tolerance)
        return method.run(start, 1 if collocation.problem.is_linear else steps)[0]


# Output weights with the equation linearised there, and a change of them with its relative length.
_Point = tuple[Array, Expansion]
_Step = tuple[Array, float]


@dataclass
class _LimitedNewton(Newton[_Point, _Step]):
    layers: Layers
    collocation: Collocation
    strength: float
    tolerance: float
    _length = np.inf

    def step(self, point: _Point) -> _Step | None:
        # The short step is taken like any other, since its end is wanted linearised.
        if not self._length > self.tolerance:
            return None
        (weights, at), layers = point, self.layers
        values = self.collocation.problem.layout.unknown_values
        goal = layers.ridge(at, self.strength).solve(at.target)
        size = max(np.abs(at.slots[values]).max(), _LEAST_SIZE)
        self._length = np.abs(layers.slots(goal)[values] - at.slots[values]).max() / size
        return np.nan_to_num(goal - weights), self._length

    def is_last(self, point: _Point, step: _Step) -> bool:
        return False

    def dampings(self, point: _Point, step: _Step) -> list[float]:
        is_linear = self.collocation.problem.is_linear
        share = 1.0 if is_linear else min(1.0, _LONGEST_STEP / (step[1] + TINY))
        # A step that leaves the region where the equation is defined is shortened.
        return [shrink * share for shrink in (1, 1e-1, 1e-2)]

    def trial(self, point: _Point, step: _Step, damping: float) -> _Point | None:
        weights = point[0] + damping * step[0]
        at = Expansion.at(self.layers.slots(weights), self.layers.spaces, self.collocation)
        return (weights, at) if np.isfinite(at.target).all() else None
