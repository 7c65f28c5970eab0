"""An impulse at an end of the domain acts inside the conditions there.

So `y' = delta(x)` with y(0) = 0 gives 1, and a load may sit on the free tip of a beam.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.conditions import Conditions, Reading, TextConditions
from anf.problems.jumps import Jumps, Side
from anf.problems.problem import Problem
from anf.problems.sampling import SAME_POINT


def with_end_impulses(problem: Problem) -> Problem:
    jumps, conditions = problem.equations.jumps, cast(Conditions, problem.conditions)
    for end, inwards in zip(problem.domain, (1, -1), strict=True) if jumps else ():
        own = conditions.readings[len(problem.parameters) :]
        if jumps and np.isfinite(end) and any(reading.point == end for reading in own):
            beyond = _Beyond(problem, conditions, jumps, end, inwards)
            conditions = beyond if beyond.has_impulse else conditions
    return replace(problem, conditions=cast(TextConditions, conditions))


class _Beyond(Conditions):
    """The conditions, read just outside one end. The state at that end is added to the readings."""

    def __init__(
        self, problem: Problem, conditions: Conditions, jumps: Jumps, end: float, inwards: int
    ) -> None:
        self._conditions, self._jumps, self._layout = conditions, jumps, problem.layout
        self._end = end
        self._x = end + inwards * (SAME_POINT * abs(end) + TINY) * np.array([1, -1])
        state, self.is_linear = (
            problem.layout.state.tolist(),
            conditions.is_linear and jumps.is_linear,
        )
        self.readings = (*conditions.readings, *(Reading(slot, end) for slot in state))
        # [reading, state]: the readings that are replaced by a slot of the outer state.
        self._outer = np.array(
            [[each == (slot, end) for slot in state] for each in conditions.readings]
        )
        inside, outside = self._sides(np.zeros((problem.layout.slot_count, 1)))
        self.has_impulse = bool((np.abs(inside - outside) > 0).any())

    def linearise(self, values: Array) -> tuple[Array, Array]:
        own, state = np.split(values.astype(np.float64), [len(self._outer)])
        slots = np.zeros((self._layout.slot_count, 1))
        slots[self._layout.state, 0] = state
        inside, outside = self._sides(slots)
        before = Side(slots, inside)
        after = Side(self._jumps.across(self._end, before, outside), outside)
        (matrix,) = self._jumps.linearise(np.array([self._end]), before, after).matrices
        is_outer = self._outer.any(axis=1)
        outer = self._outer @ after.slots[self._layout.state, 0]
        misses, partials = self._conditions.linearise(np.where(is_outer, outer, own))
        sizes = np.abs(slots[:, 0]) + np.abs(after.slots[:, 0])
        if self._jumps.are_ambiguous(np.array([self._end]), before, after, sizes).any():
            misses = misses * np.nan
        return misses, np.hstack([partials * ~is_outer, partials @ self._outer @ matrix])

    def _sides(self, slots: Array) -> tuple[Array, Array]:
        """Only an impulse differs outside: an interface at an end is none."""
        inside, outside = np.hsplit(self._jumps.free_sides.at(self._x, slots[:, [0, 0]]), 2)
        return inside, np.where(
            (self._jumps.is_delta & ~self._jumps.moves)[:, None], outside, inside
        )
