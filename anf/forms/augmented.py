"""The augmented form: each condition's polynomial carries a network of its own."""

from dataclasses import dataclass

from anf.arrays import Array
from anf.forms.operator import BoundaryOperator
from anf.forms.operator_registry import named_operator
from anf.forms.recipe import LinearConditions, Recipe
from anf.problems.problem import Problem


@dataclass(frozen=True)
class Augmented(Recipe):
    name = "augmented"
    has_match_networks = True

    operator: str = "auto"

    def match(self, problem: Problem, unknown: int) -> tuple[BoundaryOperator, Array]:
        conditions = LinearConditions.of(problem, unknown)
        return named_operator(conditions.functionals, self.operator), conditions.values
