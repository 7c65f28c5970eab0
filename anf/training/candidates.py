"""Candidate neurons for a grid: drawing them, and keeping them too smooth to hide between points.

A neuron has poles at centre +- i*pi/slope. The nearer a pole is to the domain, counted in grid
spacings, the more a sum of neurons can do between two points without the loss noticing.
"""

import numpy as np

from anf.arrays import Array
from anf.training.neuron_space import Neurons

# The range of slopes drawn, on the domain mapped to [-1, 1]: from almost a line to a layer of 1%.
GENTLEST, STEEPEST = 0.3, 100.0
# Inside the domain, steeper neurons are too local to be useful at a random place.
STEEPEST_INSIDE = 12.0
# Layers and nearby singularities mostly lie at the ends, so most candidates do.
SHARE_AT_ENDS = 0.6
# The argument of such a neuron at its end: from just past its centre to its exponential tail.
ARGUMENT_AT_END = (-4.5, 1.5)
# Least distance of a pole, in spacings. An end has points on one side only, and needs more: at 10,
# equidistant grids lose up to five digits in the paper's cases.
CLEARANCE_INSIDE, CLEARANCE_AT_ENDS = 10.0, 20.0
# The tail of a neuron beyond the end may fall by this many e-folds in one spacing.
FALL_PER_SPACING = 2.5


def draw_candidates(count: int, grid: Array, generator: np.random.Generator) -> Neurons:
    """`grid` is on [-1, 1]. Each neuron's flat side, near 0, faces the domain."""
    steepest = np.clip(FALL_PER_SPACING / (grid[1] - grid[0]), 2 * GENTLEST, STEEPEST)
    steepness = GENTLEST * (steepest / GENTLEST) ** generator.random(count)
    place = generator.uniform(-1, 1, count)
    inside = place * (1 + 2 / steepness)
    beyond = -generator.uniform(*ARGUMENT_AT_END, count) / steepness
    shortfall = (CLEARANCE_AT_ENDS * (grid[1] - grid[0])) ** 2 - (np.pi / steepness) ** 2
    beyond = np.where(shortfall > 0, np.maximum(beyond, np.sqrt(np.abs(shortfall))), beyond)
    at_end = (generator.random(count) < SHARE_AT_ENDS) | (steepness > STEEPEST_INSIDE)
    centres = np.where(at_end, np.sign(place) * (1 + beyond), inside)
    slopes = np.copysign(steepness, centres)
    return keep_visible(Neurons(slopes, -slopes * centres), grid)


def keep_visible(neurons: Neurons, grid: Array) -> Neurons:
    """Move each neuron's poles away from the nearest end, and off the grid, until clear."""
    centres = -neurons.biases / neurons.slopes
    beyond, height = np.abs(centres) - 1, np.pi / np.abs(neurons.slopes)
    end_spacing = grid[1] - grid[0]
    radius = CLEARANCE_AT_ENDS * end_spacing
    outwards = np.where(beyond > 0, np.maximum(1, radius / np.hypot(beyond, height)), 1)
    spacing = np.interp(centres, (grid[1:] + grid[:-1]) / 2, np.diff(grid))
    inside = np.maximum(CLEARANCE_INSIDE * spacing, np.sqrt(np.maximum(radius**2 - beyond**2, 0)))
    least = np.where(beyond > 0, np.pi * end_spacing / FALL_PER_SPACING, inside)
    height = np.maximum(height * outwards, least)
    centres = np.copysign(1 + beyond * outwards, centres)
    slopes = np.copysign(np.pi / height, neurons.slopes)
    return Neurons(slopes, -slopes * centres)
