"""Finding the numbers and their headers among the cells of a file."""

import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.data_files.cells import MAX_BYTES, MAX_ROWS, WHITESPACE, Grid, grids_of
from anf.data_files.numerals import decimal_mark, is_missing, is_number, value_of
from anf.errors import ProblemError, suggestion
from anf.files import read_bytes

# A row of names and a row of units.
_HEADER_ROWS = 2
_MISSING, _NUMBER, _TEXT = 0, 1, 2


@dataclass(frozen=True)
class DataTable:
    """Each column has its `headers`, from the rows above, and its cells."""

    source: str
    headers: list[list[str]]
    columns: list[Any]
    # The row of the file that each cell is in.
    rows: list[int]
    mark: str = "."
    # In a file, the first so many columns are mostly numbers.
    numeric: int = 0

    @property
    def labels(self) -> list[str]:
        return [
            repr(" ".join(each)) if each else f"column {n + 1}"
            for n, each in enumerate(self.headers)
        ]

    def find(self, name: str) -> int | None:
        return self.matches([name]).get(name)

    def matches(self, names: Sequence[str], spelling: Callable[[str], str] = str) -> dict[str, int]:
        """The column of each name that has one, in the order of the columns.

        A unit, as in `t (s)` or `t/s`, and then case may differ, for a column that no name has
        taken as it stands. `spelling` gives one of several ways to write a name.
        """
        found: dict[str, int] = {}
        for strip, fold in ((_normal, str), (_without_unit, str), (_without_unit, str.casefold)):
            keys = [{fold(spelling(strip(text))) for text in each} for each in self.headers]
            taken = set(found.values())
            for name in (name for name in names if name not in found):
                wanted = fold(spelling(_normal(name)))
                own = [n for n, each in enumerate(keys) if wanted in each and n not in taken]
                if len(own) > 1:
                    rivals = " and ".join(self.labels[n] for n in own)
                    raise ProblemError(f"In {self.source}, '{name}' is ambiguous between {rivals}.")
                for rival in (other for other in found if [found[other]] == own):
                    raise ProblemError(
                        f"In {self.source}, {self.labels[own[0]]} is ambiguous between the names "
                        f"'{rival}' and '{name}'."
                    )
                found |= dict.fromkeys([name], own[0]) if own else {}
        return dict(sorted(found.items(), key=lambda pair: pair[1]))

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
        cells, values = self.columns[column], np.full(len(self.rows), np.nan)
        if (
            isinstance(cells, np.ndarray)
            and cells.dtype.kind in "fiu"
            and not np.isinf(cells).any()
        ):
            return cells.astype(np.float64)
        for row, cell in enumerate(list(cells)):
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


def table_of(data: Any) -> DataTable:
    """From a mapping of columns, or a DataFrame, whose index counts as one if it has a name."""
    if (
        getattr(getattr(data, "index", None), "name", None) is not None
        and data.index.name not in data
    ):
        data = data.reset_index()
    if not hasattr(data, "items"):
        raise ProblemError("data must be a mapping of columns, a DataFrame or the path of a file.")
    headers: list[list[str]] = []
    columns: list[Any] = []
    for name, given in data.items():
        if hasattr(given, "to_numpy") and given.dtype.kind in "fiu":
            given = given.to_numpy(dtype=np.float64, na_value=np.nan)
        cells = np.array(
            given.detach() if hasattr(given, "detach") else given,
            dtype=None if hasattr(given, "dtype") else object,
        )
        if (
            cells.ndim != 1
            or len(cells) != len(columns[0] if columns else cells)
            or len(cells) > MAX_ROWS
        ):
            raise ProblemError(
                f"The column {name!r} of data must be a flat list as long as the others, and no "
                f"longer than {MAX_ROWS:,}."
            )
        headers.append([str(name)])
        columns.append(cells)
    return DataTable(
        "the data", headers, columns, [*range(1, 1 + len(columns[0] if columns else ()))]
    )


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
    if separator == WHITESPACE:
        # Spaces do not show which cell is missing, or which words belong together.
        widths = np.array([sum(cell != "" for cell in row) for row in grid])
        if (short := widths[rows] != widths[rows].max()).any():
            raise ProblemError(
                f"it is ambiguous which cell of row {rows[short.argmax()] + 1} is missing. "
                "Write NA for it, or part the cells by commas or tabs."
            )
        titles = [row for row in titles if widths[row] == widths[rows[0]]]
    headers = [[str(grid[r][c]) for r in titles if not is_missing(grid[r][c])] for c in columns]
    if separator and any(headers) and not headers[-1]:
        raise ProblemError(
            "its rows have more cells than its header, as with row numbers or with decimal commas "
            "between commas, so its columns are ambiguous. Name every column."
        )
    # A column of texts is kept too, so that it can be named if it is wanted or left out.
    others = [
        c
        for c in range(len(grid[0]))
        if c not in columns and titles and not is_missing(grid[titles[-1]][c])
    ]
    headers += [[str(grid[r][c]) for r in titles if not is_missing(grid[r][c])] for c in others]
    columns, count = np.append(columns, others).astype(np.intp), len(columns)
    cells = [[grid[row][column] for row in rows.tolist()] for column in columns.tolist()]
    mark = decimal_mark((cell for column in cells[:count] for cell in column), separator)
    return DataTable(source, headers, cells, (rows + 1).tolist(), mark, count)


def _kind(cell: Any) -> int:
    # A reading such as <0.1 belongs to the data, where it is reported, and not to a header.
    is_reading = is_number(cell.lstrip("<>≤≥ ") if isinstance(cell, str) else cell)
    return _NUMBER if is_reading else _MISSING if is_missing(cell) else _TEXT


def _normal(text: str) -> str:
    return "_".join(unicodedata.normalize("NFKC", text).split())


def _without_unit(text: str) -> str:
    return _normal(re.split(r"[(\[{/,]| in ", text)[0])
