"""The grids of training points, in increasing order."""

from collections.abc import Callable

import numpy as np
from scipy.special import roots_legendre

from anf.arrays import Array
from anf.errors import require_choice, require_count

# Matrices of points by candidate neurons stay below a gigabyte.
MAX_POINTS = 10_000

GRIDS: dict[str, Callable[[int], Array]] = {
    "chebyshev": lambda count: -np.cos(np.pi * (np.arange(count) + 0.5) / count),
    "equidistant": lambda count: np.linspace(-1.0, 1.0, count),
    "legendre": lambda count: roots_legendre(count)[0],
}


def make_grid(name: str, count: int, domain: tuple[float, float]) -> Array:
    require_choice("grid", name, GRIDS)
    share = (GRIDS[name](require_count("points", count, 2, MAX_POINTS)) + 1) / 2
    return domain[0] * (1 - share) + domain[1] * share
