"""Evaluating nodes of a graph on arrays or tensors. Only table entries are called, never text."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from anf.arrays import EPSILON, Array
from anf.problems.language.graph import Graph, Node
from anf.problems.language.operations import FLOAT64_ONLY, OPERATIONS

# Patterns of rounding that are tried, as one alone may happen to cancel.
ROUNDINGS = 4
# A change of a constant that shows its effect above the round-off of the arithmetic.
_ULPS = 64
_ARRAY_OPERATIONS = {name: operation.evaluate for name, operation in OPERATIONS.items()}


def is_rounded(values: Array) -> Any:
    """Numbers with a short binary fraction, such as 3 or 0.25, are taken to be exact."""
    with np.errstate(over="ignore"):
        return values.astype(np.float32) != values


def rounding_signs(count: int) -> Array:
    """[number, pattern]. Any two near neighbours agree in one pattern and differ in another."""
    place = np.arange(count)
    irregular = np.floor(place**2 * 0.618 + place / 4)
    return 1.0 - 2 * (np.stack([0 * place, place, place // 2, irregular], axis=1) % 2)


class Program:
    """Computes `outputs` from `inputs`. Any node may be an input, which then replaces it."""

    def __init__(self, graph: Graph, inputs: Sequence[Node], outputs: Sequence[Node]) -> None:
        given = set(inputs)
        needed = [node for node in graph.ancestry(outputs, given) if node not in given]
        constants = [node for node in needed if node in graph.constants]
        computed = [node for node in needed if node not in graph.constants]
        register = {node: place for place, node in enumerate([*constants, *inputs, *computed])}
        self.plain_constants = [graph.constants[node] for node in constants]
        self._constants = [np.array(constant) for constant in self.plain_constants]
        self.own = {
            graph.operations[n]: graph.rule_of(n) for n in computed if graph.rule_of(n).label
        }
        self._steps: list[tuple[str, int, int, list[int]]] = []
        for node in computed:
            first, *others = (register[operand] for operand in graph.operands[node])
            self._steps.append((graph.operations[node], first, (others or [-1])[0], others[1:]))
        self.takes_extended = not any(step[0] in FLOAT64_ONLY for step in self._steps)
        self.takes_extended &= not any(rule.code for rule in self.own.values())
        self._outputs = [register[node] for node in outputs]
        # Most partials of a large system are constants, which a table takes in one go.
        self._fixed = np.array([graph.constants.get(node, 0.0) for node in outputs])
        self._varying = [row for row, node in enumerate(outputs) if node not in graph.constants]
        used = {*outputs, *(operand for node in computed for operand in graph.operands[node])}
        self.reads = np.array([node in used for node in inputs], dtype=bool)

    def __call__(
        self,
        inputs: Iterable[Any],
        constants: Iterable[Any] | None = None,
        operations: Mapping[str, Callable[..., Any]] = _ARRAY_OPERATIONS,
    ) -> list[Any]:
        """Outputs that depend on no input come back as scalars."""
        values: list[Any] = [*(self._constants if constants is None else constants), *inputs]
        for operation, first, second, others in self._steps:
            evaluate = operations.get(operation) or self.own[operation].evaluate
            if second < 0:
                values.append(evaluate(values[first]))
            elif others:
                values.append(evaluate(*(values[place] for place in (first, second, *others))))
            else:
                values.append(evaluate(values[first], values[second]))
        return [values[place] for place in self._outputs]

    def rounding_effects(self, inputs: Iterable[Any], shape: tuple[int, ...]) -> Array:
        """What half an ulp in each rounded constant does, [output, *shape, pattern]."""
        effects = np.zeros((len(self._outputs), *shape, ROUNDINGS))
        rounded = np.flatnonzero(is_rounded(np.array(self._constants)))
        if len(rounded):
            constants = list(self._constants)
            for place, signs in zip(rounded, rounding_signs(len(rounded)), strict=True):
                constants[place] = constants[place] * (1 + _ULPS * EPSILON * np.append(signs, 0))
            for row, value in enumerate(self((each[..., None] for each in inputs), constants)):
                effects[row] = (
                    (value[..., :-1] - value[..., -1:]) / (2 * _ULPS) if value.shape[-1] > 1 else 0
                )
        return effects

    def at(self, x: Array, slots: Iterable[Any] = ()) -> Array:
        """[output, *x.shape], of a program whose inputs are the variable and then the slots."""
        return self.table((x, *slots), x.shape)

    def table(self, inputs: Iterable[Any], shape: tuple[int, ...]) -> Array:
        """The outputs as the rows of one array, each of the given shape."""
        rows = np.empty((len(self._outputs), *shape))
        rows.T[...], values = self._fixed, self(inputs)
        for row in self._varying:
            rows[row] = values[row]
        return rows


class Formula:
    """A function of the variable alone: a guess or an exact solution."""

    def __init__(self, graph: Graph, node: Node) -> None:
        self._program = Program(graph, [graph.variable], [node])

    def __call__(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values: Array = self._program.table([x], np.shape(x))[0]
        return values
