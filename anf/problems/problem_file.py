"""Problem files: YAML whose keys are the keywords of `anf.solve`."""

import os
import re
from collections.abc import Mapping
from typing import Any

import yaml

from anf.errors import ProblemError, require_choice
from anf.files import read_text
from anf.problems.limits import MAX_PROBLEM_FILE_BYTES

REQUIRED_KEYS = ("equations", "domain", "conditions")
NAME_KEYS = ("variable", "constants", "parameters", "definitions", "functions")
PROBLEM_KEYS = (*REQUIRED_KEYS, *NAME_KEYS, "until", "guess", "breakpoints")
SOLVER_KEYS = ("tol", "form", "size", "max_pieces")
EIGEN_KEYS = ("eigenvalue", "count", "near")
FIT_KEYS = ("data", "sigma", "bounds", "experiments")
STUDY_KEYS = ("exact", "levels")
# These name code, so only Hydra and `anf.register_problem` take them.
CODE_KEYS = ("residual", "orders")
_NO_KEYS = f"A problem needs the keys {', '.join(REQUIRED_KEYS)}."
_NOTHING = ("", "null", "Null", "NULL", "~")
# The deepest nesting is that of a table's values in the functions of one of several experiments.
_MAX_DEPTH = 6
# PyYAML reads some 20,000 values a second, so this keeps the refusal of a huge file quick.
_MAX_VALUES = 5_000


def read_problem_file(
    path: str | os.PathLike[str], extra_keys: tuple[str, ...] = ()
) -> dict[str, Any]:
    """The keys that the file gives a value, checked to be those of a problem."""
    content = parse_problem_file(path)
    try:
        check_keys(content, extra_keys)
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    return {key: value for key, value in content.items() if value is not None}


def parse_problem_file(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Every value is a text or None, so that `1e-3`, `010` and `no` mean what they say."""
    # Text pasted from a web page has no-break spaces, which YAML does not take for spaces.
    text = read_text(path, MAX_PROBLEM_FILE_BYTES).replace("\u00a0", " ")
    try:
        _refuse_traps(text)
        content = yaml.load(text, Loader=_Loader)
        if not isinstance(content, dict):
            raise ProblemError(_NO_KEYS)
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f", line {mark.line + 1}" if mark else ""
        cause = getattr(error, "problem", None) or getattr(error, "reason", "")
        raise ProblemError(
            f"{path}{place}: not valid YAML ({cause}). Double quotes keep a formula whole."
        ) from None
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    experiments = content.get("experiments")
    for part in (content, *(experiments if isinstance(experiments, list) else ())):
        if isinstance(part, dict) and isinstance(functions := part.get("functions"), dict):
            part["functions"] = {name: _beside(path, each) for name, each in functions.items()}
        if isinstance(part, dict) and isinstance(data := part.get("data"), str | list):
            part["data"] = _beside(path, data)
    return {key: None if value in _NOTHING else value for key, value in content.items()}


def _beside(path: str | os.PathLike[str], table: Any) -> Any:
    """A table's file is found from the folder of the problem file."""
    if isinstance(table, list):
        return [_beside(path, each) for each in table]
    if isinstance(table, dict) and "file" in table:
        return table | {"file": _beside(path, table["file"])}
    return os.path.join(os.path.dirname(path), table) if isinstance(table, str) else table


def check_keys(content: Any, extra_keys: tuple[str, ...] = ()) -> None:
    if not isinstance(content, Mapping):
        raise ProblemError(_NO_KEYS)
    for key in content:
        require_choice("key", key, (*PROBLEM_KEYS, *SOLVER_KEYS, *STUDY_KEYS, *extra_keys))
    for key in REQUIRED_KEYS:
        empty = content.get(key) in (None, *_NOTHING)
        is_elsewhere = "experiments" in content or (key == "equations" and "residual" in content)
        if empty and not is_elsewhere:
            raise ProblemError(f"The key '{key}' is missing.")


def choose_conditions(conditions: Any, kind: str | None) -> tuple[str, Any]:
    """A file may offer several named sets of conditions. The first is the default."""
    offered = (
        conditions if isinstance(conditions, Mapping) and conditions else {"given": conditions}
    )
    if any("(" in str(name) for name in offered):
        raise ProblemError('Write the conditions as a list of equations, such as "y(0) = 1".')
    kind = next(iter(offered)) if kind is None else kind
    require_choice("kind of conditions for this problem", kind, offered)
    return kind, offered[kind]


class _Loader(yaml.BaseLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    raise ProblemError(f"line {key.start_mark.line + 1} repeats '{key.value}'.")
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_scalar(self, node: Any) -> str:
        """YAML's own spellings of numbers, such as `.inf`, `1_000` and `0x10`, in ours."""
        text = str(super().construct_scalar(node))
        if re.fullmatch(r"[-+]?\.(inf|Inf|INF)", text):
            return text.replace(".", "").lower()
        if re.fullmatch(r"[-+]?[0-9][0-9_]*(\.[0-9_]*)?([eE][-+]?[0-9]+)?", text):
            return text.replace("_", "")
        if re.fullmatch(r"[-+]?0(x[0-9a-fA-F]{1,16}|b[01]{1,64})", text):
            return str(int(text, 0))
        return text


def _refuse_traps(text: str) -> None:
    depth = 0
    for count, event in enumerate(yaml.parse(text, Loader=yaml.BaseLoader)):
        line = f"line {event.start_mark.line + 1 if event.start_mark else 1}"
        depth += isinstance(event, yaml.CollectionStartEvent)
        depth -= isinstance(event, yaml.CollectionEndEvent)
        if depth > _MAX_DEPTH or count > _MAX_VALUES:
            raise ProblemError(
                f"{line} is beyond the limit of {_MAX_DEPTH} levels or {_MAX_VALUES:,} values."
            )
        if isinstance(event, yaml.AliasEvent):
            raise ProblemError(f"{line} uses a YAML alias. Name the value under constants instead.")
        if isinstance(event, yaml.ScalarEvent) and event.style == "'" and "'" in event.value:
            raise ProblemError(
                f"{line} has primes inside single quotes, where YAML reads two as one. "
                "Use double quotes, or none."
            )
