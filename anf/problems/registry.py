"""Named problems: the shipped YAML files, and those registered from Python."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from anf.errors import ProblemError, require_choice
from anf.problems.definition import define_problem
from anf.problems.problem import Problem
from anf.problems.problem_file import (
    CODE_KEYS,
    PROBLEM_KEYS,
    check_keys,
    choose_conditions,
    read_problem_file,
)

REGISTERED: dict[str, dict[str, Any]] = {}


def shipped_folder(name: str) -> Path:
    """`configs` or `experiments`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / name if (package / name).is_dir() else package.parent / name


def register_problem(
    name: str, residual: Callable[..., Any], orders: Mapping[str, int], **keys: Any
) -> None:
    """Make `problem=name` stand for equations given as a Python function of tensors.

    The function is called as `residual(x, *unknowns)`, where `unknowns[i][d]` is derivative d of
    unknown i, and returns one residual per unknown. `orders` names the unknowns, as in
    `{"y": 2}`. The other keys are those of a problem file.
    """
    if name in _shipped_problems():
        raise ProblemError(f"'{name}' is the name of a shipped problem. Choose another.")
    definition = {"residual": residual, "orders": dict(orders), **keys}
    # Defining it once reports a mistake here, where the user made it.
    problem = problem_from(definition, None)[1]
    REGISTERED[name] = definition | {"constants": problem.statement["constants"]}


def load_problem(source: str | os.PathLike[str], conditions: str | None = None) -> Problem:
    """A shipped or registered problem by its name, or that of a problem file, for `anf.nn`.

    `conditions` picks among the problem's named sets of conditions. The first is the default.
    """
    if not isinstance(source, str | os.PathLike):
        raise ProblemError(f"Expected a problem's name or a path, not a {type(source).__name__}.")
    is_name = source in REGISTERED or source in _shipped_problems()
    looks_like_file = not isinstance(source, str) or Path(source).suffix or os.path.exists(source)
    if looks_like_file and not is_name:
        return problem_from(read_problem_file(source), conditions)[1]
    return problem_from(problem_definition(str(source)), conditions)[1]


def problem_from(definition: Mapping[str, Any], conditions: str | None) -> tuple[str, Problem]:
    """The name of the chosen set of conditions, and the problem that a file's keys state."""
    check_keys(definition, CODE_KEYS)
    arguments = {key: definition[key] for key in PROBLEM_KEYS if definition.get(key) is not None}
    kind, arguments["conditions"] = choose_conditions(definition["conditions"], conditions)
    if "residual" in definition:
        arguments |= {"equations": definition["residual"], "orders": definition.get("orders")}
    return kind, define_problem(**arguments)


def _shipped_problems() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("problem/*.yaml"))}


def problem_definition(name: str) -> dict[str, Any]:
    """The keys of a registered or shipped problem."""
    files = _shipped_problems()
    require_choice("problem", name, [*files, *REGISTERED])
    return dict(REGISTERED[name]) if name in REGISTERED else read_problem_file(files[name])
