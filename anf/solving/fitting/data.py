"""The keywords `data` and `sigma`: from a file, a mapping or a DataFrame to measured columns."""

import os
import unicodedata
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from anf.arrays import Array
from anf.data_files import DataTable, read_table, table_of
from anf.errors import ProblemError, suggestion
from anf.problems.language.scope import spelled_out
from anf.problems.values import brief


class Column(NamedTuple):
    """The measurements of one quantity, in the order given. `sigma` is 1 if none was."""

    name: str
    x: Array
    values: Array
    sigma: Array

    @property
    def spread(self) -> float:
        """The rss of the best constant."""
        mean = np.average(self.values, weights=self.sigma**-2.0)
        return float(np.square((self.values - mean) / self.sigma).sum())


def columns_of(
    data: Any, sigma: Any, variable: str, names: list[str]
) -> tuple[list[Column], list[str]]:
    """The columns that have one of the names, and a note on each that has none."""
    table = read_table(data) if isinstance(data, str | os.PathLike) else table_of(data)
    found = table.matches([variable, *names], spelled_out)
    if variable not in found:
        raise ProblemError(
            f"{table.source} has no column for the variable '{variable}'. It has: "
            f"{', '.join(table.labels)}. Rename one, or set variable."
        )
    place = found.pop(variable)
    x, used, columns = table.numbers(place), {place, *found.values()}, []
    for key in (key for key in sigma if key not in found) if isinstance(sigma, Mapping) else ():
        raise ProblemError(
            f"'{key}' under sigma is not a measured column.{suggestion(str(key), found)}"
        )
    for name, column in found.items():
        values = table.numbers(column)
        known = ~np.isnan(values)
        if (lone := known & np.isnan(x)).any():
            raise ProblemError(f"{table.place(lone.argmax(), place)} is empty.")
        own = sigma.get(name) if isinstance(sigma, Mapping) else 1.0 if sigma is None else sigma
        errors = _sigma(own, name, table, used)[known]
        if not (errors > 0).all() or not np.isfinite(errors).all():
            raise ProblemError(f"sigma must be a positive number for each value of '{name}'.")
        columns += [Column(name, x[known], values[known], errors)] if known.any() else []
    if not columns:
        raise ProblemError(
            f"No column of {table.source} has numbers under an unknown's or a definition's name. "
            f"It has: {', '.join(table.labels)}. The names are: {', '.join(names)}."
        )
    others = [n for n in range(len(table.labels)) if n not in used]
    notes = [
        f"The column {table.labels[n].removeprefix('column ')} of {table.source} "
        "matches no name, and is not used."
        + suggestion(
            unicodedata.normalize("NFKC", " ".join(table.headers[n])), set(names) - set(found)
        )
        for n in others
    ]
    return columns, notes


def _sigma(given: Any, name: str, table: DataTable, used: set[int]) -> Array:
    """One per row, from a number, a list, or the name of a column."""
    if given is None:
        raise ProblemError(f"sigma is given for some columns, but not for '{name}'.")
    try:
        return np.broadcast_to(np.array(given, dtype=np.float64), len(table.rows))
    except (TypeError, ValueError):
        if not isinstance(given, str):
            raise ProblemError(
                f"sigma for '{name}' must be a number, a column's name, or one number for each of "
                f"the {len(table.rows)} rows, not this {brief(given)}."
            ) from None
    used.add(column := table.require(given))
    return table.numbers(column)
