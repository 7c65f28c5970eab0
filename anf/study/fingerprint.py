"""A digest of what a run depends on beyond its settings: the problem, and the user's own code.

Code counts by its source. Networks and the functions of a problem also count by their values at
fixed points, which shows a change in anything that they call or close over.
"""

import ast
import hashlib
import inspect
import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import torch

from anf.arrays import Array
from anf.errors import ProblemError
from anf.problems.equations import FunctionEquations
from anf.problems.language.program import Formula
from anf.problems.problem import Problem
from anf.problems.problem_file import SOLVER_KEYS
from anf.study.case import Case

_PROBES = 1_000
# Twelve hexadecimal digits make a collision among a million definitions a chance of 1 in 500.
_DIGITS = 12
_LIBRARIES = ("anf", "torch", "numpy", "builtins", "abc", "functools")


def fingerprint(case: Case, code: Iterable[object], data: Iterable[Array]) -> str:
    """`code` holds classes and functions, of which only the user's count."""
    problem = case.problem
    facts = [problem.statement, problem.variable, problem.domain, problem.names, problem.orders]
    facts += [problem.parameters, problem.breakpoints, sorted(_sources(code))]
    facts += [[np.asarray(numbers).tolist() for numbers in data]]
    facts += [[key, str(case.definition[key])] for key in SOLVER_KEYS if key in case.definition]
    # Legacy generators keep their numbers from one release of NumPy to the next.
    generator = np.random.RandomState(0)
    share = generator.random_sample(_PROBES)
    left, right = problem.domain
    x = left + share * (right - left)
    if not np.isfinite(x).all():
        x = np.tan(np.arctan(left) * (1 - share) + np.arctan(right) * share)
    with np.errstate(all="ignore"):
        if isinstance(problem.equations, FunctionEquations):
            shape = (problem.layout.slot_count, _PROBES)
            # Of both signs at half of the points, and elsewhere positive, so that roots exist.
            slots = np.exp(generator.normal(0, 2, shape))
            slots[:, ::2] *= generator.choice([-1, 1], shape)[:, ::2]
            facts += [_rounded(problem.equations.residual(x, slots))]
            facts += sorted(_sources([problem.equations.function]))
        if problem.code:
            facts += [sorted(_sources(each.function for each in problem.code))]
            facts += _values_of_code(problem, x, generator)
        for key, functions in (("guess", problem.guess), ("exact", case.exact)):
            given = case.definition.get(key)
            for name, function in functions.items():
                text = given if not isinstance(given, Mapping) else given.get(name)
                is_text = isinstance(function, Formula) and text is not None
                facts += [key, name, str(text) if is_text else _rounded(function(x))]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:_DIGITS]


@torch.no_grad()
def network_values(network: torch.nn.Module) -> Array:
    """A few values, to four digits: machines may draw the float32 weights a bit differently."""
    values = network(torch.linspace(-0.9, 0.8, 5, dtype=torch.float64)[:, None])
    return np.array([float(f"{value:.3e}") for value in values.ravel().tolist()])


def _values_of_code(problem: Problem, x: Array, generator: np.random.RandomState) -> list[Any]:
    """Through the conditions and the equations that call it."""
    values = []
    # Code may refuse arguments that no solution would give it.
    with suppress(ProblemError):
        readings = generator.random_sample(len(problem.conditions.readings))
        values.append(_rounded(problem.conditions.linearise(readings)[0]))
        slots = generator.random_sample((problem.layout.slot_count, len(x)))
        values.append(_rounded(problem.equations.residual(x, slots)))
    return values


def _rounded(values: Array) -> list[Any]:
    """To single precision, so that machines whose last digits differ still agree."""
    return (values.astype(np.float32) + np.float32(0)).tolist()


def _sources(code: Iterable[object]) -> Iterator[str]:
    """Without comments and layout."""
    for item in set(map(_unwrapped, code)):
        for each in item.__mro__ if isinstance(item, type) else [item]:
            if str(each.__module__).partition(".")[0] not in _LIBRARIES:
                yield _source(each)


def _unwrapped(item: Any) -> Any:
    while isinstance(item, partial):
        item = item.func
    return item if inspect.isroutine(item) or isinstance(item, type) else type(item)


def _source(item: Any) -> str:
    try:
        return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(item))))
    except (OSError, TypeError, SyntaxError):
        return str(item.__qualname__)
