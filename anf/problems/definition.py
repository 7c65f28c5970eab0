"""From the user's texts and numbers to a `Problem`, refusing what is malformed."""

import math
from collections.abc import Callable
from typing import Any

from anf.errors import NOT_ALGEBRAIC, ProblemError, require_count
from anf.problems import limits
from anf.problems.conditions import Reading, TextConditions
from anf.problems.ends import Differentiable
from anf.problems.equations import Equations, FunctionEquations, TextEquations
from anf.problems.formulas import define_formulas
from anf.problems.jumps import Jumps
from anf.problems.language.calculus import INTEGRAL, SAME_POINT, values_at, without_impulses
from anf.problems.language.code_function import CodeFunction
from anf.problems.language.grammar import Role
from anf.problems.language.graph import ON_UNKNOWNS, Node
from anf.problems.language.parser import Parser, definition_body
from anf.problems.language.scope import Derivative, Impulse, PointValue, Scope
from anf.problems.language.tokens import Source
from anf.problems.names import declare_functions, declare_numbers, require_unused
from anf.problems.problem import Problem
from anf.problems.slots import SlotLayout
from anf.problems.unknowns import declare_unknowns
from anf.problems.values import as_list, as_name, as_named, as_number, as_sources

# A narrower interval, relative to its ends, has too few floats in it to place pieces.
_NARROWEST_DOMAIN = 1e-10
# Powers of the length, up to the highest order, must stay within float64.
_LENGTHS = (1e-30, 1e30)


def define_problem(
    equations: Any,
    domain: Any,
    conditions: Any,
    *,
    variable: Any = "x",
    constants: Any = None,
    parameters: Any = None,
    definitions: Any = None,
    functions: Any = None,
    until: Any = None,
    guess: Any = None,
    breakpoints: Any = (),
    orders: Any = None,
) -> Problem:
    """A checked problem for `anf.nn`, from the arguments of `anf.solve` that state one.

    `equations` may also be a residual function, as for `anf.register_problem`, with its `orders`.
    """
    names = (variable, constants, parameters, definitions, functions)
    return ProblemText(*names).problem(
        equations, domain, conditions, until, guess, breakpoints, orders
    )


