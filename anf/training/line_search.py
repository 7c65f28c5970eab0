"""A line search for a step that meets the weak Wolfe conditions."""

import math
from collections.abc import Callable
from typing import NamedTuple

# Powell's constants: a step must gain this share of what the first slope promises, and the slope
# must have flattened to that share of the first one.
SUFFICIENT_GAIN, FLATTENED = 0.1, 0.7
# Each trial shrinks the bracket by 2 to 10, or extends it by as much, so 20 span all of float64.
MOST_TRIALS = 20
_LEAST_FACTOR, _MOST_FACTOR = 2.0, 10.0


class Sample(NamedTuple):
    """The loss and its slope at one length along the line."""

    length: float
    loss: float
    slope: float


def weak_wolfe(
    sample: Callable[[float], Sample], start: Sample, length: float, trials: int
) -> tuple[Sample, float]:
    """Search from `start`, whose slope is negative, trying `length` first.

    Returns the best sample with a sufficient gain, or else `start`, and the length that the
    search would have tried next.
    """
    near, far = start, None
    for _ in range(trials):
        new = sample(length)
        if new.loss < near.loss and new.loss <= start.loss + SUFFICIENT_GAIN * length * start.slope:
            near = new
            if new.slope >= FLATTENED * start.slope:
                break
        else:
            far = new
        length = _extended(start, near) if far is None else _between(near, far)
    return near, length


def _extended(start: Sample, near: Sample) -> float:
    """Where the slope would reach zero, if it went on rising as it has."""
    rise = near.slope - start.slope
    factor = -start.slope / rise if rise > 0 else math.inf
    return near.length * min(max(factor, _LEAST_FACTOR), _MOST_FACTOR)


def _between(near: Sample, far: Sample) -> float:
    """The minimum of the parabola with the loss at both ends and the slope at the near one."""
    width = far.length - near.length
    promised = -near.slope * width
    bend = far.loss - near.loss + promised
    share = promised / (2 * bend) if bend > 0 else 0.0
    return near.length + width * min(max(share, 1 / _MOST_FACTOR), 1 / _LEAST_FACTOR)
