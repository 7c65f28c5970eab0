"""The parts of an equation's text that can hide a jump, a narrow feature or a pole."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from anf.problems.language.graph import ON_UNKNOWNS, ON_VARIABLE, Graph, Node, Term
from anf.problems.language.operations import DIVISORS, EDGES, Operation, Rule
from anf.problems.language.program import Program

# Sums and products of smooth terms have no feature narrower than those of their operands.
_HARMLESS = ("+", "-", "*", "input", "constant", "sign", "when", "defined")
# Whole powers up to this are as harmless as products.
_LOW_POWERS = range(9)


class Terms:
    """`highest` are some of the `slots`. `others` are terms that only add their switches."""

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        slots: Sequence[Node],
        highest: Sequence[Node],
        others: Sequence[Node] = (),
    ) -> None:
        self._graph = graph
        self._slots = slots
        nodes = graph.ancestry(residuals)
        switches = graph.switches([*residuals, *others])
        self._taken = where_taken(graph, residuals)
        code = [node for node in nodes if graph.rule_of(node).code]
        curved = [node for node in nodes if self._is_curved(node)]
        # A fixed term depends on the variable alone; a moving one also on the solution.
        self.fixed_switches = [n for n in switches if graph.depends[n] == ON_VARIABLE]
        self.moving_switches = [n for n in switches if graph.depends[n] & ON_UNKNOWNS]
        self.fixed_curves = [n for n in curved if graph.depends[n] == ON_VARIABLE]
        self.moving_curves = [n for n in curved if graph.depends[n] & ON_UNKNOWNS]
        self.tables = [node for node in nodes if graph.rule_of(node).span]
        self.fixed_code = [n for n in code if graph.depends[n] == ON_VARIABLE]
        self.moving_code = [n for n in code if graph.depends[n] & ON_UNKNOWNS]
        # For each moving switch, its levels, and whether only a continuous table reads it.
        self.levels = [graph.rule_of(node).levels for node in self.moving_switches]
        self.only_bends = [
            not others
            and graph.rule_of(switch).is_continuous
            and all(graph.rule_of(n).is_continuous for n in nodes if switch in graph.operands[n])
            for switch in self.moving_switches
        ]
        self.samples = sum(len(graph.rule_of(node).levels) - 1 for node in switches)
        leads = [graph.gradient(residual, highest) for residual in residuals]
        self.has_varying_lead = any(graph.depends[node] for row in leads for node in row)
        # Whether some equation has no highest derivative.
        self.is_algebraic = any(set(row) == {graph.zero} for row in leads)
        # The terms that must not be zero, and those that must not be negative.
        self.divisors = list(self._guards(nodes, DIVISORS))
        # With each edge, the operation that has it.
        edges = self._guards(nodes, EDGES)
        self.edges, self.edge_rules = list(edges), list(edges.values())

    def reads_variable(self, table: Node) -> bool:
        """Whether a table is read at every x, at that very x."""
        return self._graph.operands[table][1] == self._graph.variable and self.is_always_taken(
            table
        )

    def code_in_switches(self) -> set[Any]:
        """The user's functions on which the place of a switch depends."""
        nodes = self._graph.ancestry([*self.fixed_switches, *self.moving_switches])
        return {self.rule_of(node).code for node in nodes} - {None}

    def rule_of(self, node: Node) -> Operation:
        return self._graph.rule_of(node)

    def is_always_taken(self, node: Node) -> bool:
        return self._taken.get(node) == self._graph.one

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

    def _guards(self, nodes: Sequence[Node], rules: Mapping[str, Rule]) -> dict[Node, Operation]:
        """In a branch that is not taken, a guard is 1."""
        graph, found = self._graph, {}
        for node in nodes:
            operation, rule = graph.operations[node], graph.rule_of(node)
            operands, guards = [Term(graph, each) for each in graph.operands[node]], []
            if operation in rules:
                guards = [rules[operation](*operands)]
            elif operation in ("^", "besselj", "besseli"):
                base, power = operands if operation == "^" else operands[::-1]
                exponent = graph.constants.get(power.node, -0.5)
                guards = [base] * (exponent < 0 if rules is DIVISORS else not exponent.is_integer())
            elif rules is EDGES and rule.span:
                guards = [operands[1] - rule.span[0], -operands[1] + rule.span[1]]
            elif rules is EDGES and rule.code:
                guards = [Term(graph, node).call("defined")]
            for guard in (guard for guard in guards if guard.node not in graph.constants):
                taken = Term(graph, self._taken[node])
                found[(taken.call("when", guard) + (-taken.call("when", 1) + 1)).node] = rule
        return dict(sorted(found.items(), key=lambda pair: pair[0]))

    def _is_curved(self, node: Node) -> bool:
        operation = self._graph.operations[node]
        if operation in _HARMLESS or self.rule_of(node).label:
            return False
        last = self._graph.constants.get(self._graph.operands[node][-1])
        if operation == "/":
            return last is None
        return not (operation == "^" and last in _LOW_POWERS)


def where_taken(graph: Graph, outputs: Sequence[Node]) -> dict[Node, Node]:
    """For each node, a term that is 0 where it lies only in branches of `if` that are not taken."""
    taken = dict.fromkeys(outputs, graph.one)
    for node in reversed(graph.ancestry(outputs)):
        for place, operand in enumerate(graph.operands[node]):
            here = taken[node]
            if place and graph.operations[node] == "when":
                here = graph.apply("when", graph.operands[node][0], here)
            other = taken.get(operand, here)
            is_settled = other == here or graph.one in (other, here)
            taken[operand] = min(other, here) if is_settled else graph.apply("+", other, here)
    return taken
