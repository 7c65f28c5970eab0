"""What the names in a problem's texts stand for."""

import math
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

from anf.errors import REAL_ONLY, suggestion
from anf.problems.language.graph import Graph, Node, Term
from anf.problems.language.operations import FUNCTIONS
from anf.problems.language.tokens import Source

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


class Argument(NamedTuple):
    """An argument of a definition, inside its own text."""

    definition: str
    place: int


class Impulse(NamedTuple):
    """A derivative that may hold a spike: that of a bracket that jumps, or `delta` of a term."""

    node: Node
    is_delta: bool


@dataclass
class Definition:
    source: Source
    arguments: list[str]
    # Once it is parsed: its term, and the constants that it names.
    body: Node | None = None
    used: set[str] = field(default_factory=set)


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
    """The names of a problem, and what its texts add to it as they are parsed."""

    variable: str
    constants: dict[str, float] = field(default_factory=dict)
    parameters: list[str] = field(default_factory=list)
    unknowns: list[str] = field(default_factory=list)
    graph: Graph = field(default_factory=Graph)
    # The constants that texts have named so far.
    used: set[str] = field(default_factory=set)
    definitions: dict[str, Definition] = field(default_factory=dict)
    # Each is a `TableFunction` or a `CodeFunction`.
    functions: dict[str, Any] = field(default_factory=dict)
    starts: dict[str, float] = field(default_factory=dict)
    # The domain's ends as terms, and as numbers for the starting values of the parameters.
    ends: tuple[Node, ...] = ()
    domain: tuple[float, ...] = ()
    # Unknowns that stand for an integral or a bracket, each with its equation.
    helpers: dict[str, Node] = field(default_factory=dict)
    # Brackets that jump and are differentiated twice, so that they must be continuous.
    continuous: list[Node] = field(default_factory=list)
    has_moving_points: bool = False

    def names(self) -> list[str]:
        numbers = [*self.parameters, *self.constants]
        return [self.variable, *self.unknowns, *numbers, *self.definitions, *self.functions]

    def term(self, node: Node) -> Term:
        return Term(self.graph, node)

    def number(self, value: float) -> Term:
        return self.term(self.graph.constant(value))

    @property
    def has_free_end(self) -> bool:
        return any(end not in self.graph.constants for end in self.ends)

    @property
    def rate(self) -> Term:
        """The length of the domain over that of the starting domain, on which the solver works."""
        length = self.domain[1] - self.domain[0] if self.has_free_end else math.inf
        if math.isinf(length):
            return self.number(1.0)
        return (self.term(self.ends[1]) - self.term(self.ends[0])) / length

    @property
    def x(self) -> Term:
        """The user's variable. It is the graph's own unless an end is free."""
        own = self.term(self.graph.variable)
        if not self.has_free_end:
            return own
        end = int(math.isinf(self.domain[0]))
        return self.term(self.ends[end]) + self.rate * (own - self.domain[end])

    def unknown(self, name: str, order: int) -> Term:
        """A derivative in the user's variable."""
        return self.term(self.graph.input(Derivative(name, order))) * self.rate**-order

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
        if name.lower() in ("and", "or"):
            return (
                f"there is no '{name}'. Multiply comparisons for 'and', as in (x > 1)*(y < 2), "
                "and add them for 'or'."
            )
        hint = self.product_hint(name) or suggestion(name, [*self.names(), "pi", *FUNCTIONS])
        function = " There is no function of that name." if is_called else ""
        return (
            f"unknown name '{name}'.{hint}{function} A number needs a value under constants. An "
            "unknown needs a derivative, so substitute an algebraic one. If it is the variable, "
            f"set variable, which is now '{self.variable}'."
        )
