"""The baseline: a bare network, whose conditions are only terms of the loss."""

import math
from dataclasses import dataclass

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError
from anf.forms.operator import BoundaryOperator, Functionals
from anf.forms.recipe import Recipe
from anf.problems.problem import Problem


@dataclass(frozen=True)
class Penalty(Recipe):
    name = "penalty"

    zeta: float = 1.0

    def __post_init__(self) -> None:
        if not isinstance(self.zeta, int | float) or not 0 < self.zeta < math.inf:
            raise ProblemError(f"form.zeta must be a positive number, not {self.zeta!r}.")

    @property
    def penalty(self) -> float:
        return self.zeta

    def match(self, problem: Problem, unknown: int) -> tuple[BoundaryOperator, Array]:
        nothing = Functionals(np.zeros(0), np.zeros((0, 1, 0)))
        return BoundaryOperator(nothing, np.zeros((1, 0))), np.zeros(0)
