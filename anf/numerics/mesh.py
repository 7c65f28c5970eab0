"""Operations on knots. They keep the direction in which the knots run."""

import numpy as np

from anf.arrays import Array, Indices

# Modes per piece, and so collocation points. The hidden layer can express about 24 before round-off
# takes over; 20 keep the weights moderate and the local systems small.
MODES = 20


def points_of(knots: Array, t: Array) -> Array:
    """The points t of [-1, 1] on each piece, [piece, point]."""
    return knots[:-1, None] + (knots[1:] - knots[:-1])[:, None] / 2 * (t + 1)


def split(knots: Array, parts: Indices) -> Array:
    """Cut each piece into its number of equal parts."""
    owner = np.repeat(np.arange(len(parts)), parts)
    share = (np.arange(len(owner)) - (np.cumsum(parts) - parts)[owner]) / parts[owner]
    return np.append(knots[owner] + share * np.diff(knots)[owner], knots[-1])


def merge(knots: Array, extra: Array, least_gap: Array | float) -> Array:
    """Add each extra point that lies inside, and further than its `least_gap` from any other."""
    ordered = knots if knots[0] < knots[-1] else knots[::-1]
    gaps = np.broadcast_to(least_gap, extra.shape)
    extra, first = np.unique(extra, return_index=True)
    after = np.searchsorted(ordered, extra).clip(1, len(ordered) - 1)
    room = np.minimum(extra - ordered[after - 1], ordered[after] - extra)
    clear = np.minimum(room, np.diff(extra, prepend=-np.inf)) > gaps[first]
    merged = np.sort(np.append(ordered, extra[clear]))
    return merged if knots[0] < knots[-1] else merged[::-1]
