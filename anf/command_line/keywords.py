"""From a command's problem file and options to the keywords of its function."""

import inspect
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import anf
from anf.errors import ProblemError
from anf.problems.problem_file import EIGEN_KEYS, FIT_KEYS, choose_conditions, read_problem_file

# Options that replace a key of the file, by the key.
_PLAIN = ("domain", "variable", "tol", "form", "size", "max_pieces", "until", "data", *EIGEN_KEYS)
_LISTS = {"conditions": "condition", "breakpoints": "breakpoint"}
# Options that add to a key of the file, name by name.
_NAMED = {
    "constants": "constant",
    "parameters": "parameter",
    "guess": "guess",
    "definitions": "definition",
    "functions": "function",
    "bounds": "bound",
    "sigma": "sigma",
}


def keywords_of(arguments: Namespace) -> dict[str, Any]:
    """A file's `exact` is among them, for the command to take out."""
    given, first = vars(arguments), arguments.problem[0]
    is_file = re.search(r"\.(ya?ml|json|txt)$", first, re.IGNORECASE) or os.path.exists(first)
    if is_file and len(arguments.problem) > 1:
        raise ProblemError("Give one problem file, or equations, but not both.")
    keywords = _from_file(first, arguments.command) if is_file else {"equations": arguments.problem}
    if arguments.conditions and not is_file:
        raise ProblemError(
            "--conditions picks among a file's sets. For a condition, use --condition."
        )
    if "conditions" in keywords:
        keywords["conditions"] = choose_conditions(keywords["conditions"], arguments.conditions)[1]
    options = {key: key for key in _PLAIN} | _LISTS
    keywords |= {key: given[name] for key, name in options.items() if given.get(name) is not None}
    for key in ("guess", "sigma"):
        if len(given.get(key) or ()) == 1 and "=" not in given[key][0]:
            keywords[key] = given[key].pop()
    written = repr([keywords, [each.partition("=")[2] for each in arguments.definition or ()]])
    for key, option in _NAMED.items():
        if named := _named(given.get(option) or [], option):
            earlier = keywords.get(key)
            keywords[key] = (earlier if isinstance(earlier, dict) else {}) | named
            for name in (name.partition("(")[0] for name in named if is_file):
                if not re.search(rf"(?<![^\W\d]){re.escape(name)}\b", written):
                    raise ProblemError(f"--{option} sets '{name}', which {first} does not use.")
    for key, option in (("domain", "--domain A B"), ("conditions", "--condition")):
        if key not in keywords and "experiments" not in keywords:
            raise ProblemError(f"The problem has no {key}. Add {option}.")
    if arguments.command == "fit" and "parameters" not in keywords:
        raise ProblemError("The fit has no parameters. Add --parameter NAME=START.")
    for key in ("size", "max_pieces", "count"):
        if re.fullmatch(r"\s*[0-9]{1,18}\s*", str(keywords.get(key))):
            keywords[key] = int(keywords[key])
    return keywords


def files_named(keywords: Any) -> Iterator[str]:
    """The paths of the data and tables that some keywords read."""
    if not isinstance(keywords, dict):
        return
    data, functions, others = (keywords.get(key) for key in ("data", "functions", "experiments"))
    tables = [
        *(data if isinstance(data, list) else [data]),
        *(functions.values() if isinstance(functions, dict) else ()),
    ]
    paths = (each.get("file") if isinstance(each, dict) else each for each in tables)
    yield from (path.partition("#")[0] for path in paths if isinstance(path, str))
    for experiment in others if isinstance(others, list) else ():
        yield from files_named(experiment)


def _from_file(path: str, command: str) -> dict[str, Any]:
    keywords = read_problem_file(path, (*EIGEN_KEYS, *FIT_KEYS))
    keywords.pop("levels", None)
    taken = {"exact", *inspect.signature(getattr(anf, command)).parameters}
    for key in (key for key in keywords if key not in taken):
        other = "eigen" if key in EIGEN_KEYS else "fit" if key in FIT_KEYS else "solve"
        raise ProblemError(f"{path}: the key '{key}' is for anf {other}, not anf {command}.")
    return keywords


def _named(pairs: list[str], option: str) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ProblemError(f"--{option} takes NAME=VALUE, not {pair!r}.")
        table = re.fullmatch(r"(.*),\s*([A-Za-z]+)", value) if option == "function" else None
        named[name.strip()] = {"file": table[1], "interpolation": table[2]} if table else value
        if option == "bound":
            named[name.strip()] = [end.strip() or None for end in value.split(",")]
    return named
