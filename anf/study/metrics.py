"""The paper's measures of quality."""

from typing import Any

import numpy as np

from anf.arrays import Array
from anf.problems.problem import Problem
from anf.solution.assembly import slots_at
from anf.solution.solution import Solution
from anf.study.case import Case

# As in the paper: equidistant, with both ends.
TEST_POINTS = 1000


def errors_at(solution: Solution, case: Case, x: Array) -> tuple[Array, dict[str, Array]]:
    """The residuals [equation, point], and the deviation of each unknown with an exact solution."""
    problem = case.problem
    with np.errstate(all="ignore"):
        slots = slots_at(solution, problem, x)
        values = {
            name: slots[own.start]
            for name, own in zip(problem.names, problem.layout.of_unknown, strict=True)
        }
        deviations = {name: values[name] - exact(x) for name, exact in case.exact.items()}
        return problem.equations.residual(x, slots), deviations


def measure(solution: Solution, case: Case, x: Array) -> dict[str, Any]:
    """MSE and MXE over all equations, and MSD and MXD per unknown."""
    residuals, deviations = errors_at(solution, case, x)
    # An equation as typed may be 0/0 at a singular end, where it says nothing.
    at_end = np.isin(x, case.problem.domain)
    with np.errstate(all="ignore"):
        squares = residuals[:, np.isfinite(residuals).all(axis=0) | ~at_end] ** 2
        return {
            "mse": float(squares.mean()),
            "mxe": float(squares.max()),
            "msd": {name: float(np.mean(error**2)) for name, error in deviations.items()},
            "mxd": {name: float(np.max(error**2)) for name, error in deviations.items()},
        }


def condition_error(solution: Solution, problem: Problem) -> float:
    """The largest miss of any condition."""
    readings = problem.conditions.readings
    slots = slots_at(solution, problem, np.array([reading.point for reading in readings]))
    values = np.array([slots[reading.slot, place] for place, reading in enumerate(readings)])
    return float(np.abs(problem.conditions.linearise(values)[0]).max())
