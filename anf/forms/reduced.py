"""The reduced form: mixed, Neumann and Robin conditions as parametric Dirichlet conditions.

Take the Dirichlet form N + (psi(a) - N(a)) q_a + (psi(b) - N(b)) q_b, where q_a and q_b are the
squares of (x - b)/(a - b) and (x - a)/(b - a). Choosing psi(a) and psi(b) so that the true
conditions hold is the same as taking the operator's polynomials from the span of q_a and q_b.
"""

from dataclasses import dataclass

from anf.arrays import Array
from anf.errors import ProblemError
from anf.forms.operator import BoundaryOperator
from anf.forms.operator_registry import end_powers, fitting_operators, operator_on
from anf.forms.recipe import LinearConditions, Recipe
from anf.problems.problem import Problem


@dataclass(frozen=True)
class Reduced(Recipe):
    name = "reduced"

    def match(self, problem: Problem, unknown: int) -> tuple[BoundaryOperator, Array]:
        conditions = LinearConditions.of(problem, unknown)
        if fitting_operators(conditions.functionals)[0] not in ("mixed", "neumann", "robin"):
            raise ProblemError(
                "The reduced form takes mixed, Neumann or Robin conditions on each unknown. "
                "For these conditions choose from: augmented, rigid, penalty, piecewise."
            )
        # Each end rules out one power at most, so one of three always works.
        bases = [end_powers(power) for power in (2, 3, 4)]
        return operator_on(conditions.functionals, bases), conditions.values
