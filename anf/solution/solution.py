"""A solution: its unknowns, its parameters, and its file."""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError, suggestion
from anf.files import read_text, write_atomically
from anf.problems.language.scope import find_name
from anf.problems.language.tokens import clean_name, is_name
from anf.problems.problem import Function
from anf.solution import export
from anf.solution.curve import Curve
from anf.solution.fields import DamagedError, field, numbers
from anf.solution.records import unknown_from, unknown_record

if TYPE_CHECKING:
    from anf.solution.unknown import Unknown

FORMAT, FORMAT_VERSION = "anf-solution", 2
TABLE_POINTS = 101
# Holds the largest solution that the limit on pieces allows.
MAX_SOLUTION_FILE_BYTES = 200_000_000


class Solution:
    """`solution[name]` is an unknown as a function; `parameters` holds the unknown numbers.

    `stats` tells how `anf.solve` got there: its `strategy`, `pieces`, `newton_steps` and `seconds`.
    It is empty for a solution that was loaded or trained.
    """

    def __init__(
        self,
        unknowns: Sequence[Curve],
        parameters: Mapping[str, float],
        statement: Mapping[str, Any],
    ) -> None:
        # Each becomes an `Unknown` when it is first asked for, which imports torch.
        self.curves = {unknown.name: unknown for unknown in unknowns}
        self.names = tuple(self.curves)
        self.variable = unknowns[0].variable
        self.domain = unknowns[0].form.interval
        self.parameters = dict(parameters)
        self.problem = dict(statement)
        self.stats: dict[str, Any] = {}
        # Not saved: the parameters' estimated errors, and the unknowns that rewriting added.
        self.parameter_errors: Array = np.full(len(self.parameters), np.inf)
        self.helpers: dict[str, Curve] = {}

    def __getitem__(self, name: str) -> "Unknown":
        from anf.solution.unknown import Unknown

        found = find_name(clean_name(str(name)), self.names)
        if found is None:
            hint = suggestion(str(name), self.names)
            raise KeyError(f"No unknown {name!r}.{hint} The unknowns are: {', '.join(self.names)}.")
        curve = self.curves[found]
        self.curves[found] = unknown = curve if isinstance(curve, Unknown) else Unknown.of(curve)
        return unknown

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        parameters = [f"{name} = {value!r}" for name, value in self.parameters.items()]
        return f"Solution({', '.join([*map(repr, self.curves.values()), *parameters])})"

    def as_guess(self, names: Sequence[str]) -> dict[str, Function]:
        """A guess for the unknowns of these names. Beyond its domain it keeps its end values."""
        curves = self.curves | self.helpers
        shared = [name for name in names if name in curves]
        if not shared:
            raise ProblemError(
                f"The guess is a solution for {', '.join(self.names)}, "
                f"but the unknowns are {', '.join(names)}."
            )

        return {name: partial(_clipped, curves[name]) for name in shared}

    def table(self, x: Any = None, derivative: int = 0) -> Any:
        """A pandas DataFrame of the variable and each unknown, by default at 101 even points."""
        import pandas as pd

        return pd.DataFrame(self.columns(x, derivative))

    def columns(self, x: Any, derivative: int) -> dict[str, Array]:
        if x is None and np.isinf(self.domain).any():
            raise ProblemError("The domain is infinite, so a table needs its points.")
        points = np.linspace(*self.domain, TABLE_POINTS) if x is None else np.ravel(x)
        values = {name: curve(points, derivative) for name, curve in self.curves.items()}
        named = {name + "'" * derivative: column for name, column in values.items()}
        return {self.variable: points.astype(np.float64), **named}

    def _repr_html_(self) -> str:
        from anf.solution.notebook import solution_html

        return solution_html(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the unknowns. With a path it is saved, else left to pyplot."""
        from anf.solution.plots import plot_unknowns

        return plot_unknowns(list(self.curves.values()), path)

    def to_numpy(self) -> str:
        """The source of a module that needs only NumPy and defines one function per unknown."""
        return export.to_numpy(
            {name: curve.form.closed_form() for name, curve in self.curves.items()}
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        unknowns = [unknown_record(unknown) for unknown in self.curves.values()]
        content = {"variable": self.variable, "parameters": self.parameters, "unknowns": unknowns}
        record = {
            "format": FORMAT,
            # A release that knows only version 1 would smooth a jump away, but can read the rest.
            "version": 2 if any("values_before" in each["form"] for each in unknowns) else 1,
            "problem": self.problem,
            **content,
            "checksum": _checksum(content),
        }
        try:
            write_atomically(path, json.dumps(record, allow_nan=False) + "\n")
        except ValueError:
            raise ProblemError("This solution holds numbers that are not finite.") from None


def _clipped(unknown: Curve, x: Array) -> Array:
    return unknown(x.clip(*unknown.form.interval))


def load(path: str | os.PathLike[str]) -> Solution:
    """Read a solution that `Solution.save`, `anf solve` or `anf.run` wrote."""
    text = read_text(path, MAX_SOLUTION_FILE_BYTES)
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        cause = "it is nested too deeply" if isinstance(error, RecursionError) else error
        raise ProblemError(f"{path} is damaged or not a solution file: {cause}.") from None
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ProblemError(f"{path} is not an anf solution file.")
    try:
        version = field(record, "version", int)
        if version > FORMAT_VERSION:
            raise ProblemError(
                f"{path} has format version {version}, which is newer than this release reads "
                f"({FORMAT_VERSION}). Upgrade anf."
            )
        if version < 1:
            raise DamagedError("'version' is below 1")
        return _from_record(record)
    except (DamagedError, RecursionError) as error:
        raise ProblemError(f"{path} is damaged: {error}.") from None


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


def _from_record(record: dict[str, Any]) -> Solution:
    variable = _name(record, "variable")
    entries = field(record, "unknowns", list)
    unknowns = [unknown_from(entry, _name(entry, "name"), variable) for entry in entries]
    if not unknowns:
        raise DamagedError("it has no unknowns")
    parameters = field(record, "parameters", dict)
    values = numbers(list(parameters.values()), "parameters", len(parameters))
    content = {key: record[key] for key in ("variable", "parameters", "unknowns")}
    try:
        intact = record.get("checksum") == _checksum(content)
    except OverflowError:
        intact = False
    if not intact:
        raise DamagedError("its numbers do not match its checksum")
    named = dict(zip(parameters, map(float, values), strict=True))
    return Solution(unknowns, named, field(record, "problem", dict))
