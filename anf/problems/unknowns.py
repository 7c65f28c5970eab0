"""Finding the unknowns of a problem among the names in its texts."""

from itertools import pairwise

from anf.problems import limits
from anf.problems.language.operations import FUNCTIONS
from anf.problems.language.scope import Scope, find_name
from anf.problems.language.tokens import Source, Token, tokenize


def declare_unknowns(equations: list[Source], conditions: list[Source], scope: Scope) -> None:
    """Those of the equations come first, and then those with a prime in a definition alone."""
    plain = [each.source for each in scope.definitions.values() if not each.arguments]
    for source in (*equations, *(each.source for each in scope.definitions.values())):
        _declare_primed(source, scope)
    if len(scope.unknowns) < len(equations):
        _declare_bracketed(equations, plain, conditions, scope)


def _declare_primed(source: Source, scope: Scope) -> None:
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
        elif primed and known not in (*scope.unknowns, *scope.definitions, *scope.functions):
            role = "the variable" if known == scope.variable else "a constant or a parameter"
            remedy = " Set variable to another name, such as 't'." * (known == scope.variable)
            message = f"'{known}' is {role}, so it cannot take a prime.{remedy}"
            raise source.error(message, token.position)
        if len(scope.unknowns) > limits.MAX_UNKNOWNS:
            raise source.error(f"there are more unknowns than the limit of {limits.MAX_UNKNOWNS}.")


def _declare_bracketed(
    sources: list[Source], definitions: list[Source], conditions: list[Source], scope: Scope
) -> None:
    """In `(x*y)'`, a new name is an unknown if a condition reads it at a point, as in `y(1)`."""

    def tokens_of(source: Source) -> list[Token]:
        return tokenize(source, scope.variable, frozenset(scope.names()))

    pairs = (pair for source in conditions for pair in pairwise(tokens_of(source)))
    read = [
        name.text for name, after in pairs if name.kind == "name" and after.kind in ("(", "prime")
    ]
    # A definition may be differentiated as a whole.
    wrapped = (Source(f"({each.text})'", each.label) for each in definitions)
    for tokens in map(tokens_of, [*sources, *wrapped]):
        opened = []
        for place, token in enumerate(tokens):
            if token.kind == "(":
                opened.append(place)
            elif token.kind == ")" and opened:
                first = opened.pop()
                if tokens[place + 1].kind == "prime" or tokens[first - 1].kind == "leibniz":
                    for name in (each.text for each in tokens[first:place] if each.kind == "name"):
                        is_new = not find_name(name, scope.names()) and name.lower() not in (
                            *FUNCTIONS,
                            "if",
                        )
                        if is_new and find_name(name, read) and len(scope.unknowns) < len(sources):
                            scope.unknowns.append(name)
