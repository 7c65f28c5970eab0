"""Numbers as spreadsheets write them, with a decimal point or comma and grouped digits."""

import math
import re
from collections.abc import Iterable
from numbers import Real

from anf.errors import ProblemError

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "\u2013", "\u2014", "?", "."}
_SPACES = " \u00a0\u202f\u2009'\u2019"
_EXPONENT = r"(?:[eEdD][-+]?[0-9]+)?"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{grouping}{_SPACES}][0-9]{{3}})+)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+){_EXPONENT}")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("dD", "ee", "," + _SPACES),
    ",": str.maketrans(",dD", ".ee", "." + _SPACES),
}


def is_missing(cell: object) -> bool:
    return (
        cell.lower() in _MISSING
        if isinstance(cell, str)
        else cell is None
        or (isinstance(cell, Real) and cell != cell)
        or str(cell) in ("<NA>", "NaT")
    )


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return bool(_PATTERNS["."].fullmatch(cell) or _PATTERNS[","].fullmatch(cell))
    return isinstance(cell, Real) and not isinstance(cell, bool) and math.isfinite(cell)


def decimal_mark(cells: Iterable[object], separator: str) -> str:
    """The mark that all the numbers agree on. `1,250` alone could have either."""
    proofs: dict[str, str] = {}
    doubtful: dict[str, str] = {}
    groups = False
    for cell in cells:
        if isinstance(cell, str) and ("," in cell or "." in cell):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 1:
                proofs.setdefault(marks[0], cell)
                groups |= ("," if marks[0] == "." else ".") in cell
            elif marks:
                doubtful.setdefault("," if "," in cell else ".", cell)
    # Where commas part the cells, a program that also groups digits with them has quoted those.
    groups |= separator == "," and "." in proofs
    seen = proofs if groups else doubtful | proofs
    if len(seen) > 1:
        raise ProblemError(
            f"it is ambiguous whether the decimal mark is a point, as in {seen['.']}, or a comma, "
            f"as in {seen[',']}. Save the numbers in one way, without grouping their digits."
        )
    if not proofs and "," in doubtful and separator != ";":
        raise ProblemError(
            f"it is ambiguous whether {doubtful[',']} has a decimal comma or groups thousands. "
            "Save the numbers with a decimal point."
        )
    if not proofs and "." in doubtful and separator == ";":
        raise ProblemError(
            f"it is ambiguous whether {doubtful['.']}, between semicolons, has a decimal point or "
            "groups thousands. Save the numbers without grouping, or with commas between them."
        )
    return next(iter(seen), ".")


def value_of(cell: object, mark: str) -> float:
    """Of a cell that `is_number`. NaN if it has the other decimal mark."""
    if isinstance(cell, str):
        return (
            float(cell.translate(_TO_PLAIN[mark])) if _PATTERNS[mark].fullmatch(cell) else math.nan
        )
    return float(cell)  # type: ignore[arg-type]
