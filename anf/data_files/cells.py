"""From a file to its grids of cells, by pandas. Nothing is converted here but the encoding."""

import csv
import io
import re
import zipfile
from typing import Any

from anf.data_files.numerals import is_number
from anf.errors import ProblemError
from anf.files import decoded

# Each row of a table becomes a piece, and the limit on pieces is twice this.
MAX_ROWS, MAX_COLUMNS, MAX_BYTES = 100_000, 1_000, 20_000_000
# Rows times columns, and the XML of a workbook: each some seconds of reading.
_MOST_CELLS, _MOST_XML_BYTES = 2_000_000, 50_000_000
# Room for titles, headers and blank rows.
_SPARE_ROWS = 1_000
WHITESPACE = r"\s+"
# In this order where they do equally well. The last so many lines tell which it is.
_SEPARATORS, _SAMPLE = ("\t", ";", "|", ",", WHITESPACE), 50

Grid = list[list[Any]]


def grids_of(raw: bytes) -> tuple[dict[str, Grid], str]:
    """Each sheet's rows of cells, and the separator. A text file has one sheet, without a name."""
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ProblemError("this is an old or encrypted workbook. Save it as xlsx or CSV.")
    if raw.startswith(b"PK\x03\x04"):
        return _sheets(raw), ""
    try:
        text = decoded(raw)
    except UnicodeDecodeError:
        # Digits are the same in all Windows code pages, so a wrong one only garbles a header.
        text = decoded(raw, "cp1252")
    if "\0" in text:
        raise ProblemError("this is not a text file or an xlsx workbook.")
    lines = text.replace("\u2212", "-").rstrip().split("\n")
    filled = [line for line in lines if line.strip(" \t;,")]
    _require_small(len(filled), 1)
    separator = max(_SEPARATORS, key=lambda each: _numeric_share(filled[-_SAMPLE:], each))
    return {
        "": _rows(
            [re.sub(r"^\s*#+(?!N/A)\s*", "", line) if _is_header(line) else line for line in lines],
            separator,
        )
    }, separator


def _is_header(line: str) -> bool:
    """A comment such as `# t y` may be one. One that starts with a number is data, left out."""
    return not re.match(r"\s*#+\s*[-+.0-9]", line)


def _split(line: str, separator: str) -> list[str]:
    if separator == WHITESPACE:
        return line.split()
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])]


def _numeric_share(lines: list[str], separator: str) -> tuple[bool, float]:
    """Whether it parts most lines, and how many of their characters then belong to numbers."""
    try:
        rows = [_split(line, separator) for line in lines]
    except csv.Error:
        return False, 0.0
    cells = [cell for row in rows for cell in row]
    in_words = sum(len(cell) for cell in cells if not is_number(cell) and re.search(r"\d", cell))
    has_numbers = any(map(is_number, cells))
    is_parted = 2 * sum(len(row) > 1 for row in rows) > len(rows)
    return is_parted and has_numbers, -round(in_words / (1 + sum(map(len, lines))), 1)


def _rows(lines: list[str], separator: str) -> Grid:
    import pandas as pd

    lines = [
        "" if line.lstrip().startswith("#") and not _is_header(line) else line for line in lines
    ]
    if separator == WHITESPACE:
        # A unit stays with its name.
        lines = [re.sub(r"(?<=\w)\s+(?=[(\[])", "", line) for line in lines]
    counts = (
        len(line.split()) if separator == WHITESPACE else line.count(separator) + 1
        for line in lines
    )
    width = max(1, *counts)
    _require_small(len(lines) // 2, width)
    options = {"header": None, "names": range(width), "dtype": object, "na_filter": False}
    try:
        source = io.StringIO("\n".join(lines))
        frame = pd.read_csv(
            source, sep=separator, skip_blank_lines=False, skipinitialspace=True, **options
        )
    except (pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise ProblemError(f"it cannot be read as a table: {str(error).strip()}") from None
    return _stripped(frame)


def _sheets(raw: bytes) -> dict[str, Grid]:
    import pandas as pd

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(raw)).infolist())
            > _MOST_XML_BYTES
        ):
            raise ProblemError(f"it unpacks to more than the limit of {_MOST_XML_BYTES:,} bytes.")
        options = {"header": None, "dtype": object, "na_filter": False, "engine": "openpyxl"}
        frames = pd.read_excel(io.BytesIO(raw), None, nrows=MAX_ROWS + _SPARE_ROWS + 1, **options)
    except ProblemError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise ProblemError(f"it is not a readable xlsx workbook ({error}).") from None
    for frame in frames.values():
        _require_small(*frame.shape)
    return {str(name): _stripped(frame) for name, frame in frames.items()}


def _stripped(frame: Any) -> Grid:
    rows = frame.to_numpy().tolist()
    return [[cell.strip() if isinstance(cell, str) else cell for cell in row] for row in rows]


def _require_small(rows: int, columns: int) -> None:
    if rows > MAX_ROWS + _SPARE_ROWS or columns > MAX_COLUMNS or rows * columns > _MOST_CELLS:
        raise ProblemError(
            f"it is beyond the limit of {MAX_ROWS:,} rows, {MAX_COLUMNS:,} columns or "
            f"{_MOST_CELLS:,} cells."
        )
