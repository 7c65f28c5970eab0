"""Expressions as a graph of shared operations, with constant folding and derivatives.

A node is an index into the graph. Operands always come before the node that uses them, so every
walk is a loop over indices.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from anf.errors import ProblemError
from anf.problems.language.operations import OPERATIONS, Operation
from anf.problems.limits import MAX_EXPANSION, MAX_OPERATIONS

Node = int

VARIABLE = "variable"
# Bits of `Graph.depends`.
ON_VARIABLE, ON_UNKNOWNS = 1, 2
_NO_RULE = Operation(float, ())


class Graph:
    """`own` holds the operations that the user's tables and code add."""

    def __init__(self, own: Mapping[str, Operation] | None = None) -> None:
        self.own = dict(own or {})
        self._copied = 0
        self.operations: list[str] = []
        self.operands: list[tuple[Node, ...]] = []
        self.depends: list[int] = []
        self.constants: dict[Node, float] = {}
        self.inputs: dict[Node, Any] = {}
        self._index: dict[Hashable, Node] = {}
        self.zero = self.constant(0.0)
        self.one = self.constant(1.0)
        self.variable = self.input(VARIABLE)

    def constant(self, value: float) -> Node:
        node = self._intern(("constant", value), "constant", (), 0)
        self.constants.setdefault(node, value)
        return node

    def input(self, key: Hashable) -> Node:
        depends = ON_VARIABLE if key == VARIABLE else ON_UNKNOWNS
        node = self._intern(("input", key), "input", (), depends)
        self.inputs[node] = key
        return node

    def rule(self, operation: str) -> Operation:
        return self.own.get(operation) or OPERATIONS[operation]

    def rule_of(self, node: Node) -> Operation:
        return self.rule(self.operations[node]) if self.operands[node] else _NO_RULE

    def switches(self, outputs: Iterable[Node]) -> list[Node]:
        return [node for node in self.ancestry(outputs) if self.rule_of(node).levels is not None]

    def keys(self, outputs: Iterable[Node], kind: type) -> dict[Node, Any]:
        """The inputs of one kind that the outputs read, with their keys."""
        pairs = ((node, self.inputs.get(node)) for node in self.ancestry(outputs))
        return {node: key for node, key in pairs if isinstance(key, kind)}

    def apply(self, operation: str, *operands: Node) -> Node:
        if all(operand in self.constants for operand in operands):
            values = (np.float64(self.constants[operand]) for operand in operands)
            if code := self.rule(operation).code:
                code.is_folded = True
            with np.errstate(all="ignore"):
                return self.constant(float(self.rule(operation).evaluate(*values)))
        shortcut = self._shortcut(operation, operands[0], operands[-1])
        if shortcut is not None:
            return shortcut
        depends = 0
        for operand in operands:
            depends |= self.depends[operand]
        return self._intern((operation, operands), operation, operands, depends)

    def ancestry(self, outputs: Iterable[Node], stop_at: Iterable[Node] = ()) -> list[Node]:
        """The outputs and all that they are computed from, in order of evaluation."""
        stops = set(stop_at)
        seen = set(outputs)
        pending = list(seen - stops)
        while pending:
            for operand in self.operands[pending.pop()]:
                if operand not in seen:
                    seen.add(operand)
                    if operand not in stops:
                        pending.append(operand)
        return sorted(seen)

    def substitute(self, output: Node, replacements: Mapping[Node, Node]) -> Node:
        """The output, computed from other nodes in place of some."""
        nodes, copies = self.ancestry([output], replacements), dict(replacements)
        self._copied += len(nodes)
        if self._copied > MAX_EXPANSION:
            raise ProblemError(f"The definitions expand to more than {MAX_EXPANSION:,} operations.")
        for node in nodes:
            if node not in copies and any(each in copies for each in self.operands[node]):
                operands = (copies.get(each, each) for each in self.operands[node])
                copies[node] = self.apply(self.operations[node], *operands)
        return copies.get(output, output)

    def shielded(self, output: Node) -> Node:
        """The same function, with `when` also on the inputs of each branch.

        A reverse sweep then ends in a `when`, which removes the 0 * NaN of a branch not taken.
        """
        branches = [node for node in self.ancestry([output]) if self.operations[node] == "when"]
        if not branches:
            return output
        copies = {switch: switch for switch in self.switches([output])}
        for node in sorted(set(branches) & set(self.ancestry([output], copies))):
            condition, branch = self.operands[node]
            branch = self.substitute(branch, copies)
            kept = {switch: switch for switch in self.switches([branch])}
            inputs = (each for each in self.ancestry([branch], kept) if each in self.inputs)
            gated = {each: self.apply("when", condition, each) for each in inputs}
            copies[node] = self.apply("when", condition, self.substitute(branch, gated | kept))
        return self.substitute(output, copies)

    def gradient(self, output: Node, inputs: Sequence[Node]) -> list[Node]:
        """The partial derivatives of the output, by one reverse sweep."""
        wanted = 0
        for node in inputs:
            wanted |= self.depends[node]
        output = self.shielded(output)
        adjoints = {output: self.one}
        for node in reversed(self.ancestry([output])):
            operands = self.operands[node]
            for place, operand in enumerate(operands):
                if adjoints.get(node, self.zero) != self.zero and self.depends[operand] & wanted:
                    rule = self.rule_of(node).partials[place]
                    partial = rule(*(Term(self, each) for each in (node, *operands)))
                    share = (Term(self, adjoints[node]) * partial).node
                    if self.operations[node] == "when":
                        share = self.apply("when", operands[0], share)
                    adjoints[operand] = self.apply("+", adjoints.get(operand, self.zero), share)
        return [adjoints.get(node, self.zero) for node in inputs]

    def _shortcut(self, operation: str, left: Node, right: Node) -> Node | None:
        if operation == "when" and (left in self.constants or right == self.zero):
            return self.zero if left == self.zero else right
        if operation == "when" and (self.operations[right], self.operands[right][:1]) == (
            "when",
            (left,),
        ):
            return right
        if operation in ("+", "-") and right == self.zero:
            return left
        if operation in ("*", "/", "^") and right == self.one:
            return left
        if (operation, left) in (("+", self.zero), ("*", self.one)):
            return right
        if operation == "*" and self.zero in (left, right):
            return self.zero
        if (operation, left) == ("/", self.zero):
            return self.zero
        if (operation, right) == ("^", self.zero):
            return self.one
        if operation == "^" and self.constants.get(right) == 2:
            return self.apply("*", left, left)
        return None

    def _intern(
        self, key: Hashable, operation: str, operands: tuple[Node, ...], depends: int
    ) -> Node:
        node = self._index.setdefault(key, len(self.operations))
        if node == len(self.operations):
            if node >= MAX_OPERATIONS:
                raise ProblemError(f"The problem has more than {MAX_OPERATIONS:,} operations.")
            self.operations.append(operation)
            self.operands.append(operands)
            self.depends.append(depends)
        return node


class Term:
    """A node with arithmetic operators, so that rules read as mathematics."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self.graph = graph
        self.node = node

    def call(self, operation: str, *others: "Term | float") -> "Term":
        return Term(self.graph, self.graph.apply(operation, self.node, *map(self._node, others)))

    def _node(self, other: "Term | float") -> Node:
        return other.node if isinstance(other, Term) else self.graph.constant(float(other))

    def __add__(self, other: "Term | float") -> "Term":
        return self.call("+", other)

    def __sub__(self, other: "Term | float") -> "Term":
        return self.call("-", other)

    def __mul__(self, other: "Term | float") -> "Term":
        return self.call("*", other)

    def __truediv__(self, other: "Term | float") -> "Term":
        return self.call("/", other)

    def __pow__(self, other: "Term | float") -> "Term":
        return self.call("^", other)

    def __neg__(self) -> "Term":
        return self * -1
