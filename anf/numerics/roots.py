"""Many zeros of a sampled function at once."""

from collections.abc import Callable

import numpy as np

from anf.arrays import Array, Indices

# Each zoom narrows the search eightfold. A minimum can be placed to half the digits of float64.
_ZOOM, _ZOOMS = np.linspace(0, 1, 17), 7


def bracketed_roots(
    function: Callable[[Array], Array], low: Array, high: Array, at_low: Array, at_high: Array
) -> Array:
    """Roots to the last bit, all at once, by the Illinois method.

    SciPy's vectorised `find_root` takes milliseconds to set up, as long as a whole solve.
    """
    for _ in range(100):  # bisection alone would need about 60
        secant = high - at_high * (high - low) / (at_high - at_low)
        trial = np.where(np.isfinite(secant), secant, (low + high) / 2)
        if ((trial == high) | (at_high == 0)).all():
            break
        value = function(trial).ravel()
        crossed = np.sign(value) * np.sign(at_high) < 0
        low, at_low = np.where(crossed, high, low), np.where(crossed, at_high, at_low / 2)
        high, at_high = trial, value
    return high


def sides_among(levels: Array, u: Array) -> Array:
    """-1 below the first of the rising levels, 0 on it, 1 up to the second, and so on."""
    counts = np.searchsorted(levels, u, side="left") + np.searchsorted(levels, u, side="right")
    return np.where(np.isnan(u), np.nan, counts - 1.0)


def levels_between(sides: Array) -> tuple[Indices, Indices]:
    """For each level strictly between two neighbouring sides: the first's place, and its own."""
    first = (np.minimum(sides[:-1], sides[1:]) + 2) // 2
    beyond = (np.maximum(sides[:-1], sides[1:]) + 1) // 2
    counts = np.nan_to_num(beyond - first).clip(0).astype(np.intp)
    places = np.repeat(np.arange(len(counts)), counts)
    within = np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
    return places, first[places].astype(np.intp) + within


def touches(function: Callable[[Array], Array], x: Array, values: Array) -> Array:
    """The turning points at which a function comes near zero, or crosses it between two samples."""
    sizes, signs = np.abs(values), np.sign(values)
    before, here, after = sizes[:-2], sizes[1:-1], sizes[2:]
    lowest = (here < before) & (here <= after) & (here < np.maximum(before, after) - here)
    places = np.flatnonzero(lowest & (signs[:-2] == signs[2:]) & (signs[:-2] != -signs[1:-1]))
    low, high, rows = x[places], x[places + 2], np.arange(len(places))
    for _ in range(_ZOOMS if len(places) else 0):
        grid = low[:, None] + (high - low)[:, None] * _ZOOM
        heights = function(grid.ravel()).reshape(grid.shape) * signs[places, None]
        best = heights.argmin(axis=1).clip(1, len(_ZOOM) - 2)
        low, high = grid[rows, best - 1], grid[rows, best + 1]
    return (low + high) / 2
