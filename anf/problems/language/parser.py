"""What the names in a text mean: unknowns, numbers, functions, definitions and special forms."""

from collections.abc import Iterator
from contextlib import contextmanager

from anf.problems.language import calculus
from anf.problems.language.code_function import CodeFunction
from anf.problems.language.grammar import COMPARISONS, Grammar, Role
from anf.problems.language.graph import Node, Term
from anf.problems.language.operations import BESSEL_FUNCTIONS, FUNCTIONS
from anf.problems.language.scope import (
    BUILT_IN_CONSTANTS,
    Argument,
    PointValue,
    Scope,
    find_name,
    spelled_out,
)
from anf.problems.language.tokens import Source, Token
from anf.problems.limits import MAX_ORDER

_IMPULSES = ("delta", "dirac")
# A prime makes any new name an unknown, also one that was meant as an impulse.
_PRIMED_IMPULSE = (
    " The impulse delta takes no prime. For a point moment, give the bending moment an equation "
    "of its own, with delta in it."
)


class Parser(Grammar):
    """`within` names the definition whose text this is, and `depth` is its caller's nesting."""

    def __init__(
        self, source: Source, scope: Scope, role: Role, within: str = "", depth: int = 0
    ) -> None:
        super().__init__(
            source, scope, role, scope.definitions[within].arguments if within else [], depth
        )
        self._within = within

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
            **dict.fromkeys(_IMPULSES, self._delta),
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
                hint = _PRIMED_IMPULSE if spelled_out(name).lower() in _IMPULSES else ""
                raise self._error(
                    f"in an equation '{name}' takes no argument but '{scope.variable}'. "
                    "For a product, write '*'. anf does not solve delay equations, nor any that "
                    f"read an unknown at another point.{hint}",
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
        test = self._test((*COMPARISONS, "="))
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


def definition_body(scope: Scope, name: str, depth: int = 0) -> Node:
    """A definition's term, with `Argument` inputs. Its text is parsed once, when first needed."""
    definition, outer = scope.definitions[name], scope.used
    if definition.body is None:
        scope.used = definition.used
        definition.body = Parser(definition.source, scope, Role.EQUATION, name, depth).expression()
    scope.used = outer | definition.used
    return definition.body
