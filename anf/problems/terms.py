"""The parts of an equation's text that can hide a jump or a narrow feature."""

from collections.abc import Sequence
from functools import cached_property

from anf.problems.graph import ON_UNKNOWNS, ON_VARIABLE, Graph, Node
from anf.problems.program import Program

# Sums and products of smooth terms have no feature narrower than those of their operands.
_HARMLESS = ("+", "-", "*", "input", "constant", "sign")
# Whole powers up to this are as harmless as products.
_LOW_POWERS = range(9)


class Terms:
    def __init__(self, graph: Graph, residuals: Sequence[Node], slots: Sequence[Node]) -> None:
        self._graph = graph
        self._slots = slots
        nodes = graph.ancestry(residuals)
        switches = [node for node in nodes if graph.operations[node] == "sign"]
        curved = [node for node in nodes if self._is_curved(node)]
        # A fixed term depends on the variable alone; a moving one also on the solution.
        self.fixed_switches = [n for n in switches if graph.depends[n] == ON_VARIABLE]
        self.moving_switches = [n for n in switches if graph.depends[n] & ON_UNKNOWNS]
        self.fixed_curves = [n for n in curved if graph.depends[n] == ON_VARIABLE]
        self.moving_curves = [n for n in curved if graph.depends[n] & ON_UNKNOWNS]

    def of_variable(self, nodes: Sequence[Node]) -> Program:
        return Program(self._graph, [self._graph.variable], nodes)

    def of_solution(self, nodes: Sequence[Node]) -> Program:
        return Program(self._graph, [self._graph.variable, *self._slots], nodes)

    def argument(self, switch: Node) -> Node:
        return self._graph.operands[switch][0]

    def differences_inside(self, nodes: Sequence[Node], periodic: bool = True) -> list[Node]:
        """The inner parts, such as `x - 0.3`, at whose zeros a narrow feature would sit."""
        graph = self._graph
        inner = graph.ancestry(operand for node in nodes for operand in graph.operands[node])
        waves = {node for node in inner if graph.operations[node] in ("sin", "cos")}
        if not periodic:
            inner = [node for node in inner if waves.isdisjoint(graph.ancestry([node]))]
        crossing = ("+", "-", "input", "sin", "cos", "log")
        return [node for node in inner if graph.operations[node] in crossing]

    @cached_property
    def switch_arguments(self) -> Program:
        """The arguments of the moving switches, from the variable and the slots."""
        return self.of_solution([self.argument(switch) for switch in self.moving_switches])

    @cached_property
    def switch_gradients(self) -> Program:
        """For each moving switch in turn, its argument's partials in the variable and the slots."""
        inputs = [self._graph.variable, *self._slots]
        rows = (self._graph.gradient(self.argument(s), inputs) for s in self.moving_switches)
        return self.of_solution([node for row in rows for node in row])

    def _is_curved(self, node: Node) -> bool:
        operation = self._graph.operations[node]
        if operation in _HARMLESS:
            return False
        last = self._graph.constants.get(self._graph.operands[node][-1])
        if operation == "/":
            return last is None
        return not (operation == "^" and last in _LOW_POWERS)
