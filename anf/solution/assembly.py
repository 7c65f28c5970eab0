"""From a problem and its forms to a `Solution`."""

from collections.abc import Iterable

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
