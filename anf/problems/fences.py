"""Equations whose poles and roots are fenced off, so that Newton's method cannot get beyond them.

A *wall* is a function of the unknowns that a text divides by, or takes a root or logarithm of.
A *fence* is a value of it, short of zero. Past the fence, the power or logarithm is replaced by
its tangent there. A solution that stays clear of every fence solves the true equations.
"""

from collections.abc import Callable, Sequence

from anf.arrays import Array
from anf.problems.language.graph import ON_UNKNOWNS, Graph, Node, Term
from anf.problems.language.operations import FUNCTIONS
from anf.problems.language.program import Program
from anf.problems.language.terms import where_taken

_NEVER_ZERO = ("exp", "cosh", "sech", "sign")


class Fences:
    """`highest` are those of the `slots` that are highest derivatives."""

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        slots: Sequence[Node],
        highest: Sequence[Node],
    ) -> None:
        self._graph, self._slots = graph, slots
        self._residuals = [_explicit(graph, residual, highest) for residual in residuals]
        # Each wall, and whether it must be positive.
        self._walls: dict[Node, bool] = {}
        self._taken = where_taken(graph, self._residuals)
        self._fenced(None)
        self.must_be_positive = list(self._walls.values())
        self.walls = Program(graph, [graph.variable, *slots], list(self._walls))

    def __len__(self) -> int:
        return len(self._walls)

    def at(self, fences: Array) -> tuple[Graph, list[Node], list[Node]]:
        """A graph, its residuals and its slots. A fence's sign is its wall's side; 0 is none."""
        return self._fenced(dict(zip(self._walls, fences.tolist(), strict=True)))

    def _fenced(self, fences: dict[Node, float] | None) -> tuple[Graph, list[Node], list[Node]]:
        """Without `fences`, this only finds the walls."""
        old, new = self._graph, Graph(self._graph.own)
        copies: dict[Node, Term] = {}

        def beyond(wall: Node, function: Callable[[Term], Term], is_positive: bool) -> Term:
            is_harmless = old.operations[wall] in _NEVER_ZERO or self._taken.get(node) != old.one
            if is_harmless or not old.depends[wall] & ON_UNKNOWNS:
                return function(copies[wall])
            if fences is None:
                self._walls[wall] = self._walls.get(wall, False) or is_positive
            if not fences or not (fence := fences[wall]):
                return function(copies[wall])
            edge = Term(new, new.constant(fence))
            inside = FUNCTIONS["max" if fence > 0 else "min"][1](copies[wall], edge)
            slope = new.gradient(function(Term(new, new.variable)).node, [new.variable])
            steepness = float(Program(new, [new.variable], slope)([fence])[0])
            return function(inside) + (copies[wall] - inside) * steepness

        def power(base: Node, exponent: float) -> Term:
            """Factor by factor, since a square hides a change of sign."""
            operation, operands = old.operations[base], old.operands[base]
            if exponent.is_integer() and operation == "*":
                return power(operands[0], exponent) * power(operands[1], exponent)
            if exponent.is_integer() and operation == "^" and operands[1] in old.constants:
                return power(operands[0], exponent * old.constants[operands[1]])
            if exponent.is_integer() and exponent >= 0:
                return copies[base] ** exponent
            return beyond(base, lambda u: u**exponent, not exponent.is_integer())

        for node in old.ancestry([*self._residuals, *self._slots]):
            operation, operands = old.operations[node], old.operands[node]
            if operation == "/":
                copies[node] = copies[operands[0]] * power(operands[1], -1.0)
            elif operation == "^" and operands[1] in old.constants:
                copies[node] = power(operands[0], old.constants[operands[1]])
            elif operation == "sqrt":
                copies[node] = power(operands[0], 0.5)
            elif operation == "log":
                copies[node] = beyond(operands[0], lambda u: u.call("log"), True)
            elif operands:
                copies[node] = copies[operands[0]].call(operation, *map(copies.get, operands[1:]))  # type: ignore[arg-type]
            elif node in old.constants:
                copies[node] = Term(new, new.constant(old.constants[node]))
            else:
                copies[node] = Term(new, new.input(old.inputs[node]))
        return new, *([copies[n].node for n in nodes] for nodes in (self._residuals, self._slots))  # type: ignore[return-value]


def _explicit(graph: Graph, residual: Node, highest: Sequence[Node]) -> Node:
    """`(y + 1)*y'' - y` as `y'' - y/(y + 1)`, which shows its wall."""
    pairs = zip(highest, graph.gradient(residual, highest), strict=True)
    factors = [(top, factor) for top, factor in pairs if factor != graph.zero]
    if len(factors) != 1:
        return residual
    ((top, factor),) = factors
    if not graph.depends[factor] & ON_UNKNOWNS or top in graph.ancestry([factor]):
        return residual
    rest = graph.substitute(residual, {top: graph.zero})
    return graph.apply("+", top, graph.apply("/", rest, factor))