class ProblemText:
    """Declares the names of one problem, and then parses its texts."""

    def __init__(
        self, variable: Any, constants: Any, parameters: Any, definitions: Any, functions: Any
    ) -> None:
        self.scope = Scope(as_name(variable, "The variable"))
        self.made_of = declare_numbers(self.scope, constants, parameters)
        declare_functions(self.scope, functions, definitions)
        # The parameters that need a condition each. An eigenvalue needs none.
        self.fixed_by_conditions = list(self.scope.parameters)
        # Those that the problem need not use, and after parsing, those of them that it does not.
        self.unused: set[str] = set()

    def problem(
        self,
        equations: Any,
        domain: Any,
        conditions: Any,
        until: Any = None,
        guess: Any = None,
        breakpoints: Any = (),
        orders: Any = None,
    ) -> Problem:
        scope, graph = self.scope, self.scope.graph
        scope.used = set()
        _set_domain(domain, scope)
        most = limits.MAX_UNKNOWNS * limits.MAX_ORDER + limits.MAX_PARAMETERS
        condition_sources = as_sources(conditions, "condition", most)
        stop_sources = as_sources(until, "until", most)
        residuals: list[Node] = []
        if callable(equations):
            texts = [f"Python function {getattr(equations, '__name__', '')}"]
            order_of = _declared_orders(orders, scope)
        else:
            sources = as_sources(equations, "equation", limits.MAX_UNKNOWNS)
            texts = [source.text for source in sources]
            residuals, order_of = _text_equations(sources, condition_sources, scope)
        relations = [(each, *_relation(each, scope, Role.CONDITION)) for each in condition_sources]
        stops = [node for each in stop_sources for node in _relation(each, scope, Role.EQUATION)[0]]
        stops = [without_impulses(scope, node) for node in stops]
        for node in stops:
            if not any(graph.inputs.get(n) for n in graph.ancestry([node], graph.switches([node]))):
                raise ProblemError("until takes an equation such as y = 0, not a comparison.")
        integrals = [name for name in scope.helpers if name not in order_of]
        _require_known_orders([*stops, *map(scope.helpers.__getitem__, integrals)], order_of, scope)
        needed = {**order_of, **dict.fromkeys(self.fixed_by_conditions, 1)}
        order_of |= dict.fromkeys(integrals, 1)
        self.slots = [graph.input(key) for key in _slot_keys(order_of, scope)]
        system = self._equations(equations, residuals, order_of)
        text_conditions = _conditions(relations, order_of, needed, scope)
        self._check_parameters([*residuals, *stops, *(n for _, own, _ in relations for n in own)])
        used = frozenset[str]().union(*(self.made_of[name] for name in scope.used))
        if hasattr(guess, "as_guess"):
            guess = guess.as_guess(scope.unknowns)
        ends = (scope.domain[0], scope.domain[1])
        knots = {
            _inside(
                values_at(scope, [_point(value, "a breakpoint", scope)], [*scope.starts.values()])[
                    0
                ],
                ends,
                Source(str(value), "breakpoints"),
            )
            for value in as_list(breakpoints, "breakpoints", limits.MAX_BREAKPOINTS)
        }
        inputs, numbers = [graph.variable, *self.slots], [*map(graph.input, scope.parameters)]
        return Problem(
            variable=scope.variable,
            domain=ends,
            names=tuple(order_of),
            orders=tuple(order_of.values()),
            equations=system,
            conditions=text_conditions,
            parameters=scope.starts,
            guess=define_formulas(guess, "guess", scope),
            breakpoints=tuple(sorted(knots)),
            statement=self._statement(texts, condition_sources, stop_sources),
            used_constants=used,
            helpers=len(scope.helpers),
            free_ends=Differentiable.of(graph, numbers, scope.ends) if scope.has_free_end else None,
            stops=Differentiable.of(graph, inputs, stops) if stops else None,
            code=tuple(f for f in scope.functions.values() if isinstance(f, CodeFunction)),
        )

    def _check_parameters(self, terms: list[Node]) -> None:
        scope, terms = self.scope, [*terms, *self.scope.helpers.values()]
        spikes = [key.node for key in scope.graph.keys(terms, Impulse).values()]
        unread = set(scope.parameters) - set(scope.graph.keys([*terms, *spikes], str).values())
        for name in sorted(unread - self.unused):
            raise ProblemError(f"The parameter '{name}' appears nowhere.")
        self.unused = unread

    def _equations(
        self, given: Callable[..., Any] | Any, residuals: list[Node], order_of: dict[str, int]
    ) -> Equations:
        scope = self.scope
        layout = SlotLayout([*order_of.values()], len(scope.parameters))
        if callable(given):
            if scope.helpers:
                raise ProblemError("An integral condition needs equations that are texts.")
            return FunctionEquations(given, layout)
        spiky, jumps = [*residuals, *scope.helpers.values()], None
        if scope.graph.keys(spiky, Impulse):
            if scope.has_moving_points:
                raise ProblemError(
                    "With an impulse or an interface, no condition may read a point that moves "
                    "with a parameter, but for a free end."
                )
            jumps = Jumps(scope, spiky, self.slots, layout)
        smooth = [without_impulses(scope, node) for node in spiky]
        return TextEquations(scope.graph, smooth, self.slots, layout, jumps)

    def _statement(
        self, equations: list[str], conditions: list[Source], stops: list[Source]
    ) -> dict[str, Any]:
        scope = self.scope
        optional = {
            "definitions": {
                name + f"({', '.join(each.arguments)})" * bool(each.arguments): each.source.text
                for name, each in scope.definitions.items()
            },
            "functions": {name: each.statement() for name, each in scope.functions.items()},
            "until": [source.text for source in stops],
        }
        return {
            "equations": equations,
            "conditions": [source.text for source in conditions],
            "constants": dict(scope.constants),
            **{key: value for key, value in optional.items() if value},
        }


def _point(value: Any, what: str, scope: Scope) -> Node:
    if isinstance(value, str):
        return Parser(Source(value, what), scope, Role.POINT).expression()
    return scope.graph.constant(as_number(value, what, scope, finite=False))


def _set_domain(domain: Any, scope: Scope) -> None:
    given, what = as_list(domain, "ends of the domain", 2), "an end of the domain"
    if len(given) != 2:
        raise ProblemError("The domain needs two ends, as in (0, 1).")
    ends = [_point(end, what, scope) for end in given]
    left, right = values_at(scope, ends, [*scope.starts.values()])
    scope.ends, scope.domain = tuple(ends), (left, right)
    if not left < right:
        raise ProblemError(f"The domain must run from low to high, not from {left} to {right}.")
    length = right - left
    if math.isfinite(left) and math.isfinite(right):
        if not _LENGTHS[0] <= length <= _LENGTHS[1]:
            raise ProblemError(
                f"The domain's length must be from {_LENGTHS[0]} to {_LENGTHS[1]}, not {length}."
            )
        if length < _NARROWEST_DOMAIN * abs(right):
            raise ProblemError("The domain is too narrow for its distance from 0. Shift it.")


def _inside(
    point: float, ends: tuple[float, float], source: Source, position: int | None = None
) -> float:
    for end in ends:
        if math.isclose(point, end, rel_tol=SAME_POINT):
            return end
    if not ends[0] < point < ends[1]:
        message = f"the point {point} is outside the domain [{ends[0]}, {ends[1]}]."
        raise source.error(message, position)
    return point


