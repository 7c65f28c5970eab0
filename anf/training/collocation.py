"""The loss of a trial solution on a grid, as a vector of residuals, and its linearisation."""

from dataclasses import dataclass

import numpy as np

from anf.arrays import Array
from anf.problems.problem import Problem


class Collocation:
    """The squared residuals sum to the mean squared error, plus `penalty` times the conditions'.

    Slots are given at `points`: the grid, then the points of penalised conditions.
    """

    def __init__(self, problem: Problem, grid: Array, penalty: float = 0.0) -> None:
        self.problem = problem
        self.grid = grid
        self.penalty = penalty
        readings = problem.conditions.readings if penalty else ()
        self.points = np.append(grid, [reading.point for reading in readings])
        self.read_slots = np.array([reading.slot for reading in readings], dtype=np.intp)
        self.read_points = len(grid) + np.arange(len(readings))

    def linearise(self, slots: Array) -> "Linearisation":
        count = len(self.grid)
        residuals, partials = self.problem.equations.linearise(self.grid, slots[:, :count])
        weight = residuals.size**-0.5
        misses, condition_partials = np.zeros(0), np.zeros((0, 0))
        if self.penalty:
            readings = slots[self.read_slots, self.read_points]
            misses, condition_partials = self.problem.conditions.linearise(readings)
        root = self.penalty**0.5
        vector = np.concatenate([residuals.ravel() * weight, misses * root])
        return Linearisation(self, vector, partials * weight, condition_partials * root)


@dataclass(frozen=True)
class Linearisation:
    collocation: Collocation
    residuals: Array
    # [equation, slot, grid point] and [condition, reading].
    partials: Array
    condition_partials: Array

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals)

    def apply(self, slots: slice, table: Array) -> Array:
        """How the residuals answer to each function of a table [slot, point, function]."""
        collocation = self.collocation
        partials = self.partials[:, slots]
        equations, _, count = partials.shape
        rows = np.empty((len(self.residuals), table.shape[2]))
        body = rows[: equations * count].reshape(equations, count, table.shape[2])
        by_point = partials.transpose(2, 0, 1) @ table[:, :count].transpose(1, 0, 2)
        body[:] = by_point.transpose(1, 0, 2)
        mine = (slots.start <= collocation.read_slots) & (collocation.read_slots < slots.stop)
        readings = table[collocation.read_slots[mine] - slots.start, collocation.read_points[mine]]
        rows[equations * count :] = self.condition_partials[:, mine] @ readings
        return rows

    def slot_gradient(self) -> Array:
        """The gradient of the loss in the slots, [slot, point]."""
        collocation = self.collocation
        equations, slots, count = self.partials.shape
        gradient = np.zeros((slots, len(collocation.points)))
        residuals = self.residuals[: equations * count].reshape(equations, 1, count)
        gradient[:, :count] = (self.partials * residuals).sum(axis=0)
        misses = self.residuals[equations * count :]
        gradient[collocation.read_slots, collocation.read_points] = misses @ self.condition_partials
        return 2 * gradient
