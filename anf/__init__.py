"""Ordinary differential equations solved in closed form by augmented neural forms."""

from importlib import import_module
from typing import TYPE_CHECKING

from anf.errors import ProblemError, SolveError

if TYPE_CHECKING:
    from anf import nn, optim
    from anf.problems.definition import define_problem
    from anf.problems.registry import load_problem, register_problem
    from anf.solution.solution import Solution
    from anf.solution.storage import load
    from anf.solving.eigen import eigen
    from anf.solving.fit import fit
    from anf.solving.follow import follow
    from anf.solving.solve import solve

__version__ = "0.1.0"
__all__ = [
    "ProblemError",
    "Solution",
    "SolveError",
    "define_problem",
    "eigen",
    "fit",
    "follow",
    "load",
    "load_problem",
    "nn",
    "optim",
    "register_problem",
    "solve",
]

# Imported on first use, so that `anf --help` waits for no library.
_HOMES = {
    "Solution": "anf.solution.solution",
    "define_problem": "anf.problems.definition",
    "eigen": "anf.solving.eigen",
    "fit": "anf.solving.fit",
    "follow": "anf.solving.follow",
    "load": "anf.solution.storage",
    "load_problem": "anf.problems.registry",
    "register_problem": "anf.problems.registry",
    "solve": "anf.solving.solve",
}


def __getattr__(name: str) -> object:
    if name in ("nn", "optim"):
        return import_module(f"anf.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'anf' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
