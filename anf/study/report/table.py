"""A table, written as Markdown, LaTeX or CSV. Its texts never become markup or formulas."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_LATEX_SPECIALS = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
}


@dataclass(frozen=True)
class Table:
    name: str
    title: str
    note: str
    # Each row maps the column's heading to its value.
    rows: Sequence[dict[str, Any]]
    # Says what is missing, if the runs behind the table are incomplete.
    partial: str = ""

    @property
    def header(self) -> list[str]:
        return list(dict.fromkeys(key for row in self.rows for key in row))

    @property
    def caption(self) -> str:
        return f"PARTIAL: {self.partial} {self.note}" if self.partial else self.note

    def to_markdown(self, level: int = 1) -> str:
        lines = [" | ".join(map(markdown_text, row)) for row in [self.header, *self._cells()]]
        lines.insert(1, " | ".join("---" for _ in self.header))
        body = "".join(f"| {line} |\n" for line in lines)
        return (
            f"{'#' * level} {markdown_text(self.title)}\n\n{markdown_text(self.caption)}\n\n{body}"
        )

    def to_latex(self) -> str:
        """Needs the packages longtable and booktabs."""
        header, *rows = (
            " & ".join(map(latex_text, row)) + r" \\" for row in [self.header, *self._cells()]
        )
        return "\n".join(
            [
                rf"\begin{{longtable}}{{{'l' * len(self.header)}}}",
                rf"\caption{{{latex_text(self.title)}. {latex_text(self.caption)}}} \\",
                *(rf"\toprule {header} \midrule \end{kind}head" for kind in ("first", "")),
                *rows,
                "\\bottomrule\n\\end{longtable}\n",
            ]
        )

    def to_csv(self) -> str:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        mark = ["partial"] * bool(self.partial)
        writer.writerow([*self.header, *mark])
        for row in self.rows:
            writer.writerow(
                [*(_csv_cell(row.get(key)) for key in self.header), *["yes"] * len(mark)]
            )
        return text.getvalue()

    def _cells(self) -> list[list[str]]:
        return [[_shown(row.get(key)) for key in self.header] for row in self.rows]


def _shown(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.2g}" if 0.01 <= value < 99 else f"{value:.1e}"
    return "" if value is None else str(value)


def _csv_cell(value: Any) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.7g}"
    # A spreadsheet would run a text that starts like a formula.
    return (
        f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else _shown(value)
    )


def markdown_text(text: str) -> str:
    """An underscore inside a word is no markup, so it stays readable."""
    return re.sub(r"[\\`*\[\]<>|$&~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def latex_text(text: str) -> str:
    plain = " ".join(text.split()).encode("ascii", "backslashreplace").decode()
    return "".join(_LATEX_SPECIALS.get(character, character) for character in plain)
