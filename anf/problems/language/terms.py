"""The parts of an equation's text that can hide a jump, a narrow feature or a pole."""

from collections.abc import Mapping, Sequence
from functools import cached_property

from anf.problems.language.graph import ON_UNKNOWNS, ON_VARIABLE, Graph, Node, Term
from anf.problems.language.operations import DIVISORS, EDGES, Rule
from anf.problems.language.program import Program

# Sums and products of smooth terms have no feature narrower than those of their operands.
_HARMLESS = ("+", "-", "*", "input", "constant", "sign")
# Whole powers up to this are as harmless as products.
_LOW_POWERS = range(9)


class Terms:
    """`highest` are those of the `slots` that are highest derivatives."""

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        slots: Sequence[Node],
        highest: Sequence[Node],
    ) -> None:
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
        leads = [graph.gradient(residual, highest) for residual in residuals]
        self.has_varying_lead = any(graph.depends[node] for row in leads for node in row)
        # Whether some equation has no highest derivative.
        self.is_algebraic = any(set(row) == {graph.zero} for row in leads)
        # The terms that must not be zero, and those that must not be negative.
        self.divisors, self.edges = (self._guards(nodes, rules) for rules in (DIVISORS, EDGES))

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

    @cached_property
    def divisor_values(self) -> Program:
        return self.of_solution(self.divisors)

    @cached_property
    def edge_values(self) -> Program:
        return self.of_solution(self.edges)

    def _guards(self, nodes: Sequence[Node], rules: Mapping[str, Rule]) -> list[Node]:
        graph, found = self._graph, set()
        for node in nodes:
            operation, operands = graph.operations[node], graph.operands[node]
            if operation in rules:
                found.add(rules[operation](*(Term(graph, each) for each in operands)).node)
            elif operation in ("^", "besselj", "besseli"):
                base, power = operands if operation == "^" else operands[::-1]
                exponent = graph.constants.get(power, -0.5)
                if exponent < 0 if rules is DIVISORS else not exponent.is_integer():
                    found.add(base)
        return sorted(found - set(graph.constants))

    def _is_curved(self, node: Node) -> bool:
        operation = self._graph.operations[node]
        if operation in _HARMLESS:
            return False
        last = self._graph.constants.get(self._graph.operands[node][-1])
        if operation == "/":
            return last is None
        return not (operation == "^" and last in _LOW_POWERS)
