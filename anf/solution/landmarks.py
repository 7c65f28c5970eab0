"""Roots and extrema of an unknown. What its error could cause is not reported."""

from typing import Any

import numpy as np

from anf.arrays import EPSILON, Array
from anf.numerics.roots import bracketed_roots

# Without an estimate, a form is taken to be good to this share of its magnitude.
_ROUND_OFF = 100 * EPSILON
# A function that stays at the level over more than this share of its domain has decayed to it,
# or rests there, and has no root to name.
_RESTING = 1e-2
# Between its neighbouring floats, a steep curve misses a level by less than this share.
_CONTINUOUS = 1e-6


def roots(curve: Any, level: float) -> Array:
    x, values, noise = _sampled(curve)
    turns = extrema(curve)
    x = np.union1d(x, turns)
    misses = curve(x) - level
    clear = np.flatnonzero(np.abs(misses) > noise)
    if not len(clear):
        return np.zeros(0)
    low, high = clear[:-1], clear[1:]
    crosses = misses[low] * np.sign(misses[high]) < 0
    ends = (x[low[crosses]], x[high[crosses]], misses[low[crosses]], misses[high[crosses]])
    found = bracketed_roots(lambda at: curve(at) - level, *ends)
    # A jump across the level is no root.
    found = found[np.abs(curve(found) - level) <= noise + _CONTINUOUS * np.ptp(values)]
    longest, touching = _RESTING * (x[-1] - x[0]), ~crosses & (high > low + 1)
    for first, last in zip(low[touching] + 1, high[touching] - 1, strict=True):
        if x[last] - x[first] <= longest:
            found = np.append(found, turns[(x[first] <= turns) & (turns <= x[last])][:1])
    for end, nearest in ((0, clear[0] - 1), (-1, clear[-1] + 1 - len(x))):
        is_root = np.isfinite(curve.form.interval[end]) and abs(misses[end]) <= noise
        if is_root and abs(x[nearest] - x[end]) <= longest:
            found = np.append(found, x[end])
    return np.sort(found)


def extrema(curve: Any) -> Array:
    from scipy.signal import find_peaks

    x, values, noise = _sampled(curve)
    found = []
    for sign in (1, -1):
        peaks = find_peaks(sign * values, prominence=2 * noise)[0]
        # Two samples that are all but one point would be no bracket, so it is two wide.
        low, high = x[(peaks - 2).clip(0)], x[(peaks + 2).clip(0, len(x) - 1)]
        rise, fall = curve(low, 1), curve(high, 1)
        turns = (sign * rise > 0) & (sign * fall < 0)
        places = x[peaks]
        ends = (low[turns], high[turns], rise[turns], fall[turns])
        places[turns] = bracketed_roots(lambda at: curve(at, 1), *ends)
        # At a jump, the extreme value lies on the knot or just before it.
        knots = curve.form.panels()
        nearest = knots[np.searchsorted(knots, low).clip(0, len(knots) - 1)]
        found.append(np.where(~turns & (nearest <= high), nearest, places))
    return np.sort(np.concatenate(found))


def _sampled(curve: Any) -> tuple[Array, Array, float]:
    x = curve.sample_points()
    values = curve(x)
    estimate = curve.error_estimate if np.isfinite(curve.error_estimate) else 0.0
    return x, values, max(estimate, _ROUND_OFF * np.abs(values).max())
