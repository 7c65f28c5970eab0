"""How answers show themselves in a notebook. The user's names stay text."""

import base64
import html
import io
from typing import Any

from anf.solution.plots import unknowns_figure
from anf.solution.summary import summarise

_DOTS_PER_INCH = 80


def as_html(text: str, figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=_DOTS_PER_INCH)
    picture = base64.b64encode(buffer.getvalue()).decode()
    return (
        f'<pre>{html.escape(text)}</pre>\n<img alt="A plot" src="data:image/png;base64,{picture}">'
    )


def solution_html(solution: Any) -> str:
    return as_html(
        summarise(solution), unknowns_figure(list(solution.curves.values()), shown=False)
    )
