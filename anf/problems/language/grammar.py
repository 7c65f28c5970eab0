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
from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from itertools import pairwise
from typing import Any

from anf.errors import REAL_ONLY, ProblemError
from anf.problems.language import calculus
from anf.problems.language.graph import ON_UNKNOWNS, Node, Term
from anf.problems.language.operations import FUNCTIONS, compared
from anf.problems.language.scope import (
    BUILT_IN_CONSTANTS,
    Derivative,
    PointValue,
    Scope,
)
from anf.problems.language.tokens import Source, Token, tokenize
from anf.problems.limits import MAX_EXPONENT, MAX_NESTING

COMPARISONS = ("<", "<=", ">", ">=", "!=")


class Role(Enum):
    """What a text is, which decides the names that it may use."""

    EQUATION = "an equation"
    CONDITION = "a condition"
    FORMULA = "a formula"
    POINT = "a point"
    NUMBER = "a number"


class Grammar(ABC):
    """Reads one text. What a name means is left to `Parser`.

    `arguments` are further names of this text alone, and `depth` is the nesting that it starts at.
    """

    def __init__(
        self, source: Source, scope: Scope, role: Role, arguments: list[str], depth: int
    ) -> None:
        self._arguments = arguments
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
        if len(sides) > 2 and not self._scope.graph.depends[sides[-1].node] & ON_UNKNOWNS:
            # y(0) = y(1) = 0 must not couple the two ends, whose sizes may differ vastly.
            return [(side - sides[-1]).node for side in sides[:-1]]
        return [(left - right).node for left, right in pairwise(sides)] or [sides[0].node]

    def _test(self, symbols: tuple[str, ...] = COMPARISONS) -> Term:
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

    @abstractmethod
    def _named(self, token: Token) -> Term:
        """The term of a name, with its primes and arguments."""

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
            **dict.fromkeys(
                COMPARISONS, " A relation takes '='. Inside one, a comparison needs brackets."
            ),
            "prime": " Only an unknown, a definition or a bracket takes a prime.",
        }
        wanted = "an operator" if kind == "end" else f"'{kind}'"
        found = "the text ends" if token.kind == "end" else f"found '{token.text}'"
        raise self._error(f"expected {wanted}, but {found}.{hints.get(token.kind, '')}", token)

    def _error(self, message: str, token: Token) -> ProblemError:
        return self._source.error(message, token.position)
