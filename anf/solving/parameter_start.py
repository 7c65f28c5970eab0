"""A start for a problem with one parameter and no guess, such as a nonlinear eigenvalue problem.

The parameter is held at its starting value and one condition is left out instead. That gives a
curve with the right number of oscillations, so Newton's method finds an eigenvalue nearby.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.conditions import Conditions
from anf.solving.linear import Places
from anf.solving.pieces import Pieces
from anf.solving.refinement import resolve
from anf.solving.task import Task, UnsolvedError

# Only the shape of the curve matters.
_TOLERANCE, _MOST_PIECES = 1e-5, 500
# A curve that shrank by this factor from the plain start is the trivial solution.
_TRIVIAL = 1e-8


class _Holding(Conditions):
    """The conditions, with one replaced by holding the parameter, which is their first reading."""

    def __init__(self, conditions: Conditions, left_out: int, value: float) -> None:
        vars(self).update(vars(conditions))
        self._left_out, self._value = left_out, value

    def linearise(self, values: Array) -> tuple[Array, Array]:
        misses, partials = super().linearise(values)
        misses[self._left_out] = values[0] - self._value
        partials[self._left_out] = np.arange(len(values)) == 0
        return misses, partials


def holding(task: Task, left_out: int, value: float) -> Task:
    """The task with one condition left out, and its parameter held at the value instead."""
    conditions = _Holding(task.problem.conditions, left_out, value)
    return replace(task, problem=replace(task.problem, conditions=conditions))


def start_at_parameter(task: Task, start: Pieces) -> Pieces:
    """Of the curves without each condition, the one that misses that condition least."""
    conditions, basis = task.problem.conditions, task.basis
    best, least_miss = start, np.inf
    for left_out in range(len(conditions)):
        relaxed = holding(task, left_out, start.parameters[0])
        relaxed = replace(relaxed, max_pieces=min(task.max_pieces, _MOST_PIECES))
        with suppress(UnsolvedError):
            pieces = resolve(relaxed, start, _TOLERANCE)
            places = Places.of(conditions, pieces.knots)
            misses, partials = conditions.linearise(places.read(pieces.ends))
            sizes = np.abs(pieces.slots(basis.at_nodes)).max(axis=(1, 2))
            miss = abs(misses[left_out]) / (np.abs(partials[left_out]) @ sizes[places.slots] + TINY)
            if miss < least_miss and (pieces.magnitudes >= _TRIVIAL * start.magnitudes).all():
                best, least_miss = pieces, miss
    return best
