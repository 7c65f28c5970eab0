"""The grammar of the equation language, by recursive descent straight into a graph.

relation = sum {"=" sum}
sum      = product {("+" | "-") product}
product  = signed {["*" | "/"] signed}
signed   = {"+" | "-"} power
power    = atom ["^" signed]
atom     = number | name {"'"} ["(" arguments ")"] | "(" sum ")" {"'"} | "|" sum "|"
"""

import math
from enum import Enum
from itertools import pairwise

from anf.errors import REAL_ONLY, ProblemError
from anf.problems.language.graph import Node, Term
from anf.problems.language.operations import BESSEL_FUNCTIONS, FUNCTIONS
from anf.problems.language.scope import BUILT_IN_CONSTANTS, Derivative, PointValue, Scope, find_name
from anf.problems.language.tokens import Source, Token, tokenize
from anf.problems.limits import MAX_EXPONENT, MAX_NESTING, MAX_ORDER


class Role(Enum):
    """What a text is, which decides the names that it may use."""

    EQUATION = "an equation"
    CONDITION = "a condition"
    FORMULA = "a formula"
    NUMBER = "a number"


class Parser:
    def __init__(self, source: Source, scope: Scope, role: Role) -> None:
        self._source = source
        self._scope = scope
        self._graph = scope.graph
        self._role = role
        self._tokens = tokenize(source, scope.variable, frozenset(scope.names()))
        self._place = 0
        self._depth = 0
        self._open_bars = 0
        # The last factor that follows another after a space alone.
        self._unmarked_product: Token | None = None
        # Where each value at a point is first named, for later messages about the point.
        self.positions: dict[PointValue, int] = {}

    def expression(self) -> Node:
        term = self._sum()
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
        term = self._sum()
        self._open_bars = outer_bars
        self._expect(")")
        return term

    def _named(self, token: Token) -> Term:
        scope = self._scope
        name = find_name(token.text, scope.names())
        if name in scope.unknowns:
            return self._unknown(name, token)
        if token.text.lower() in FUNCTIONS and (name is None or self._next.kind == "("):
            return self._function(token)
        if name in scope.constants:
            scope.used.add(name)
            return self._number(scope.constants[name])
        if name == scope.variable and self._role in (Role.EQUATION, Role.FORMULA):
            return Term(self._graph, self._graph.variable)
        if name in scope.parameters and self._role in (Role.EQUATION, Role.CONDITION):
            return Term(self._graph, self._graph.input(name))
        if name is not None:
            raise self._error(f"'{name}' cannot appear in {self._role.value}.", token)
        built_in = token.text if token.text == "E" else token.text.lower()
        if built_in not in BUILT_IN_CONSTANTS:
            raise self._error(scope.explain_unknown_name(token.text, self._next.kind == "("), token)
        return self._finite(self._number(BUILT_IN_CONSTANTS[built_in]), token)

    def _unknown(self, name: str, token: Token) -> Term:
        order = self._primes()
        if order > MAX_ORDER:
            raise self._error(f"the order is above the limit of {MAX_ORDER}.", token)
        if self._role is Role.EQUATION:
            if self._accept("(") and self._bracketed().node != self._graph.variable:
                raise self._error(
                    f"in an equation '{name}' takes no argument but '{self._scope.variable}'. "
                    "For a product, write '*'. anf does not solve delay equations, nor any that "
                    "read an unknown at another point.",
                    token,
                )
            return Term(self._graph, self._graph.input(Derivative(name, order)))
        if self._role is not Role.CONDITION:
            raise self._error(f"the unknown '{name}' cannot appear in {self._role.value}.", token)
        if not self._accept("("):
            raise self._error(f"say at which point '{name}' is meant, as in {name}(0).", token)
        self._role = Role.NUMBER
        value = PointValue(name, order, self._graph.constants[self._bracketed().node])
        self._role = Role.CONDITION
        self.positions.setdefault(value, token.position)
        return Term(self._graph, self._graph.input(value))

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
        arguments = [self._sum()]
        while self._accept(","):
            arguments.append(self._sum())
        self._expect(")")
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
        """The total derivative of a bracket, as in `(x*y')'`."""
        graph = self._graph
        for _ in range(times):
            nodes = graph.ancestry([term.node])
            if self._role is not Role.EQUATION or "sign" in (graph.operations[n] for n in nodes):
                raise self._error(
                    "only a smooth bracket in an equation can be differentiated. "
                    "For a coefficient that jumps, make the bracket an unknown of its own.",
                    token,
                )
            moving = [n for n in nodes if isinstance(graph.inputs.get(n), Derivative)]
            explicit, *partials = graph.gradient(term.node, [graph.variable, *moving])
            term = Term(graph, explicit)
            for node, partial in zip(moving, partials, strict=True):
                name, order = graph.inputs[node]
                if order == MAX_ORDER:
                    raise self._error(f"the order is above the limit of {MAX_ORDER}.", token)
                higher = Term(graph, graph.input(Derivative(name, order + 1)))
                term += higher * Term(graph, partial)
        return term

    def _number(self, value: float) -> Term:
        return Term(self._graph, self._graph.constant(value))

    def _finite(self, term: Term, token: Token) -> Term:
        """Refuse a constant that is not finite. Only a point may be `inf` itself."""
        graph = self._graph
        value = graph.constants.get(term.node, 0.0)
        is_point = self._role is Role.NUMBER and token.text.lower() in BUILT_IN_CONSTANTS
        by_zero = graph.operations[term.node] == "/" and graph.operands[term.node][1] == graph.zero
        if by_zero or not (math.isfinite(value) or is_point):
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
            "prime": " Only an unknown or a bracket takes a prime.",
        }
        wanted = "an operator" if kind == "end" else f"'{kind}'"
        found = "the text ends" if token.kind == "end" else f"found '{token.text}'"
        raise self._error(f"expected {wanted}, but {found}.{hints.get(token.kind, '')}", token)

    def _error(self, message: str, token: Token) -> ProblemError:
        return self._source.error(message, token.position)
