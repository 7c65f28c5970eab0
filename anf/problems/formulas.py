"""Guesses and exact solutions: a function of the variable for some unknowns."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.errors import REAL_ONLY, ProblemError, suggestion
from anf.problems import limits
from anf.problems.language.grammar import Role
from anf.problems.language.parser import Parser
from anf.problems.language.program import Formula
from anf.problems.language.scope import Scope, find_name
from anf.problems.language.tokens import Source
from anf.problems.problem import Function
from anf.problems.values import as_named, as_number, is_complex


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
