"""The rigid form: one network, and fixed polynomials that make up its gaps."""

from dataclasses import dataclass

from anf.arrays import Array
from anf.errors import ProblemError, require_count
from anf.forms.operator import BoundaryOperator
from anf.forms.operator_registry import end_powers, fitting_operators, named_operator
from anf.forms.recipe import LinearConditions, Recipe
from anf.problems.problem import Problem

# Higher powers are no longer the low-degree match that the form is about.
MAX_POWER = 16


@dataclass(frozen=True)
class Rigid(Recipe):
    """`power` n matches Dirichlet conditions by ((x - b)/(a - b))^n and ((x - a)/(b - a))^n."""

    name = "rigid"

    operator: str = "auto"
    power: int = 1

    def __post_init__(self) -> None:
        require_count("form.power", self.power, 1, MAX_POWER)

    def match(self, problem: Problem, unknown: int) -> tuple[BoundaryOperator, Array]:
        conditions = LinearConditions.of(problem, unknown)
        functionals = conditions.functionals
        operator = named_operator(functionals, self.operator)
        if self.power > 1 and len(functionals):
            if "dirichlet" not in fitting_operators(functionals):
                raise ProblemError(
                    "form.power applies to Dirichlet conditions alone. Choose form.power=1."
                )
            operator = BoundaryOperator.spanning(functionals, end_powers(self.power))
        return operator, conditions.values
