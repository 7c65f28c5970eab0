"""The names that a problem declares: its variable, numbers, definitions and functions."""

import re
from typing import Any

from anf.errors import ProblemError
from anf.problems import limits
from anf.problems.functions import function_from
from anf.problems.language.scope import Definition, Scope, find_name
from anf.problems.language.tokens import Source
from anf.problems.values import as_name, as_named, as_number, brief, detached


def declare_numbers(scope: Scope, constants: Any, parameters: Any) -> dict[str, set[str]]:
    """Returns, for each constant, those that its value is made of, itself included."""
    made_of: dict[str, set[str]] = {}
    for name, value in as_named(constants, "constants", limits.MAX_CONSTANTS).items():
        require_unused(name, scope)
        scope.used = set()
        scope.constants[name] = as_number(value, f"the constant {name}", scope)
        made_of[name] = {name}.union(*(made_of[other] for other in scope.used))
    for name, value in as_named(parameters, "parameters", limits.MAX_PARAMETERS).items():
        require_unused(name, scope)
        scope.starts[name] = as_number(detached(value), f"the parameter {name}", scope)
        scope.parameters.append(name)
    return made_of


def declare_functions(scope: Scope, functions: Any, definitions: Any) -> None:
    for name, given in as_named(functions, "functions", limits.MAX_DEFINITIONS).items():
        require_unused(name, scope)
        scope.functions[name] = function_from(name, given, scope)
    for head, body in as_named(definitions, "definitions", limits.MAX_DEFINITIONS, str).items():
        match = re.fullmatch(r"\s*([^(]*)(?:\(([^()]*)\))?\s*", head)
        name = as_name(match[1] if match else head, "Each key of definitions")
        listed = match[2].split(",") if match and match[2] is not None else []
        arguments = [as_name(each, f"Each argument of {name}") for each in listed]
        if len(set(arguments)) < len(arguments):
            raise ProblemError(f"The definition {brief(head)} repeats an argument.")
        require_unused(name, scope)
        label = f"the definition of {name}"
        text = body if isinstance(body, str) else repr(as_number(body, label, scope))
        scope.definitions[name] = Definition(Source(text, label), arguments)


def require_unused(name: str, scope: Scope) -> None:
    is_taken = name in scope.names() or find_name(name, [*scope.definitions, *scope.functions])
    if is_taken:
        raise ProblemError(
            f"'{name}' has two meanings. The variable, constants, parameters, definitions, "
            "functions and unknowns each need a name of their own."
        )
