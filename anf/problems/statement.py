"""A problem in the user's words, kept so that it can be parsed again in another way."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from anf.problems import limits
from anf.problems.definition import ProblemText
from anf.problems.problem import Problem
from anf.problems.values import as_named, carries_gradient, detached


@dataclass(frozen=True)
class Statement:
    """The arguments of `anf.solve` that state a problem."""

    equations: Any
    domain: Any
    conditions: Any
    variable: Any = "x"
    constants: Any = None
    parameters: Any = None
    definitions: Any = None
    functions: Any = None
    until: Any = None
    guess: Any = None
    breakpoints: Any = ()

    def text(self) -> ProblemText:
        names = (self.constants, self.parameters, self.definitions, self.functions)
        return ProblemText(self.variable, *names)

    def problem(self, text: ProblemText | None = None) -> Problem:
        parts = (self.equations, self.domain, self.conditions, self.until, self.guess)
        return (text or self.text()).problem(*parts, self.breakpoints)

    def named_constants(self) -> dict[str, Any]:
        return as_named(self.constants, "constants", limits.MAX_CONSTANTS)

    def detached(self) -> tuple["Statement", dict[str, Any]]:
        """The statement with plain constants, and the tensors among them that carry a gradient."""
        constants = self.named_constants()
        tensors = {name: value for name, value in constants.items() if carries_gradient(value)}
        plain = {name: detached(value) for name, value in constants.items()}
        return replace(self, constants=plain), tensors

    def with_held(self, held: Mapping[str, float]) -> tuple[Problem, ProblemText]:
        """The problem with more parameters, last, for which it has no conditions.

        They may be some of its constants. Those written in terms of them become definitions.
        """
        constants = dict(held) | self.named_constants() | dict(held)
        is_nested = any(isinstance(value, str) for value in constants.values())
        made_of = (
            ProblemText(self.variable, constants, None, None, None).made_of if is_nested else {}
        )
        moving = {
            k: v for k, v in constants.items() if k in held or made_of.get(k, set()) & set(held)
        }
        wide = replace(
            self,
            constants={name: value for name, value in constants.items() if name not in moving},
            parameters={**(self.parameters or {}), **held},
            definitions={k: v for k, v in moving.items() if k not in held}
            | dict(self.definitions or {}),
            until=None,
            guess=None,
        )
        text = wide.text()
        text.fixed_by_conditions = [name for name in text.scope.parameters if name not in held]
        text.unused = set(held)
        return wide.problem(text), text
