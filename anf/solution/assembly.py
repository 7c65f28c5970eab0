"""Between a problem and its `Solution`."""

from collections.abc import Iterable

import numpy as np

from anf.arrays import Array
from anf.forms.form import Form
from anf.problems.problem import Problem
from anf.solution.solution import Solution
from anf.solution.unknown import Unknown


def solution_of(
    problem: Problem,
    forms: Iterable[Form],
    errors: Iterable[float],
    parameters: Iterable[float] = (),
) -> Solution:
    unknowns = [
        Unknown(name, problem.variable, form, float(error))
        for name, form, error in zip(problem.names, forms, errors, strict=True)
    ]
    named = dict(zip(problem.parameters, map(float, parameters), strict=True))
    return Solution(unknowns, named, problem.statement)


def slots_at(solution: Solution, problem: Problem, x: Array) -> Array:
    """What the equations read of the solution, [slot, point]."""
    rows = [
        solution[name](x, derivative)
        for name, order in zip(problem.names, problem.orders, strict=True)
        for derivative in range(order + 1)
    ]
    return np.array([*rows, *(np.full(len(x), value) for value in solution.parameters.values())])
