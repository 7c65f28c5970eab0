"""Ends of the domain that are found with the solution: by `until`, or as parameters."""

from collections.abc import Sequence
from dataclasses import dataclass

from anf.problems.language.graph import Graph, Node
from anf.problems.language.program import Program


@dataclass(frozen=True)
class Differentiable:
    """Some terms, as `values` [term], and their partials in turn, as `gradients` [term * input]."""

    values: Program
    gradients: Program

    @classmethod
    def of(cls, graph: Graph, inputs: Sequence[Node], terms: Sequence[Node]) -> "Differentiable":
        partials = [node for term in terms for node in graph.gradient(term, inputs)]
        return cls(Program(graph, inputs, terms), Program(graph, inputs, partials))
