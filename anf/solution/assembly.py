"""Between a problem and its `Solution`."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.forms.piecewise_formula import PiecewiseFormula
from anf.problems.problem import Problem
from anf.solution.curve import Curve
from anf.solution.solution import Solution


def solution_of(
    problem: Problem,
    forms: Iterable[Any],
    errors: Iterable[float],
    parameters: Iterable[float] = (),
) -> Solution:
    """Each form is a module or a `PiecewiseFormula`."""
    unknowns = [
        _curve(name, problem.variable, form, float(error))
        for name, form, error in zip(problem.names, forms, errors, strict=True)
    ]
    named = dict(zip(problem.parameters, map(float, parameters), strict=True))
    return Solution(unknowns, named, problem.statement)


def _curve(name: str, variable: str, form: Any, error: float) -> Curve:
    if isinstance(form, PiecewiseFormula):
        return Curve(name, variable, form, error)
    from anf.solution.unknown import Unknown

    return Unknown(name, variable, form, error)


def slots_at(solution: Solution, problem: Problem, x: Array) -> Array:
    """What the equations read of the solution, [slot, point]."""
    rows = [
        solution.curves[name](x, derivative)
        for name, order in zip(problem.names, problem.orders, strict=True)
        for derivative in range(order + 1)
    ]
    return np.array([*rows, *(np.full(len(x), value) for value in solution.parameters.values())])
