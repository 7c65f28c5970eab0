"""From the user's texts and numbers to a `Problem`, refusing what is malformed."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from anf.arrays import EPSILON, Array
from anf.errors import NOT_ALGEBRAIC, REAL_ONLY, ProblemError, require_count, suggestion
from anf.problems import limits
from anf.problems.conditions import Reading, TextConditions
from anf.problems.equations import Equations, FunctionEquations, TextEquations
from anf.problems.language.graph import ON_UNKNOWNS, Node
from anf.problems.language.operations import FUNCTIONS
from anf.problems.language.parser import Parser, Role
from anf.problems.language.program import Formula
from anf.problems.language.scope import Derivative, PointValue, Scope, find_name
from anf.problems.language.tokens import Source, Token, tokenize
from anf.problems.problem import Function, Problem
from anf.problems.slots import SlotLayout
from anf.problems.values import as_list, as_name, as_named, as_number, as_sources, is_complex

# Two spellings of one point, such as 0.3 and 3*0.1, differ by a few roundings.
_SAME_POINT = 4 * EPSILON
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
    guess: Any = None,
    breakpoints: Any = (),
    orders: Any = None,
) -> Problem:
    """A checked problem for `anf.nn`, from the arguments of `anf.solve` that state one.

    `equations` may also be a residual function, as for `anf.register_problem`, with its `orders`.
    """
    scope = Scope(as_name(variable, "The variable"))
    made_of: dict[str, set[str]] = {}
    for name, value in as_named(constants, "constants", limits.MAX_CONSTANTS).items():
        _require_unused(name, scope)
        scope.used = set()
        scope.constants[name] = as_number(value, f"the constant {name}", scope)
        made_of[name] = {name}.union(*(made_of[other] for other in scope.used))
    starts = {}
    for name, value in as_named(parameters, "parameters", limits.MAX_PARAMETERS).items():
        _require_unused(name, scope)
        starts[name] = as_number(value, f"the parameter {name}", scope)
        scope.parameters.append(name)
    scope.used = set()
    ends = _domain(domain, scope)
    most = limits.MAX_UNKNOWNS * limits.MAX_ORDER + limits.MAX_PARAMETERS
    condition_sources = as_sources(conditions, "condition", most)

    if callable(equations):
        texts = [f"Python function {getattr(equations, '__name__', '')}"]
        system, order_of = _function_equations(equations, orders, scope)
    else:
        sources = as_sources(equations, "equation", limits.MAX_UNKNOWNS)
        texts = [source.text for source in sources]
        system, order_of = _text_equations(sources, condition_sources, scope)

    if hasattr(guess, "as_guess"):
        guess = guess.as_guess(list(order_of))
    relations = _conditions(condition_sources, order_of, ends, scope)
    used = frozenset[str]().union(*(made_of[name] for name in scope.used))
    knots = {
        _inside(as_number(value, "a breakpoint", scope), ends, Source(str(value), "breakpoints"))
        for value in as_list(breakpoints, "breakpoints", limits.MAX_BREAKPOINTS)
    }
    return Problem(
        variable=scope.variable,
        domain=ends,
        names=tuple(order_of),
        orders=tuple(order_of.values()),
        equations=system,
        conditions=relations,
        parameters=starts,
        guess=define_formulas(guess, "guess", scope),
        breakpoints=tuple(sorted(knots)),
        statement={
            "equations": texts,
            "conditions": [source.text for source in condition_sources],
            "constants": dict(scope.constants),
        },
        used_constants=used,
    )


def define_formulas(given: Any, what: str, scope: Scope) -> dict[str, Function]:
    """A function of the variable for some unknowns, each from a text, a number or a callable."""
    if given is not None and not isinstance(given, Mapping) and len(scope.unknowns) == 1:
        given = {scope.unknowns[0]: given}
    formulas: dict[str, Function] = {}
    for key, value in as_named(given, what, limits.MAX_UNKNOWNS).items():
        name = find_name(key, scope.unknowns)
        if name is None:
            raise ProblemError(
                f"'{key}' under {what} is not an unknown.{suggestion(key, scope.unknowns)} "
                f"The unknowns are: {', '.join(scope.unknowns)}."
            )
        label = f"the {what} for {name}"
        if callable(value):
            formulas[name] = partial(_call_on_array, value, label)
        else:
            text = value if isinstance(value, str) else repr(as_number(value, label, scope))
            node = Parser(Source(text, label), scope, Role.FORMULA).expression()
            formulas[name] = Formula(scope.graph, node)
    return formulas


def _call_on_array(function: Callable[..., Any], label: str, x: Array) -> Array:
    try:
        if is_complex(values := function(x)):
            raise TypeError(REAL_ONLY)
        return np.broadcast_to(np.asarray(values, dtype=np.float64), x.shape)
    except (TypeError, ValueError) as error:
        raise ProblemError(
            f"{label.capitalize()} must map a NumPy array to one like it: {error}"
        ) from error


def _require_unused(name: str, scope: Scope) -> None:
    if name in scope.names():
        raise ProblemError(
            f"'{name}' has two meanings. The variable, constants, parameters and unknowns "
            "each need a name of their own."
        )


def _domain(domain: Any, scope: Scope) -> tuple[float, float]:
    given = as_list(domain, "ends of the domain", 2)
    if len(given) != 2:
        raise ProblemError("The domain needs two ends, as in (0, 1).")
    left, right = (as_number(end, "an end of the domain", scope, finite=False) for end in given)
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
    return left, right


def _inside(
    point: float, ends: tuple[float, float], source: Source, position: int | None = None
) -> float:
    for end in ends:
        if math.isclose(point, end, rel_tol=_SAME_POINT):
            return end
    if not ends[0] < point < ends[1]:
        message = f"the point {point} is outside the domain [{ends[0]}, {ends[1]}]."
        raise source.error(message, position)
    return point


def _function_equations(
    function: Callable[..., Any], orders: Any, scope: Scope
) -> tuple[Equations, dict[str, int]]:
    order_of = as_named(orders, "orders", limits.MAX_UNKNOWNS)
    if not order_of or scope.parameters:
        raise ProblemError(
            "Equations must be texts. A Python residual is for anf.define_problem and "
            "anf.register_problem: it needs orders, such as {'y': 2}, and takes no parameters."
        )
    for name, order in order_of.items():
        _require_unused(name, scope)
        require_count(f"The order of {name}", order, 1, limits.MAX_ORDER)
        scope.unknowns.append(name)
    return FunctionEquations(function, SlotLayout([*order_of.values()])), order_of


def _declare_unknowns(source: Source, scope: Scope) -> None:
    """An unknown is a new name with a prime, or alone in a bracket that is differentiated."""
    tokens = tokenize(source, scope.variable, frozenset(scope.names()))
    kinds = ["", "", *(token.kind for token in tokens)]
    for place, token in enumerate(tokens):
        around = kinds[place : place + 5]
        primed = around[2:4] == ["name", "prime"]
        wrapped = around[1:4] == ["(", "name", ")"] and (
            around[0] == "leibniz" or (around[4] == "prime" and around[0] != "name")
        )
        known = find_name(token.text, scope.names()) if primed or wrapped else ""
        if known is None:
            scope.unknowns.append(token.text)
        elif primed and known not in scope.unknowns:
            role = "the variable" if known == scope.variable else "a constant or a parameter"
            remedy = " Set variable to another name, such as 't'." * (known == scope.variable)
            message = f"'{known}' is {role}, so it cannot take a prime.{remedy}"
            raise source.error(message, token.position)
        if len(scope.unknowns) > limits.MAX_UNKNOWNS:
            raise source.error(f"there are more unknowns than the limit of {limits.MAX_UNKNOWNS}.")


def _declare_inner_unknowns(sources: list[Source], conditions: list[Source], scope: Scope) -> None:
    """In `(x*y)'`, a new name is an unknown if a condition reads it at a point, as in `y(1)`."""

    def tokens_of(source: Source) -> list[Token]:
        return tokenize(source, scope.variable, frozenset(scope.names()))

    pairs = (pair for source in conditions for pair in pairwise(tokens_of(source)))
    read = [
        name.text for name, after in pairs if name.kind == "name" and after.kind in ("(", "prime")
    ]
    for tokens in map(tokens_of, sources):
        opened = []
        for place, token in enumerate(tokens):
            if token.kind == "(":
                opened.append(place)
            elif token.kind == ")" and opened:
                first = opened.pop()
                if tokens[place + 1].kind == "prime" or tokens[first - 1].kind == "leibniz":
                    for name in (each.text for each in tokens[first:place] if each.kind == "name"):
                        is_new = (
                            not find_name(name, scope.names()) and name.lower() not in FUNCTIONS
                        )
                        if is_new and find_name(name, read) and len(scope.unknowns) < len(sources):
                            scope.unknowns.append(name)


def _text_equations(
    sources: list[Source], conditions: list[Source], scope: Scope
) -> tuple[Equations, dict[str, int]]:
    for source in sources:
        _declare_unknowns(source, scope)
    if len(scope.unknowns) < len(sources):
        _declare_inner_unknowns(sources, conditions, scope)
    if not scope.unknowns:
        raise ProblemError("No equation has a derivative. Write derivatives with primes, as in y'.")
    graph = scope.graph
    try:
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
    used = [graph.inputs.get(node) for node in graph.ancestry(residuals)]
    order_of = {}
    for name in scope.unknowns:
        found = (key.order for key in used if isinstance(key, Derivative) and key.name == name)
        order_of[name] = max(found, default=0)
        if not order_of[name]:
            raise ProblemError(f"Every derivative of '{name}' is multiplied by zero.")
    layout = SlotLayout([*order_of.values()], len(scope.parameters))
    slots = [graph.input(key) for key in _slot_keys(order_of, scope)]
    return TextEquations(graph, residuals, slots, layout), order_of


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
    sources: list[Source], order_of: dict[str, int], ends: tuple[float, float], scope: Scope
) -> TextConditions:
    slots = _slot_keys(order_of, scope)
    anchor = next((end for end in ends if math.isfinite(end)), 0.0)
    readings: dict[PointValue | str, Reading] = {
        name: Reading(slots.index(name), anchor) for name in scope.parameters
    }
    residuals: list[Node] = []
    origins: list[Source] = []
    for source in sources:
        nodes, positions = _relation(source, scope, Role.CONDITION)
        residuals += nodes
        origins += [source] * len(nodes)
        for value, position in positions.items():
            if value.order > order_of[value.name]:
                message = f"the equations have no derivative of '{value.name}' as high as this."
                raise source.error(message, position)
            point = _inside(value.point, ends, source, position)
            readings[value] = Reading(slots.index(Derivative(value.name, value.order)), point)

    needed = sum(order_of.values()) + len(scope.parameters)
    if len(residuals) != needed:
        shares = [f"{order} for {name}" for name, order in order_of.items()]
        shares += [f"1 for {name}" for name in scope.parameters]
        raise ProblemError(
            f"Too {'few' if len(residuals) < needed else 'many'} conditions: {len(residuals)} "
            f"given, {needed} needed ({', '.join(shares)})."
        )
    inputs = [scope.graph.input(key) for key in readings]
    unused = set(inputs[: len(scope.parameters)]) - {
        operand for operands in scope.graph.operands for operand in operands
    }
    if unused:
        raise ProblemError(f"The parameter '{scope.graph.inputs[min(unused)]}' appears nowhere.")
    conditions = TextConditions(scope.graph, residuals, inputs, list(readings.values()), origins)
    conditions.require_independent()
    return conditions
