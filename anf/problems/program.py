"""Evaluating nodes of a graph on NumPy arrays. Only table entries are called, never text."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.problems.graph import Graph, Node
from anf.problems.operations import OPERATIONS


class Program:
    """Computes `outputs` from `inputs`. Any node may be an input, which then replaces it."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        given = set(inputs)
        needed = [node for node in graph.ancestry(outputs, given) if node not in given]
        constants = [node for node in needed if node in graph.constants]
        computed = [node for node in needed if node not in graph.constants]
        register = {node: place for place, node in enumerate([*constants, *inputs, *computed])}
        self._constants = [np.array(graph.constants[node]) for node in constants]
        self._steps = [
            (graph.operations[node], *(register[operand] for operand in graph.operands[node]), -1)[
                :3
            ]
            for node in computed
        ]
        self._outputs = [register[node] for node in outputs]

    def __call__(self, inputs: Iterable[Any]) -> list[Any]:
        """Outputs that depend on no input come back as scalars."""
        values: list[Any] = [*self._constants, *inputs]
        for operation, first, second in self._steps:
            evaluate = OPERATIONS[operation].evaluate
            values.append(
                evaluate(values[first]) if second < 0 else evaluate(values[first], values[second])
            )
        return [values[place] for place in self._outputs]

    def table(self, inputs: Iterable[Any], shape: tuple[int, ...]) -> Array:
        """The outputs as the rows of one array, each of the given shape."""
        rows = np.empty((len(self._outputs), *shape))
        for row, value in enumerate(self(inputs)):
            rows[row] = value
        return rows


class Formula:
    """A function of the variable alone: a guess or an exact solution."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self._program = Program(graph, [graph.variable], [node])

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values: Array = self._program.table([x], np.shape(x))[0]
        return values
