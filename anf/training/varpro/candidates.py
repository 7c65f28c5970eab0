"""Candidate neurons, on the domain mapped to [-1, 1]. Each one's flat side faces the middle."""

import numpy as np

from anf.arrays import Array
from anf.training.neuron_space import Neurons
from anf.training.varpro.clearance import Clearance

# The range of slopes drawn: from almost a line to a layer of 1%.
GENTLEST, STEEPEST = 0.3, 100.0
# Inside the domain, steeper neurons are too local to be useful at a random place.
STEEPEST_INSIDE = 12.0
# Layers and nearby singularities mostly lie at the ends, so most candidates do.
SHARE_AT_ENDS = 0.6
# The argument of such a neuron at its end: from just past its centre to its exponential tail.
ARGUMENT_AT_END = (-4.5, 1.5)
# Below this slope, the candidates for a smooth solution already cover the inside of the domain.
_LEAST_STEEP = 2.0
# Steep candidates reach this share of the slope allowed, and tuning steepens those that need it.
# At the limit itself they fit the points and not the solution, which costs up to four digits.
_STEEP_SHARE = 0.45
# Neighbours in a row then overlap enough to fit a smooth function to about ten digits.
_ROW_SLOPE_PER_NEURON = 0.25


def draw_candidates(count: int, clearance: Clearance, generator: np.random.Generator) -> Neurons:
    """Neurons for a solution that is smooth inside the domain, but may be steep at its ends."""
    steepest = np.clip(clearance.steepest_tail, 2 * GENTLEST, STEEPEST)
    steepness = GENTLEST * (steepest / GENTLEST) ** generator.random(count)
    place = generator.uniform(-1, 1, count)
    inside = place * (1 + 2 / steepness)
    beyond = -generator.uniform(*ARGUMENT_AT_END, count) / steepness
    shortfall = clearance.end_radius**2 - (np.pi / steepness) ** 2
    beyond = np.where(shortfall > 0, np.maximum(beyond, np.sqrt(np.abs(shortfall))), beyond)
    at_end = (generator.random(count) < SHARE_AT_ENDS) | (steepness > STEEPEST_INSIDE)
    centres = np.where(at_end, np.sign(place) * (1 + beyond), inside)
    return clearance.enforce(_centred(centres, steepness))


def even_row(count: int, clearance: Clearance) -> Neurons:
    """Equal neurons at Chebyshev points, which together can follow a feature at any place."""
    centres = -np.cos(np.pi * (np.arange(count) + 0.5) / count)
    return clearance.enforce(_centred(centres, np.full(count, _ROW_SLOPE_PER_NEURON * count)))


def draw_steep(count: int, clearance: Clearance, generator: np.random.Generator) -> Neurons:
    """Neurons for a front, a peak or a corner at any place inside the domain."""
    centres = generator.uniform(-1, 1, count)
    steepest = np.minimum(_STEEP_SHARE * clearance.steepest(centres), STEEPEST)
    steepness = _LEAST_STEEP * (steepest / _LEAST_STEEP) ** generator.random(count)
    return clearance.enforce(_centred(centres, steepness))


def joined(*groups: Neurons) -> Neurons:
    """One layer of all the groups' neurons."""
    return Neurons(*(np.concatenate(parts) for parts in zip(*groups, strict=True)))


def _centred(centres: Array, steepness: Array) -> Neurons:
    slopes = np.copysign(steepness, centres)
    return Neurons(slopes, -slopes * centres)
