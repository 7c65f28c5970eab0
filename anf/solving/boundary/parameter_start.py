"""A start for a problem with one parameter and no guess, such as a nonlinear eigenvalue problem.

The parameter is held at its starting value and one condition is left out instead. That gives a
curve with the right number of oscillations, so Newton's method finds an eigenvalue nearby.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from anf.arrays import Array
from anf.problems.conditions import Conditions
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.resolution import resolve
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# Only the shape of the curve matters.
_TOLERANCE, _MOST_PIECES = 1e-5, 500
# A curve that shrank by this factor from the plain start is the trivial solution.
_TRIVIAL = 1e-8


class _Holding(Conditions):
    """The conditions, with one replaced by holding the parameter, which is their first reading."""

    def __init__(self, conditions: Conditions, left_out: int, value: float) -> None:
        self._conditions, self._left_out, self._value = conditions, left_out, value
        self.readings, self.is_linear = conditions.readings, conditions.is_linear

    def linearise(self, values: Array) -> tuple[Array, Array]:
        misses, partials = self._conditions.linearise(values)
        misses[self._left_out] = values[0] - self._value
        partials[self._left_out] = np.arange(len(values)) == 0
        return misses, partials


def holding(task: Task, left_out: int, value: float) -> Task:
    """The task with one condition left out, and its parameter held at the value instead."""
    return replace(task, conditions=_Holding(task.conditions, left_out, value))


def start_at_parameter(task: Task, start: Pieces) -> Pieces:
    """Of the curves without each condition, the one that misses that condition least."""
    best, least_miss = start, np.inf
    small = replace(task, max_pieces=min(task.max_pieces, _MOST_PIECES))
    for left_out in range(len(task.basis.state)):
        with suppress(UnsolvedError):
            pieces = resolve(holding(small, left_out, start.parameters[0]), start, _TOLERANCE)
            miss = abs(task.relative_misses(pieces)[left_out])
            if miss < least_miss and (pieces.magnitudes >= _TRIVIAL * start.magnitudes).all():
                best, least_miss = pieces, miss
    return best
