"""A problem, checked and ready to solve."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

from anf.arrays import Array
from anf.problems.conditions import Conditions
from anf.problems.equations import Equations

Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Problem:
    """All that a solver may know. An exact solution is no part of it."""

    variable: str
    domain: tuple[float, float]
    names: tuple[str, ...]
    orders: tuple[int, ...]
    equations: Equations
    conditions: Conditions
    # Unknown numbers, with their starting values.
    parameters: Mapping[str, float]
    guess: Mapping[str, Function]
    breakpoints: tuple[float, ...]
    # The problem in the user's words, as plain data, kept with its solution.
    statement: Mapping[str, Any]
    # The constants that the equations, the conditions or the domain depend on.
    used_constants: frozenset[str] = frozenset()

    @property
    def is_linear(self) -> bool:
        return self.equations.is_linear and self.conditions.is_linear

    @cached_property
    def slots(self) -> tuple[slice, ...]:
        """The rows that each unknown takes among the slots."""
        ends = list(accumulate((order + 1 for order in self.orders), initial=0))
        return tuple(map(slice, ends, ends[1:]))

    @cached_property
    def slot_owners(self) -> tuple[tuple[int, int], ...]:
        """(unknown, derivative) of each slot. Parameters count on after the unknowns."""
        orders = [*self.orders, *[0] * len(self.parameters)]
        return tuple((owner, d) for owner, order in enumerate(orders) for d in range(order + 1))
