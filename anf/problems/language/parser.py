"""The grammar of the equation language, by recursive descent straight into a graph.

relation = sum {"=" sum}
sum      = product {("+" | "-") product}
product  = signed {["*" | "/"] signed}
signed   = {"+" | "-"} power
power    = atom ["^" signed]
atom     = number | name {"'"} ["(" test {"," test} ")"] | "(" test ")" {"'"} | "|" sum "|"
test     = sum {("<" | "<=" | ">" | ">=" | "==" | "!=") sum}
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from itertools import pairwise
from typing import Any

from anf.errors import REAL_ONLY, ProblemError
from anf.problems.language import calculus
from anf.problems.language.code_function import CodeFunction
from anf.problems.language.graph import Node, Term
from anf.problems.language.operations import BESSEL_FUNCTIONS, FUNCTIONS, compared
from anf.problems.language.scope import (
    BUILT_IN_CONSTANTS,
    Argument,
    Derivative,
    PointValue,
    Scope,
    find_name,
    spelled_out,
)
from anf.problems.language.tokens import Source, Token, tokenize
from anf.problems.limits import MAX_EXPONENT, MAX_NESTING, MAX_ORDER

_COMPARISONS = ("<", "<=", ">", ">=", "!=")


class Role(Enum):
    """What a text is, which decides the names that it may use."""

    EQUATION = "an equation"
    CONDITION = "a condition"
    FORMULA = "a formula"
    POINT = "a point"
    NUMBER = "a number"


class Parser:
    """`within` names the definition whose text this is, and `depth` is its caller's nesting."""

    def __init__(
        self, source: Source, scope: Scope, role: Role, within: str = "", depth: int = 0
    ) -> None:
        self._within = within
        self._arguments = scope.definitions[within].arguments if within else []
        # Inside a branch that is known not to be taken, a constant may be undefined.
        self._is_skipped = False
        self._source = source
        self._scope = scope
        self._graph = scope.graph
        self._role = role
        self._tokens = tokenize(
            source, scope.variable, frozenset([*scope.names(), *self._arguments])
        )
        self._place = 0
        self._depth = depth
        self._open_bars = 0
        # The last factor that follows another after a space alone.
        self._unmarked_product: Token | None = None
        # Where each value at a point is first named, for later messages about the point.
        self.positions: dict[PointValue, int] = {}

    def expression(self) -> Node:
        term = self._test()
        self._expect("end")
        return term.node

    def relation(self) -> list[Node]:
        """Left minus right, for each equals sign. Without one, the right side is zero."""
        sides = [self._sum()]
        while self._accept("="):
            sides.append(self._sum())
        self._expect("end")
        if len(sides) > 2 and self._unmarked_product is not None:
            raise self._error(
                "this is ambiguous: give each relation as a text of its own, or write '*'.",
                self._unmarked_product,
            )
        return [(left - right).node for left, right in pairwise(sides)] or [sides[0].node]

    def _test(self, symbols: tuple[str, ...] = _COMPARISONS) -> Term:
        """A sum, or a chain of comparisons, which is 1 where all hold and else 0."""
        left, holds = self._sum(), None
        while self._next.kind in symbols or self._next.text == "==":
            symbol, right = self._take().kind, self._sum()
            holds, left = compared(left, symbol, right) * (holds or 1), right
        return holds or left

    def _sum(self) -> Term:
        term = self._product()
        while self._next.kind in ("+", "-"):
            sign = self._take()
            term = self._finite(term.call(sign.kind, self._product()), sign)
        return term

    def _product(self) -> Term:
        term, divided = self._signed(), False
        while True:
            token = self._next
            if token.kind in ("*", "/"):
                self._take()
                divided = token.kind == "/"
            elif not self._starts_factor(token):
                return term
            elif divided:
                raise self._error(
                    "this is ambiguous: is it in the denominator? Add brackets or '*'.", token
                )
            elif self._source.text[token.position - 1].isspace():
                self._unmarked_product = token
                if self._source.text[: token.position].rstrip(" \t").endswith(("\n", "\r")):
                    raise self._error("expected an operator between these two lines.", token)
            term = self._finite(term.call("/" if divided else "*", self._signed()), token)

    def _starts_factor(self, token: Token) -> bool:
        return token.kind in ("name", "(", "leibniz") or (token.kind == "|" and not self._open_bars)

    def _signed(self) -> Term:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise self._error(f"the nesting is deeper than the limit of {MAX_NESTING}.", self._next)
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        term = self._power()
        self._depth -= 1
        return -term if negative else term

    def _power(self) -> Term:
        base = self._atom()
        token = self._next
        if self._accept("raised"):
            exponent = self._number(float(token.text))
        elif self._accept("^"):
            self._refuse_bracketed_order(base, token)
            exponent = self._signed()
            last = self._tokens[self._place - 1]
            touching = self._next.position == last.position + len(last.text)
            on_e = self._graph.constants.get(base.node) == math.e
            if on_e and last.kind == "number" and touching and self._next.kind == "name":
                raise self._error(
                    "this is ambiguous: is it in the exponent? Add brackets or '*'.", self._next
                )
        else:
            return base
        if abs(self._graph.constants.get(exponent.node, 0)) > MAX_EXPONENT:
            raise self._error(f"the exponent is beyond the limit of {MAX_EXPONENT:,}.", token)
        if self._graph.constants.get(base.node) == math.e:
            return self._finite(exponent.call("exp"), token)
        return self._finite(base**exponent, token)

    def _refuse_bracketed_order(self, base: Term, caret: Token) -> None:
        """Textbooks write the fourth derivative as y^(4)."""
        ahead = self._tokens[self._place : self._place + 3]
        key = self._graph.inputs.get(base.node)
        bare_unknown = isinstance(key, Derivative) and key.order == 0
        bracketed = [token.kind for token in ahead] == ["(", "number", ")"]
        if caret.text == "^" and bare_unknown and bracketed and ahead[1].text in set("345678"):
            raise self._error(
                "this is ambiguous: write primes for a derivative, or no brackets for a power.",
                caret,
            )

    def _atom(self) -> Term:
        token = self._take()
        if token.kind == "number":
            value = float(token.text)
            if not math.isfinite(value):
                raise self._error("this number is too large to be finite.", token)
            return self._number(value)
        if token.kind == "name":
            return self._named(token)
        if token.kind == "(":
            return self._differentiate(self._bracketed(), self._primes(), token)
        if token.kind == "leibniz":
            self._expect("(")
            return self._differentiate(self._bracketed(), token.order, token)
        if token.kind == "|":
            self._open_bars += 1
            inner = self._sum()
            self._open_bars -= 1
            self._expect("|")
            term: Term = FUNCTIONS["abs"][1](inner)
            return term
        found = "the text ends" if token.kind == "end" else f"found '{token.text}'"
        raise self._error(f"expected a number, a name or a bracket, but {found}.", token)

    def _bracketed(self) -> Term:
        outer_bars, self._open_bars = self._open_bars, 0
        term = self._test()
        self._open_bars = outer_bars
        self._expect(")")
        return term

    def _named(self, token: Token) -> Term:
        scope, role = self._scope, self._role
        if (argument := find_name(token.text, self._arguments)) is not None:
            key = Argument(self._within, self._arguments.index(argument))
            return scope.term(self._graph.input(key))
        name = find_name(token.text, scope.names())
        if name in scope.unknowns:
            return self._unknown(name, token)
        if name in scope.definitions or name in scope.functions:
            return self._own(name, token)
        if token.text.lower() in FUNCTIONS and (name is None or self._next.kind == "("):
            return self._function(token)
        if name in scope.constants:
            scope.used.add(name)
            return self._number(scope.constants[name])
        if name == scope.variable and role in (Role.EQUATION, Role.FORMULA):
            return scope.x if role is Role.EQUATION else scope.term(self._graph.variable)
        if name in scope.parameters and role is not Role.NUMBER:
            is_guess = role is Role.FORMULA
            return (
                self._number(scope.starts[name])
                if is_guess
                else scope.term(self._graph.input(name))
            )
        if name is not None:
            raise self._error(f"'{name}' cannot appear in {role.value}.", token)
        forms = {
            "if": self._if,
            "integral": self._integral,
            "delta": self._delta,
            "dirac": self._delta,
        }
        if (form := forms.get(spelled_out(token.text).lower())) and self._accept("("):
            return form(token)
        built_in = token.text if token.text == "E" else token.text.lower()
        if built_in not in BUILT_IN_CONSTANTS:
            raise self._error(scope.explain_unknown_name(token.text, self._next.kind == "("), token)
        return self._finite(self._number(BUILT_IN_CONSTANTS[built_in]), token)

    def _unknown(self, name: str, token: Token) -> Term:
        order = self._primes()
        if order > MAX_ORDER:
            raise self._error(f"the order is above the limit of {MAX_ORDER}.", token)
        if self._role not in (Role.EQUATION, Role.CONDITION):
            raise self._error(f"the unknown '{name}' cannot appear in {self._role.value}.", token)
        return self._running(self._scope.unknown(name, order), name, token)

    def _running(self, term: Term, name: str, token: Token) -> Term:
        """A term that varies along the domain. A condition must read it at a point."""
        scope = self._scope
        if self._role is Role.EQUATION:
            if self._accept("(") and self._bracketed().node != scope.x.node:
                raise self._error(
                    f"in an equation '{name}' takes no argument but '{scope.variable}'. "
                    "For a product, write '*'. anf does not solve delay equations, nor any that "
                    "read an unknown at another point.",
                    token,
                )
            return term
        if not self._accept("("):
            raise self._error(f"say at which point '{name}' is meant, as in {name}(0).", token)
        with self._as(Role.POINT):
            point = self._bracketed()
        return self._reading(self._rewrite(calculus.at_point, token, term, point), token)

    def _reading(self, term: Term, token: Token) -> Term:
        for value in self._graph.keys([term.node], PointValue).values():
            self.positions.setdefault(value, token.position)
        return self._finite(term, token)

    def _own(self, name: str, token: Token) -> Term:
        """A definition, a table or code. A prime on a function is by its one argument."""
        scope, graph, primes = self._scope, self._graph, self._primes()
        function = scope.functions.get(name)
        if function is None and not scope.definitions[name].arguments:
            return self._plain(name, scope.term(self._body(name, token)), primes, token)
        if not self._accept("("):
            raise self._error(f"'{name}' needs its argument in brackets.", token)
        given, is_code = self._call_arguments(), isinstance(function, CodeFunction)
        count = len(given) if is_code else 1 if function else len(scope.definitions[name].arguments)
        if len(given) != count:
            raise self._error(f"'{name}' takes {count} argument{'s' * (count > 1)}.", token)
        if primes and (is_code or count > 1):
            raise self._error("code, and a function of several arguments, take no prime.", token)
        places = [graph.input(Argument(name, place)) for place in range(count)]
        body = function.call(*map(scope.term, places)).node if function else self._body(name, token)
        for _ in range(min(primes, MAX_ORDER + 1)):
            body = self._rewrite(calculus.by_argument, token, body, places[0])
        if function is None:
            body = self._allowed(name, body, token)
        value = graph.constants.get(given[0].node)
        if function and not is_code and value is not None and not self._is_skipped:
            self._rewrite(lambda _: function.require_inside(value), token)
        nodes = dict(zip(places, (term.node for term in given), strict=True))
        return self._finite(scope.term(graph.substitute(body, nodes)), token)

    def _plain(self, name: str, term: Term, primes: int, token: Token) -> Term:
        """A definition without arguments."""
        is_running = calculus.is_running(self._scope, term)
        for _ in range(primes):
            term = self._rewrite(calculus.differentiated, token, term)
        if is_running and self._role in (Role.EQUATION, Role.CONDITION):
            return self._running(term, name, token)
        if self._next.kind == "(":
            raise self._error(f"'{name}' takes no argument. For a product, write '*'.", token)
        return self._scope.term(self._allowed(name, term.node, token))

    def _allowed(self, name: str, node: Node, token: Token) -> Node:
        """A definition's term, if it holds nothing that this kind of text may not."""
        scope, graph = self._scope, self._graph
        if self._role is Role.FORMULA:
            starts = {graph.input(key): graph.constant(v) for key, v in scope.starts.items()}
            node = graph.substitute(node, starts)
        held = [graph.inputs[each] for each in graph.ancestry([node]) if each in graph.inputs]
        may_hold = {Role.FORMULA: [graph.inputs[graph.variable]], Role.NUMBER: []}
        allowed = may_hold.get(self._role, scope.parameters)
        is_fit = all(isinstance(key, Argument) or key in allowed for key in held)
        if self._role is not Role.EQUATION and not is_fit:
            raise self._error(f"'{name}' varies, so it cannot appear in {self._role.value}.", token)
        return node

    def _body(self, name: str, token: Token) -> Node:
        order = list(self._scope.definitions)
        if self._within and order.index(name) >= order.index(self._within):
            raise self._error("a definition may use only those that come before it.", token)
        return definition_body(self._scope, name, self._depth)

    def _if(self, token: Token) -> Term:
        graph, was_skipped, branches = self._graph, self._is_skipped, []
        outer_bars, self._open_bars = self._open_bars, 0
        test = self._test((*_COMPARISONS, "="))
        if any(n in graph.inputs for n in graph.ancestry([test.node], graph.switches([test.node]))):
            raise self._error("'if' starts with a comparison, as in if(x < 1, a, b).", token)
        taken = test.call("when", 1)
        for holds in (taken, -taken + 1):
            if not self._accept(","):
                raise self._error("'if' takes 3 arguments, as in if(x < 1, a, b).", self._next)
            self._is_skipped = was_skipped or holds.node == graph.zero
            branches.append(holds.call("when", self._test()))
        self._is_skipped, self._open_bars = was_skipped, outer_bars
        self._expect(")")
        return branches[0] + branches[1]

    def _integral(self, token: Token) -> Term:
        if self._role is not Role.CONDITION:
            raise self._error(
                "an integral belongs in a condition. Name it as a parameter here, and fix that "
                "by a condition such as c = integral(y, 0, 1).",
                token,
            )
        with self._as(Role.EQUATION):
            integrand = self._sum()
        with self._as(Role.POINT):
            limits = self._call_arguments() if self._accept(",") else []
        if len(limits) != 2:
            raise self._error("'integral' takes a term and two limits: integral(y, 0, 1).", token)
        return self._reading(self._rewrite(calculus.integral, token, integrand, *limits), token)

    def _delta(self, token: Token) -> Term:
        if self._role is not Role.EQUATION:
            raise self._error(f"delta cannot appear in {self._role.value}.", token)
        return self._rewrite(calculus.delta, token, self._bracketed())

    def _call_arguments(self) -> list[Term]:
        outer_bars, self._open_bars = self._open_bars, 0
        arguments = [self._test()]
        while self._accept(","):
            arguments.append(self._test())
        self._open_bars = outer_bars
        self._expect(")")
        return arguments

    def _rewrite(self, rule: Callable[..., Any], token: Token, *arguments: Any) -> Any:
        try:
            return rule(self._scope, *arguments)
        except ProblemError as error:
            raise self._error(str(error), token) from None

    @contextmanager
    def _as(self, role: Role) -> Iterator[None]:
        outer, self._role = self._role, role
        yield
        self._role = outer

    def _function(self, token: Token) -> Term:
        name = token.text.lower()
        count, build = FUNCTIONS[name]
        power = "1"
        if self._accept("^") or self._next.kind == "raised":
            power = self._take().text
        if not power.isdecimal() or len(power) > 2:
            raise self._error(
                f"this is ambiguous: put the power after the argument, as in {name}(x)^2, "
                "or name the inverse function.",
                token,
            )
        if not self._accept("("):
            raise self._error(f"'{name}' needs its argument in brackets.", token)
        arguments = self._call_arguments()
        if len(arguments) != count:
            raise self._error(f"'{name}' takes {count} argument{'s' * (count > 1)}.", token)
        if name in BESSEL_FUNCTIONS and arguments[0].node not in self._graph.constants:
            raise self._error(f"the first argument of '{name}', its order, is a number.", token)
        return self._finite(build(*arguments) ** int(power), token)

    def _primes(self) -> int:
        order = 0
        while self._next.kind == "prime":
            order += self._take().order
        return order

    def _differentiate(self, term: Term, times: int, token: Token) -> Term:
        if times and self._role is not Role.EQUATION:
            raise self._error("only a bracket in an equation can be differentiated.", token)
        for _ in range(times):
            term = self._rewrite(calculus.differentiated, token, term)
        return term

    def _number(self, value: float) -> Term:
        return Term(self._graph, self._graph.constant(value))

    def _finite(self, term: Term, token: Token) -> Term:
        """Refuse a constant that is not finite. Only a point may be `inf` itself."""
        graph = self._graph
        value = graph.constants.get(term.node, 0.0)
        is_point = (
            self._role in (Role.NUMBER, Role.POINT) and token.text.lower() in BUILT_IN_CONSTANTS
        )
        by_zero = graph.operations[term.node] == "/" and graph.operands[term.node][1] == graph.zero
        if (by_zero or not (math.isfinite(value) or is_point)) and not self._is_skipped:
            is_root = math.isnan(value) and token.text.lower() in ("sqrt", "^", "log", "ln")
            advice = f" {REAL_ONLY}" * is_root
            raise self._error(f"the value here is not a finite number.{advice}", token)
        return term

    @property
    def _next(self) -> Token:
        return self._tokens[min(self._place, len(self._tokens) - 1)]

    def _take(self) -> Token:
        token = self._next
        self._place += 1
        return token

    def _accept(self, kind: str) -> bool:
        return self._next.kind == kind and bool(self._take())

    def _expect(self, kind: str) -> None:
        token = self._next
        if self._accept(kind):
            return
        hints = {
            ",": " Write decimals with a point, and give each relation as a text of its own.",
            "number": " Write '*' before it, or '^' for a power.",
            **dict.fromkeys(_COMPARISONS, " Put a comparison in brackets. A relation takes '='."),
            "prime": " Only an unknown, a definition or a bracket takes a prime.",
        }
        wanted = "an operator" if kind == "end" else f"'{kind}'"
        found = "the text ends" if token.kind == "end" else f"found '{token.text}'"
        raise self._error(f"expected {wanted}, but {found}.{hints.get(token.kind, '')}", token)

    def _error(self, message: str, token: Token) -> ProblemError:
        return self._source.error(message, token.position)


def definition_body(scope: Scope, name: str, depth: int = 0) -> Node:
    """A definition's term, with `Argument` inputs. Its text is parsed once, when first needed."""
    definition, outer = scope.definitions[name], scope.used
    if definition.body is None:
        scope.used = definition.used
        definition.body = Parser(definition.source, scope, Role.EQUATION, name, depth).expression()
    scope.used = outer | definition.used
    return definition.body
