"""Finding the numbers and their headers among the cells of a file."""

import os
import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.data_files.cells import MAX_BYTES, MAX_ROWS, Grid, grids_of
from anf.data_files.numerals import decimal_mark, is_missing, is_number, value_of
from anf.errors import ProblemError, suggestion
from anf.files import read_bytes

# A row of names and a row of units.
_HEADER_ROWS = 2
_MISSING, _NUMBER, _TEXT = 0, 1, 2


@dataclass(frozen=True)
class DataTable:
    """The columns that hold numbers. Each has its `headers`, from the rows above, and its cells."""

    source: str
    headers: list[list[str]]
    columns: list[list[Any]]
    # The row of the file that each cell is in.
    rows: list[int]
    mark: str = "."

    @property
    def labels(self) -> list[str]:
        return [
            repr(" ".join(each)) if each else f"column {n + 1}"
            for n, each in enumerate(self.headers)
        ]

    def find(self, name: str) -> int | None:
        """The column of that name. A unit, as in `t (s)` or `t/s`, and then case may differ."""
        for key in (_normal, _without_unit, lambda text: _without_unit(text).casefold()):
            wanted = _normal(name) if key in (_normal, _without_unit) else _normal(name).casefold()
            found = [n for n, each in enumerate(self.headers) if wanted in map(key, each)]
            if len(found) > 1:
                rivals = " and ".join(self.labels[n] for n in found)
                raise ProblemError(f"In {self.source}, '{name}' is ambiguous between {rivals}.")
            if found:
                return found[0]
        return None

    def require(self, name: Any) -> int:
        if not isinstance(name, str) or (column := self.find(name)) is None:
            hint = suggestion(str(name)[:100], (text for each in self.headers for text in each))
            raise ProblemError(
                f"{self.source} has no column of numbers named '{str(name)[:100]}'.{hint} "
                f"It has: {', '.join(self.labels)}."
            )
        return column

    def numbers(self, column: int) -> Array:
        """NaN where a cell is empty."""
        values = np.full(len(self.rows), np.nan)
        for row, cell in enumerate(self.columns[column]):
            if is_number(cell):
                values[row] = value_of(cell, self.mark)
            if not (np.isfinite(values[row]) or is_missing(cell)):
                raise ProblemError(
                    f"{self.place(row, column)} is {str(cell)[:40]!r}, not a number."
                )
        return values

    def place(self, row: Any, column: int) -> str:
        return f"In {self.source}, row {self.rows[row]} of {self.labels[column]}"


def read_table(path: str | os.PathLike[str]) -> DataTable:
    """Of a workbook, the one sheet that holds numbers, or that named as in `book.xlsx#Sheet2`."""
    file, _, sheet = os.fspath(path).partition(".xlsx#")
    raw = read_bytes(f"{file}.xlsx" if sheet else path, MAX_BYTES)
    try:
        grids, separator = grids_of(raw)
        if sheet and sheet not in grids:
            raise ProblemError(f"there is no such sheet. It has: {', '.join(grids)}.")
        tables = {
            name: table
            for name, grid in grids.items()
            if sheet in ("", name) and (table := _table_in(grid, os.fspath(path), separator))
        }
        if len(tables) > 1:
            raise ProblemError(
                f"it is ambiguous which sheet is meant: {', '.join(tables)}. "
                f"Name one, as in {file}#{next(iter(tables))}."
            )
        if not tables:
            raise ProblemError("it holds no table with two columns of numbers.")
    except ProblemError as error:
        raise ProblemError(f"{path}: {error}") from None
    return next(iter(tables.values()))


def _table_in(grid: Grid, source: str, separator: str) -> DataTable | None:
    kinds = np.array([[_kind(cell) for cell in row] for row in grid], dtype=np.int8, ndmin=2)
    full = np.flatnonzero((kinds == _NUMBER).sum(axis=1) > 1)
    if not len(full):
        return None
    counts = [(kinds[full] == kind).sum(axis=0) for kind in (_NUMBER, _TEXT)]
    columns = np.flatnonzero((counts[0] > 0) & (counts[0] >= counts[1]))
    kinds = kinds[:, columns]
    has_text, has_number = (kinds == _TEXT).any(axis=1), (kinds == _NUMBER).any(axis=1)
    if len(columns) < 2 or not len(clean := full[~has_text[full]]):
        return None
    # The headers end at the last row above the numbers in which texts are the most.
    wordy = np.flatnonzero((kinds == _TEXT).sum(axis=1) > (kinds == _NUMBER).sum(axis=1))
    above = wordy[wordy < clean[0]]
    # A note below the last number is no part of the table.
    rows = np.arange(above[-1] + 1 if len(above) else 0, np.flatnonzero(has_number)[-1] + 1)
    rows = rows[(has_text | has_number)[rows]]
    if len(rows) > MAX_ROWS:
        raise ProblemError(f"it has more rows than the limit of {MAX_ROWS:,}.")
    titles = [row for row in above[-_HEADER_ROWS:] if (kinds[row] == _TEXT).sum() > 1]
    headers = [[str(grid[r][c]) for r in titles if not is_missing(grid[r][c])] for c in columns]
    if separator == "," and any(headers) and not headers[-1]:
        raise ProblemError(
            "its rows have more cells than its header, so it is ambiguous which commas are "
            "decimal ones. Save it with semicolons between the cells, or name every column."
        )
    cells = [[grid[row][column] for row in rows.tolist()] for column in columns.tolist()]
    mark = decimal_mark((cell for column in cells for cell in column), separator)
    return DataTable(source, headers, cells, (rows + 1).tolist(), mark)


def _kind(cell: Any) -> int:
    return _NUMBER if is_number(cell) else _MISSING if is_missing(cell) else _TEXT


def _normal(text: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", text).split())


def _without_unit(text: str) -> str:
    return _normal(re.split(r"[(\[{/,]| in ", text)[0])
