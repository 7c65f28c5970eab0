"""Ordinary differential equations solved in closed form by augmented neural forms."""

from importlib import import_module
from typing import TYPE_CHECKING

from anf.errors import ProblemError, SolveError

if TYPE_CHECKING:
    from anf.problems.registry import register_problem
    from anf.solution.solution import Solution, load
    from anf.solving.branch import follow
    from anf.solving.solve import solve

__version__ = "0.1.0"
__all__ = ["ProblemError", "Solution", "SolveError", "follow", "load", "register_problem", "solve"]

# Imported on first use, so that `anf --help` does not wait for torch.
_HOMES = {
    "Solution": "anf.solution.solution",
    "follow": "anf.solving.branch",
    "load": "anf.solution.solution",
    "register_problem": "anf.problems.registry",
    "solve": "anf.solving.solve",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'anf' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
