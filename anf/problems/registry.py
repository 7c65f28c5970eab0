"""Named problems: the shipped YAML files, and those registered from Python."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from anf.errors import ProblemError, require_choice
from anf.problems.definition import define_problem
from anf.problems.problem_file import (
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
    check_keys(definition, ("residual", "orders"))
    # Defining it once reports a mistake here, where the user made it.
    arguments = {key: keys[key] for key in PROBLEM_KEYS if key in keys}
    arguments["conditions"] = choose_conditions(keys["conditions"], None)[1]
    problem = define_problem(residual, orders=orders, **arguments)
    REGISTERED[name] = definition | {"constants": problem.statement["constants"]}


def _shipped_problems() -> dict[str, Path]:
    return {path.stem: path for path in sorted(shipped_folder("configs").glob("problem/*.yaml"))}


def problem_definition(name: str) -> dict[str, Any]:
    """The keys of a registered or shipped problem."""
    files = _shipped_problems()
    require_choice("problem", name, [*files, *REGISTERED])
    return dict(REGISTERED[name]) if name in REGISTERED else read_problem_file(files[name])
