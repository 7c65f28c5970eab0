"""The keyword `functions`: tables from lists or files, and code."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.data_files import MAX_ROWS, read_table
from anf.errors import ProblemError, require_choice
from anf.problems.language.code_function import CodeFunction
from anf.problems.language.scope import Scope
from anf.problems.language.table_function import INTERPOLATIONS, TableFunction
from anf.problems.values import as_list, as_number, brief


def function_from(name: str, given: Any, scope: Scope) -> TableFunction | CodeFunction:
    if callable(given):
        return CodeFunction(name, given)
    if isinstance(given, str | os.PathLike):
        given = {"file": given}
    try:
        if not isinstance(given, Mapping):
            raise ProblemError(
                f"expected a callable, or the keys x and y, or the key file, not {brief(given)}."
            )
        for key in given:
            require_choice("key", key, ("x", "y", "file", "interpolation"))
        interpolation = given.get("interpolation", "linear")
        require_choice("interpolation", interpolation, INTERPOLATIONS)
        x, y = _from_file(name, given) if "file" in given else _from_lists(given, scope)
        return TableFunction(name, *_ordered(x, y), interpolation)
    except ProblemError as error:
        raise ProblemError(f"In the function '{name}': {error}") from None


def _from_lists(given: Mapping[str, Any], scope: Scope) -> tuple[Array, Array]:
    x, y = (
        np.array(
            [
                as_number(v, f"a value of {key}", scope)
                for v in as_list(given.get(key), "rows", MAX_ROWS)
            ]
        )
        for key in "xy"
    )
    if len(x) != len(y):
        raise ProblemError(f"x has {len(x)} values, but y has {len(y)}.")
    return x, y


def _from_file(name: str, given: Mapping[str, Any]) -> tuple[Array, Array]:
    """`x` and `y` may name columns. By default x is the first, and y the other or the namesake."""
    if not isinstance(given["file"], str | os.PathLike):
        raise ProblemError(f"file must be a path, not {brief(given['file'])}.")
    table = read_table(given["file"])
    first = table.require(given["x"]) if "x" in given else 0
    second = table.require(given["y"]) if "y" in given else table.find(name)
    if second is None and table.numeric != 2:
        raise ProblemError(
            f"{given['file']} has the columns {', '.join(table.labels)}. Name two under x and y."
        )
    second = 1 - first if second is None else second
    if second == first:
        first = 1 if "x" not in given and table.numeric == 2 else first
    if second == first:
        raise ProblemError(f"x and y are both the column {table.labels[first]}. Name each.")
    x, y = table.numbers(first), table.numbers(second)
    if (lone := np.isnan(x) & ~np.isnan(y)).any():
        raise ProblemError(f"{table.place(lone.argmax(), first)} is empty.")
    return x[~np.isnan(y)], y[~np.isnan(y)]


def _ordered(x: Array, y: Array) -> tuple[Array, Array]:
    if len(x) < 2:
        raise ProblemError("a table needs at least two samples, under x and y.")
    order = np.argsort(x)
    x, y = x[order], y[order]
    if (repeated := np.diff(x) == 0).any():
        raise ProblemError(
            f"x = {x[repeated.argmax()]:g} comes twice. Keep one, or for jumps choose the "
            "interpolation step."
        )
    return x, y
