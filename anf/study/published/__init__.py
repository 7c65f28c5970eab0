"""The figures published by Kypriadis, Lagaris, Likas and Parsopoulos (arXiv:2404.19454), as data.

`scenarios.csv` and `statistics.csv` hold their 26 scenario tables and their table of statistics.
`others.csv` holds their test MSD for ode113 with splines, for Merlin and for Adam, and their table
of deviation bounds. Cells printed without their `e` are repaired; inconsistent ones are as printed.
"""

from functools import cache
from pathlib import Path

import pandas as pd

# (problem, conditions), in the paper's order.
CASES = (
    ("stiff_decay", "cauchy"),
    *(("nonlinear", kind) for kind in ("dirichlet", "mixed", "neumann", "cauchy", "robin")),
    ("bessel", "cauchy"),
    ("coupled_system", "cauchy"),
    ("stiff_system", "cauchy"),
    *(("reduced_system", kind) for kind in ("dirichlet", "mixed", "neumann", "cauchy")),
)


@cache
def published(table: str) -> pd.DataFrame:
    """`scenarios`, `statistics` or `others`, with components named as our unknowns are."""
    frame = pd.read_csv(Path(__file__).with_name(f"{table}.csv"))
    numbered = "y" + frame.component.fillna(1).astype(int).astype(str)
    return frame.assign(unknown=numbered.where(frame.problem.str.endswith("system"), "y"))
