"""The files of solutions and fits: versioned JSON with a checksum."""

import hashlib
import json
import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from anf.errors import ProblemError
from anf.files import read_text, write_atomically
from anf.problems.language.tokens import is_name
from anf.solution.fields import DamagedError, field, numbers
from anf.solution.fit import Fit, Series
from anf.solution.records import unknown_from, unknown_record
from anf.solution.solution import Solution

SOLUTION, FIT = "anf-solution", "anf-fit"
# The newest version of each format.
VERSIONS = {SOLUTION: 2, FIT: 1}
_PLAIN_FIELDS = {
    "rss": int | float,
    "degrees_of_freedom": int,
    "has_sigma": bool,
    "at_bounds": list,
    "undetermined": list,
    "notes": list,
}
# Holds the largest solution that the limit on pieces allows.
MAX_SOLUTION_FILE_BYTES = 200_000_000


def save_solution(solution: Solution, path: str | os.PathLike[str]) -> None:
    _write(path, _solution_record(solution))


def save_fit(fit: Fit, path: str | os.PathLike[str]) -> None:
    content = {
        "parameters": fit.parameters,
        "standard_errors": dict(
            zip(fit.parameters, _plain([*fit.standard_errors.values()]), strict=True)
        ),
        "covariance": _plain(fit.covariance),
        "bounds": _plain([*fit.bounds.values()]),
        **{key: getattr(fit, key) for key in _PLAIN_FIELDS},
        "series": [
            each._asdict() | {key: _plain(getattr(each, key)) for key in Series._fields[2:]}
            for each in fit.series
        ],
    }
    solutions = [_solution_record(each) for each in fit.solutions]
    head = {"format": FIT, "version": VERSIONS[FIT]}
    _write(path, head | content | {"checksum": _checksum(content), "solutions": solutions})


def load(path: str | os.PathLike[str]) -> Any:
    """Read a `Solution` or a fit, as `save`, the `anf` command or `anf.run` wrote it."""
    text = read_text(path, MAX_SOLUTION_FILE_BYTES)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ProblemError(f"{path} is damaged or not a solution file: {cause}.") from None
    if not isinstance(record, dict) or record.get("format") not in (SOLUTION, FIT):
        raise ProblemError(f"{path} is not an anf solution file.")
    try:
        _require_known_version(record, path)
        return _solution_from(record) if record["format"] == SOLUTION else _fit_from(record, path)
    except (DamagedError, RecursionError) as error:
        raise ProblemError(f"{path} is damaged: {error}.") from None


def _require_known_version(record: Any, path: str | os.PathLike[str]) -> None:
    version, newest = field(record, "version", int), VERSIONS.get(field(record, "format", str), 0)
    if version > newest:
        raise ProblemError(
            f"{path} has format version {version}, which is newer than this release reads "
            f"({newest}). Upgrade anf."
        )
    if version < 1:
        raise DamagedError("'version' is below 1")


def _write(path: str | os.PathLike[str], record: dict[str, Any]) -> None:
    try:
        write_atomically(path, json.dumps(record, allow_nan=False) + "\n")
    except ValueError:
        raise ProblemError("This solution holds numbers that are not finite.") from None


def _solution_record(solution: Solution) -> dict[str, Any]:
    unknowns = [unknown_record(unknown) for unknown in solution.curves.values()]
    content = {"variable": solution.variable, "parameters": solution.numbers, "unknowns": unknowns}
    # A release that knows only version 1 would smooth a jump away, but can read the rest.
    version = 2 if any("values_before" in each["form"] for each in unknowns) else 1
    head = {"format": SOLUTION, "version": version, "problem": solution.problem}
    return head | content | {"checksum": _checksum(content)}


def _checksum(content: Mapping[str, Any]) -> str:
    """Of the values, not the text, so that a JSON tool may reformat the file."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        return float(value) + 0.0 if isinstance(value, int | float) else value

    return hashlib.sha256(json.dumps(plain(content), sort_keys=True).encode()).hexdigest()


def _name(record: Any, key: str) -> str:
    if not is_name(field(record, key, str)):
        raise DamagedError(f"'{key}' is not a name")
    return record[key]


def _solution_from(record: dict[str, Any]) -> Solution:
    variable = _name(record, "variable")
    entries = field(record, "unknowns", list)
    unknowns = [unknown_from(entry, _name(entry, "name"), variable) for entry in entries]
    if not unknowns:
        raise DamagedError("it has no unknowns")
    parameters = field(record, "parameters", dict)
    values = numbers(list(parameters.values()), "parameters", len(parameters))
    _require_intact(record, ("variable", "parameters", "unknowns"))
    named = dict(zip(parameters, map(float, values), strict=True))
    return Solution(unknowns, named, field(record, "problem", dict))


def _require_intact(record: dict[str, Any], keys: tuple[str, ...]) -> None:
    try:
        intact = record.get("checksum") == _checksum({key: record.get(key) for key in keys})
    except OverflowError:
        intact = False
    if not intact:
        raise DamagedError("its numbers do not match its checksum")


def _plain(values: Any) -> Any:
    """As lists, with null for a number that is not finite."""
    array = np.array(values, dtype=np.float64)
    return np.where(np.isfinite(array), array, None).tolist()  # type: ignore[call-overload]


def _fit_from(record: dict[str, Any], path: str | os.PathLike[str]) -> Fit:
    _require_intact(
        record, ("parameters", "standard_errors", "covariance", "bounds", "series", *_PLAIN_FIELDS)
    )
    for each in field(record, "solutions", list):
        _require_known_version(each, path)
    parameters = field(record, "parameters", dict)
    try:
        covariance = np.array(record["covariance"], dtype=np.float64).reshape(
            len(parameters), len(parameters)
        )
        np.fill_diagonal(covariance, np.nan_to_num(covariance.diagonal(), nan=np.inf))
        bounds = [
            (-math.inf if low is None else low, math.inf if high is None else high)
            for low, high in record["bounds"]
        ]
        series = [
            Series(
                each["experiment"],
                each["name"],
                *(np.array(each[key], dtype=np.float64) for key in Series._fields[2:]),
            )
            for each in record["series"]
        ]
        return Fit(
            parameters=dict(
                zip(
                    parameters,
                    numbers([*parameters.values()], "parameters", None).tolist(),
                    strict=True,
                )
            ),
            covariance=covariance,
            bounds=dict(zip(parameters, bounds, strict=True)),
            solutions=[_solution_from(each) for each in record["solutions"]],
            series=series,
            **{key: field(record, key, kind) for key, kind in _PLAIN_FIELDS.items()},
        )
    except (TypeError, ValueError, KeyError):
        raise DamagedError("a field of the fit has the wrong shape") from None
