"""Keeping neurons too smooth to hide between the points of a grid.

A neuron has poles at centre +- i*pi/slope. The nearer a pole is to the domain, counted in grid
spacings, the more a sum of neurons can do between two points without the loss noticing.
"""

import numpy as np

from anf.arrays import Array
from anf.training.neuron_space import Neurons

# Least distance of a pole from the inside of the domain, in spacings. The wide one is safe even
# for an equation that amplifies what the grid misses. The close one admits a front whose rise from
# 10% to 90% spans four spacings.
WIDE, CLOSE = 10.0, 3.0
# An end has points on one side only, and needs more: at 10, equidistant grids lose up to five
# digits in the paper's cases.
_AT_ENDS = 20.0
# The tail of a neuron beyond the end may fall by this many e-folds in one spacing.
_FALL_PER_SPACING = 2.5


class Clearance:
    """The neurons that a grid on [-1, 1] can see, with poles `inside` spacings or more from it."""

    def __init__(self, grid: Array, inside: float) -> None:
        spacings = np.diff(grid)
        self._midpoints, self._heights = (grid[1:] + grid[:-1]) / 2, inside * spacings
        self.end_radius = _AT_ENDS * spacings[0]
        self.steepest_tail = _FALL_PER_SPACING / spacings[0]

    def steepest(self, centres: Array) -> Array:
        """The greatest slope of a neuron at each of these centres inside the domain."""
        round_end = np.sqrt(np.maximum(self.end_radius**2 - (np.abs(centres) - 1) ** 2, 0))
        return np.pi / np.maximum(np.interp(centres, self._midpoints, self._heights), round_end)

    def enforce(self, neurons: Neurons) -> Neurons:
        """Move each neuron's poles away from the nearest end, and off the grid, until clear."""
        centres, steepness = -neurons.biases / neurons.slopes, np.abs(neurons.slopes)
        beyond = np.abs(centres) - 1
        outside = beyond > 0
        outwards = np.maximum(1, outside * self.end_radius / np.hypot(beyond, np.pi / steepness))
        most = np.where(outside, self.steepest_tail, self.steepest(centres))
        slopes = np.copysign(np.minimum(steepness / outwards, most), neurons.slopes)
        return Neurons(slopes, -slopes * np.copysign(1 + beyond * outwards, centres))
