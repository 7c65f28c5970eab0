"""A problem, checked and ready to solve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from anf.arrays import Array
from anf.problems.conditions import TextConditions
from anf.problems.ends import Differentiable
from anf.problems.equations import Equations
from anf.problems.language.code_function import CodeFunction
from anf.problems.slots import SlotLayout

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Problem:
    """All that a solver may know. An exact solution is no part of it."""

    variable: str
    domain: tuple[float, float]
    names: tuple[str, ...]
    orders: tuple[int, ...]
    equations: Equations
    conditions: TextConditions
    # Unknown numbers, with their starting values.
    parameters: Mapping[str, float]
    guess: Mapping[str, Function]
    breakpoints: tuple[float, ...]
    # The problem in the user's words, as plain data, kept with its solution.
    statement: Mapping[str, Any]
    # The constants that the equations, the conditions or the domain depend on.
    used_constants: frozenset[str] = frozenset()
    # The last so many unknowns stand for integrals and brackets, and are no part of the answer.
    helpers: int = 0
    # The two ends as terms of the parameters. `domain` is then that of their starting values, and
    # the equations and conditions are mapped onto it.
    free_ends: Differentiable | None = None
    # From `until`: terms of the variable and the slots, at whose first zero the solution ends.
    stops: Differentiable | None = None
    # The user's functions that are code.
    code: tuple[CodeFunction, ...] = ()

    @property
    def is_linear(self) -> bool:
        return self.equations.is_linear and self.conditions.is_linear

    @cached_property
    def layout(self) -> SlotLayout:
        return SlotLayout(self.orders, len(self.parameters))
