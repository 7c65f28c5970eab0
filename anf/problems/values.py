"""Checking the plain values of a problem: texts, numbers, names and lists of them."""

import math
import re
import sys
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from anf.errors import REAL_ONLY, ProblemError
from anf.problems.language.grammar import Role
from anf.problems.language.parser import Parser
from anf.problems.language.scope import Scope
from anf.problems.language.tokens import Source, clean_name, is_name


def brief(value: object) -> str:
    """A value as a message may quote it."""
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge whole number"
    shown = repr(value) if isinstance(value, str | int | float | None) else type(value).__name__
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def as_list(value: Any, what: str, most: int) -> list[Any]:
    """A list, where one item alone stands for a list of it."""
    if isinstance(value, Mapping | bytes):
        raise ProblemError(f"{what} must be a list, not {brief(value)}.")
    single = isinstance(value, str) or not isinstance(value, Iterable)
    items = [] if value is None else [value] if single else value
    listed = [item for item, _ in zip(items, range(most + 1), strict=False)]
    if len(listed) > most:
        raise ProblemError(f"There are more {what} than the limit of {most:,}.")
    return listed


def as_sources(value: Any, what: str, most: int) -> list[Source]:
    """A text in which every line has an equals sign holds one relation per line."""
    texts: list[str] = []
    for count, text in enumerate(as_list(value, f"{what}s", most), start=1):
        if not isinstance(text, str):
            raise ProblemError(f"{what.capitalize()} {count} must be a text, not {brief(text)}.")
        lines = [line for line in re.split(r"[\r\n;]", text) if line.strip()]
        texts += lines if lines and all("=" in line for line in lines) else [text]
    listed = as_list(texts, f"{what}s", most)
    return [Source(text, f"{what} {count}") for count, text in enumerate(listed, start=1)]


def as_name(value: object, what: str) -> str:
    if not isinstance(value, str) or not is_name(clean_name(value)):
        raise ProblemError(f"{what} must be a name such as x or k1, not {brief(value)}.")
    return clean_name(value)


def as_named(
    value: Any, what: str, most: int, key: Callable[[Any], str] | None = None
) -> dict[str, Any]:
    """A mapping whose keys are names, or whatever `key` makes of them."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise ProblemError(f"{what} must map names to values, not be {brief(value)}.")
    if len(value) > most:
        raise ProblemError(f"There are more {what} than the limit of {most:,}.")
    key = key or partial(as_name, what=f"Each key of {what}")
    return {key(name): item for name, item in value.items()}


def as_number(value: Any, what: str, scope: Scope, *, finite: bool = True) -> float:
    """A real number, given as such or as a text like `2*pi`."""
    if isinstance(value, str):
        return _checked(
            scope.graph.constants[Parser(Source(value, what), scope, Role.NUMBER).expression()],
            what,
            finite,
        )
    if carries_gradient(value):
        raise ProblemError(
            f"No gradient can be taken in {what} here. Only anf.eigen and the piecewise form of "
            "anf.solve take gradients, in constants, which may stand in the domain too. "
            "Otherwise, detach the tensor."
        )
    if is_complex(value):
        raise ProblemError(f"Expected a real number for {what}. {REAL_ONLY}")
    try:
        if isinstance(value, bool | bytes):
            raise TypeError
        number = float(detached(value))
    except (TypeError, ValueError, OverflowError, RuntimeError):
        raise ProblemError(f"Expected a real number for {what}, not {brief(value)}.") from None
    return _checked(number, what, finite)


def carries_gradient(value: Any) -> bool:
    """Whether it is a tensor that autograd is following, backwards or forwards."""
    torch = sys.modules.get("torch")
    if torch is None or not torch.is_tensor(value):
        return False
    is_dual = torch.autograd.forward_ad.unpack_dual(value).tangent is not None
    return is_dual or (value.requires_grad and torch.is_grad_enabled())


def detached(value: Any) -> Any:
    return value.detach() if hasattr(value, "requires_grad") else value


def is_complex(value: object) -> bool:
    """For numbers, arrays and tensors, which `float` would cut down to their real part."""
    return isinstance(value, complex) or "complex" in str(getattr(value, "dtype", ""))


def _checked(number: float, what: str, finite: bool) -> float:
    if math.isnan(number) or (finite and math.isinf(number)):
        raise ProblemError(f"Expected a finite number for {what}, not {number}.")
    return number
