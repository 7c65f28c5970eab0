"""Derivatives of brackets, values at points and integrals, as terms that the solver takes.

These raise a plain `ProblemError`, to which the parser adds the place.
"""

import math

import numpy as np

from anf.arrays import EPSILON
from anf.errors import ProblemError
from anf.problems.language.graph import Graph, Node, Term
from anf.problems.language.operations import compared
from anf.problems.language.program import Program
from anf.problems.language.scope import Argument, Derivative, Impulse, PointValue, Scope
from anf.problems.limits import MAX_ORDER, MAX_UNKNOWNS

INTEGRAL, BRACKET = "the integral", "the bracket"
# Two spellings of one point, such as 0.3 and 3*0.1, differ by a few roundings.
SAME_POINT = 4 * EPSILON


def differentiated(scope: Scope, term: Term) -> Term:
    """The total derivative of a bracket, as in `(x*y')'`.

    That of a bracket that jumps is an `Impulse`. A bracket with code, whose derivative is not
    known exactly, becomes one more unknown.
    """
    graph, impulses = scope.graph, scope.graph.keys([term.node], Impulse).values()
    if graph.keys([term.node], Argument) or any(key.is_delta for key in impulses):
        raise ProblemError("a bracket with delta or a definition's argument takes no prime.")
    scope.continuous += [key.node for key in impulses if key.node not in scope.continuous]
    node = without_impulses(scope, term.node)
    if any(graph.rule_of(each).code for each in graph.ancestry([node])):
        if not any(key.order for key in graph.keys([node], Derivative).values()):
            raise ProblemError("a bracket with code must hold a derivative to take a prime.")
        return scope.unknown(_helper(scope, BRACKET, 0, scope.term(node)), 1)
    if impulses or _jumps(graph, node):
        return scope.term(graph.input(Impulse(node, is_delta=False))) / scope.rate
    return scope.term(_smooth_derivative(graph, node)) / scope.rate


def by_argument(scope: Scope, body: Node, argument: Node) -> Node:
    """The derivative of a function of the user's."""
    graph = scope.graph
    if _jumps(graph, body) or any(graph.rule_of(each).code for each in graph.ancestry([body])):
        raise ProblemError("this function may jump, so it takes no prime. Differentiate a bracket.")
    return graph.gradient(body, [argument])[0]


def delta(scope: Scope, argument: Term) -> Term:
    graph, node = scope.graph, argument.node
    is_of_solution = graph.keys([node], Derivative) or graph.keys([node], Impulse)
    if is_of_solution or graph.variable not in graph.ancestry([node]):
        raise ProblemError(
            f"delta takes a function of {scope.variable} and the parameters, as in "
            f"delta({scope.variable} - 1)."
        )
    if graph.keys([node], Argument):
        raise ProblemError("delta cannot take a definition's argument. Define it without one.")
    return scope.term(graph.input(Impulse(node, is_delta=True)))


def without_impulses(scope: Scope, node: Node) -> Node:
    """The term between the places at which something jumps."""
    graph = scope.graph
    smooth = {
        each: graph.zero if key.is_delta else _smooth_derivative(graph, key.node)
        for each, key in graph.keys([node], Impulse).items()
    }
    return graph.substitute(node, smooth) if smooth else node


def is_running(scope: Scope, term: Term) -> bool:
    """Whether it varies along the domain."""
    graph, nodes = scope.graph, [term.node]
    unknowns = graph.keys(nodes, Derivative) or graph.keys(nodes, Impulse)
    return bool(unknowns) or graph.variable in graph.ancestry(nodes)


def at_point(scope: Scope, term: Term, point: Term) -> Term:
    """The term at a point. One that moves with a parameter is reached by an integral."""
    graph, node = scope.graph, without_impulses(scope, term.node)
    place = _place(scope, point)
    replacements = {graph.variable: place.node}
    for each, (name, order) in graph.keys([node], Derivative).items():
        if place.node in graph.constants:
            replacements[each] = graph.input(PointValue(name, order, graph.constants[place.node]))
        else:
            slope = scope.term(graph.input(Derivative(name, order + 1))) / scope.rate
            first = scope.term(graph.input(PointValue(name, order, scope.domain[0])))
            replacements[each] = (
                first + integral(scope, slope, scope.term(scope.ends[0]), point)
            ).node
            scope.has_moving_points = True
    return scope.term(graph.substitute(node, replacements))