def _declared_orders(orders: Any, scope: Scope) -> dict[str, int]:
    order_of = as_named(orders, "orders", limits.MAX_UNKNOWNS)
    if not order_of or scope.parameters:
        raise ProblemError(
            "Equations must be texts. A Python residual is for anf.define_problem and "
            "anf.register_problem: it needs orders, such as {'y': 2}, and takes no parameters."
        )
    for name, order in order_of.items():
        require_unused(name, scope)
        require_count(f"The order of {name}", order, 1, limits.MAX_ORDER)
        scope.unknowns.append(name)
    return order_of


def _text_equations(
    sources: list[Source], conditions: list[Source], scope: Scope
) -> tuple[list[Node], dict[str, int]]:
    """The residuals, and the order of each unknown and of each bracket that stands as one."""
    declare_unknowns(sources, conditions, scope)
    if not scope.unknowns:
        raise ProblemError("No equation has a derivative. Write derivatives with primes, as in y'.")
    try:
        used = scope.used
        for name in scope.definitions:
            definition_body(scope, name)
        scope.used = used
        relations = [_relation(source, scope, Role.EQUATION)[0] for source in sources]
    except ProblemError as error:
        if len(sources) > len(scope.unknowns) and "unknown name" in str(error):
            surplus = "There are more equations than unknowns with a derivative."
            raise ProblemError(f"{error}\n{surplus} {NOT_ALGEBRAIC}") from None
        raise
    residuals = [node for relation in relations for node in relation]
    if len(residuals) != len(scope.unknowns):
        hints = "".join(scope.product_hint(name) for name in scope.unknowns)
        raise ProblemError(
            f"There are {len(residuals)} equation(s) for {len(scope.unknowns)} unknown(s): "
            f"{', '.join(scope.unknowns)}. Each unknown needs one.{hints}"
        )
    smooth = [without_impulses(scope, node) for node in (*residuals, *scope.helpers.values())]
    read = scope.graph.keys(smooth, Derivative).values()
    order_of = {}
    for name in (*scope.unknowns, *scope.helpers):
        order_of[name] = max((key.order for key in read if key.name == name), default=0)
        if not order_of[name]:
            raise ProblemError(f"Every derivative of '{name}' is multiplied by zero, or not used.")
    return residuals, order_of


def _require_known_orders(nodes: list[Node], order_of: dict[str, int], scope: Scope) -> None:
    smooth = [without_impulses(scope, node) for node in nodes]
    for name, order in scope.graph.keys(smooth, Derivative).values():
        if order > order_of.get(name, 1):
            raise ProblemError(
                f"An integral, a moving point or until reads derivative {order} of '{name}', "
                "but the equations have none as high as that."
            )


def _slot_keys(order_of: dict[str, int], scope: Scope) -> list[Derivative | str]:
    jets = [Derivative(name, d) for name, order in order_of.items() for d in range(order + 1)]
    return [*jets, *scope.parameters]


def _relation(source: Source, scope: Scope, role: Role) -> tuple[list[Node], dict[PointValue, int]]:
    parser = Parser(source, scope, role)
    residuals = parser.relation()
    if not all(scope.graph.depends[node] & ON_UNKNOWNS for node in residuals):
        raise source.error("this says nothing about any unknown.")
    return residuals, parser.positions


def _conditions(
    relations: list[tuple[Source, list[Node], dict[PointValue, int]]],
    order_of: dict[str, int],
    needed: dict[str, int],
    scope: Scope,
) -> TextConditions:
    """`needed` counts the conditions that the user must give, for each unknown and parameter."""
    graph, slots, ends = (
        scope.graph,
        _slot_keys(order_of, scope),
        (scope.domain[0], scope.domain[1]),
    )
    count = sum(len(nodes) for _, nodes, _ in relations)
    if count != sum(needed.values()):
        shares = ", ".join(f"{share} for {name}" for name, share in needed.items())
        raise ProblemError(
            f"Too {'few' if count < sum(needed.values()) else 'many'} conditions: {count} "
            f"given, {sum(needed.values())} needed ({shares})."
        )
    for name in (name for name in order_of if name.startswith(INTEGRAL)):
        start = PointValue(name, 0, ends[0])
        relations = [
            (Source("", f"the start of {name}"), [graph.input(start)], {start: 0}),
            *relations,
        ]
    anchor = next((end for end in ends if math.isfinite(end)), 0.0)
    readings: dict[PointValue | str, Reading] = {
        name: Reading(slots.index(name), anchor) for name in scope.parameters
    }
    for source, _, positions in relations:
        for value, position in positions.items():
            if value.order > order_of[value.name]:
                message = f"the equations have no derivative of '{value.name}' as high as this."
                raise source.error(message, position)
            point = _inside(value.point, ends, source, position)
            readings[value] = Reading(slots.index(Derivative(value.name, value.order)), point)

    residuals = [node for _, nodes, _ in relations for node in nodes]
    origins = [source for source, nodes, _ in relations for _ in nodes]
    conditions = TextConditions(
        graph, residuals, [*map(graph.input, readings)], [*readings.values()], origins
    )
    conditions.require_independent()
    return conditions
