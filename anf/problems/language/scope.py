"""What the names in a problem's texts stand for."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

from anf.errors import REAL_ONLY, suggestion
from anf.problems.language.graph import Graph
from anf.problems.language.operations import FUNCTIONS

BUILT_IN_CONSTANTS = {"pi": math.pi, "e": math.e, "inf": math.inf, "infinity": math.inf}
_IMAGINARY_UNITS = ("i", "j", "I", "im")
_SHORT_GREEK = {"eps": "epsilon", "lam": "lambda", "lamda": "lambda"}


class Derivative(NamedTuple):
    """An unknown, or one of its derivatives, at the running point of an equation."""

    name: str
    order: int


class PointValue(NamedTuple):
    """An unknown, or one of its derivatives, at a fixed point."""

    name: str
    order: int
    point: float


@lru_cache(maxsize=4096)
def spelled_out(name: str) -> str:
    """The name with Greek letters in words, so that a letter and its word find each other."""
    words = []
    for letter in name:
        description = unicodedata.name(letter, "").split()
        if description[:1] == ["GREEK"]:
            word = _SHORT_GREEK.get(description[-1].lower(), description[-1].lower())
            letter = word.capitalize() if "CAPITAL" in description else word
        words.append(letter)
    return _SHORT_GREEK.get(name, "".join(words))


def find_name(name: str, names: Iterable[str]) -> str | None:
    """The entry of `names` that is `name`, or else another spelling of it."""
    names = list(names)
    if name in names:
        return name
    spelling = spelled_out(name)
    return next((other for other in names if spelled_out(other) == spelling), None)


@dataclass
class Scope:
    variable: str
    constants: dict[str, float] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    unknowns: list[str] = field(default_factory=list)
    graph: Graph = field(default_factory=Graph)
    # The constants that texts have named so far.
    used: set[str] = field(default_factory=set)

    def names(self) -> list[str]:
        return [self.variable, *self.unknowns, *self.parameters, *self.constants]

    def product_hint(self, name: str) -> str:
        """A sentence for a name such as `xy` that is two other names run together."""
        known = {*self.names(), *BUILT_IN_CONSTANTS, *FUNCTIONS}
        for cut in range(1, len(name)):
            first, second = name[:cut], name[cut:]
            if first in known and second in known:
                meant = f"{first}({second})" if first in FUNCTIONS else f"{first}*{second}"
                return f" If '{name}' means {meant}, write that."
        return ""

    def explain_unknown_name(self, name: str, is_called: bool) -> str:
        if name in _IMAGINARY_UNITS and not is_called:
            return f"unknown name '{name}'. A real number goes under constants. {REAL_ONLY}"
        hint = self.product_hint(name) or suggestion(name, [*self.names(), "pi", *FUNCTIONS])
        function = " There is no function of that name." if is_called else ""
        return (
            f"unknown name '{name}'.{hint}{function} A number needs a value under constants. An "
            "unknown needs a derivative, so substitute an algebraic one. If it is the variable, "
            f"set variable, which is now '{self.variable}'."
        )