def integral(scope: Scope, integrand: Term, low: Term, high: Term) -> Term:
    """The last value of one more unknown, which starts at 0 and has the integrand as its slope."""
    graph, before = scope.graph, []
    for limit in (_place(scope, low), _place(scope, high)):
        value = graph.constants.get(limit.node)
        if value is not None and not scope.domain[0] <= value <= scope.domain[1]:
            raise ProblemError(f"the limit {value} is outside the domain {list(scope.domain)}.")
        if value in scope.domain:
            before.append(scope.number(float(value == scope.domain[1])))
        else:
            before.append(compared(scope.term(graph.variable), "<", limit))
    window = before[1] - before[0]
    name = _helper(scope, INTEGRAL, 1, window * window.call("when", integrand) * scope.rate)
    return scope.term(graph.input(PointValue(name, 0, scope.domain[1])))


def values_at(scope: Scope, nodes: list[Node], parameters: list[float]) -> list[float]:
    """Terms of the parameters alone, for some values of those."""
    inputs = [scope.graph.input(name) for name in scope.parameters]
    with np.errstate(all="ignore"):
        return Program(scope.graph, inputs, nodes).table(np.array(parameters), ()).tolist()


def _place(scope: Scope, point: Term) -> Term:
    """Where a point lies in the starting domain: a number, unless it moves with a parameter."""
    if point.node in scope.ends:
        return scope.number(scope.domain[scope.ends.index(point.node)])
    if scope.has_free_end:
        end = int(math.isinf(scope.domain[0]))
        point = (point - scope.term(scope.ends[end])) / scope.rate + scope.domain[end]
    starts = np.array([*scope.starts.values()])
    others = starts + (np.abs(starts) + 1) * np.sqrt(np.arange(2, len(starts) + 2)) / 70
    here, there = (values_at(scope, [point.node], each.tolist())[0] for each in (starts, others))
    if not math.isclose(here, there, rel_tol=4 * SAME_POINT):
        return point
    return scope.number(
        next((e for e in scope.domain if math.isclose(here, e, rel_tol=SAME_POINT)), here)
    )


def _helper(scope: Scope, kind: str, order: int, term: Term) -> str:
    """The name of an unknown whose derivative of that order equals the term."""

    def equation(name: str) -> Node:
        return (scope.term(scope.graph.input(Derivative(name, order))) - term).node

    name = next((name for name, node in scope.helpers.items() if node == equation(name)), None)
    if name is None:
        if len(scope.helpers) + len(scope.unknowns) >= MAX_UNKNOWNS:
            raise ProblemError(f"with this one, there are more unknowns than {MAX_UNKNOWNS}.")
        # No name of a user's has a space in it.
        name = f"{kind} {len(scope.helpers) + 1}"
        scope.helpers[name] = equation(name)
    return name


def _jumps(graph: Graph, node: Node) -> bool:
    switches = set(graph.switches([node]))
    users = (each for each in graph.ancestry([node]) if switches & set(graph.operands[each]))
    return node in switches or not all(graph.rule_of(each).is_continuous for each in users)


def _smooth_derivative(graph: Graph, node: Node) -> Node:
    moving = graph.keys([node], Derivative)
    explicit, *partials = graph.gradient(node, [graph.variable, *moving])
    term = Term(graph, explicit)
    for (name, order), partial in zip(moving.values(), partials, strict=True):
        if order == MAX_ORDER:
            raise ProblemError(f"the order is above the limit of {MAX_ORDER}.")
        term += Term(graph, graph.input(Derivative(name, order + 1))) * Term(graph, partial)
    return term.node
