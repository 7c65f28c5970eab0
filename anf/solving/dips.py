"""Solutions that decay to zero, in equations that are not defined below it."""

import numpy as np

from anf.arrays import Array
from anf.problems.equations import Equations
from anf.problems.problem import Problem
from anf.solution.assembly import slots_at
from anf.solution.solution import Solution


class AllowingDips(Equations):
    """Where the equations are not defined, they read the unknowns' values without their sign.

    A solution that decays to zero dips below it by round-off, which a term like y^1.5 cannot take.
    """

    def __init__(self, problem: Problem) -> None:
        self._equations = problem.equations
        self.takes_extended = problem.equations.takes_extended
        self._values = [own.start for own in problem.slots]
        self.terms, self.is_linear = problem.equations.terms, problem.equations.is_linear

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        residuals, partials = self._equations.linearise(x, slots)
        undefined = np.isnan(residuals).any(axis=0)
        if not undefined.any():
            return residuals, partials
        signs = np.ones_like(slots)
        signs[self._values] = np.where(undefined & (slots[self._values] < 0), -1, 1)
        residuals, partials = self._equations.linearise(x, slots * signs)
        return residuals, partials * signs

    def rounding_effects(self, x: Array, slots: Array) -> Array | float:
        return self._equations.rounding_effects(x, slots)

    def on_sides(self, sides: Array) -> Equations:
        return self._equations.on_sides(sides)


def first_real_dip(problem: Problem, solution: Solution, x: Array) -> float | None:
    """The first point at which the true equations are not defined, by more than the error."""
    slots = slots_at(solution, problem, x)
    for name, own in zip(problem.names, problem.slots, strict=True):
        values, error = slots[own.start], solution[name].error_estimate
        values[np.abs(values) <= error] = error
    undefined = np.isnan(problem.equations.residual(x, slots)).any(axis=0)
    return float(x[undefined][0]) if undefined.any() else None
