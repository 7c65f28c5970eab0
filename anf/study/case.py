"""A problem under one kind of conditions, with what a study needs beside it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from anf.errors import ProblemError
from anf.problems.formulas import define_formulas
from anf.problems.language.scope import Scope
from anf.problems.problem import Function, Problem
from anf.problems.registry import problem_definition, problem_from

LEVELS = ("low", "medium", "high")
# For a problem that gives none: those of the paper's second-order problems.
_DEFAULT_LEVELS = dict(zip(LEVELS, (90, 180, 270), strict=True))


@dataclass(frozen=True)
class Case:
    name: str
    conditions: str
    problem: Problem
    # For measuring only. Solvers get `problem`, which does not have it.
    exact: Mapping[str, Function]
    definition: Mapping[str, Any]

    @classmethod
    def named(cls, name: str, conditions: str | None = None) -> "Case":
        return cls.define(name, problem_definition(name), conditions)

    @classmethod
    def define(cls, name: str, definition: Mapping[str, Any], conditions: str | None) -> "Case":
        kind, problem = problem_from(definition, conditions)
        scope = Scope(problem.variable, problem.statement["constants"], unknowns=[*problem.names])
        exact = define_formulas(definition.get("exact"), "exact solution", scope)
        return cls(name, kind, problem, exact, definition)

    def level(self, key: str, value: Any) -> Any:
        """The number that a value of `size` or `points` stands for."""
        if not isinstance(value, str):
            return value
        try:
            levels = (self.definition.get("levels") or {}).get(key, _DEFAULT_LEVELS)
            numbers = {name: int(number) for name, number in levels.items()}
        except (AttributeError, TypeError, ValueError):
            raise ProblemError(f"levels.{key} must map names to whole numbers.") from None
        if value not in numbers:
            raise ProblemError(
                f"Unknown {key} {value!r}. Choose from: {', '.join(numbers)}, or a number."
            )
        return numbers[value]
