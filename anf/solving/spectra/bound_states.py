"""What the equations say far out: where the continuum begins, and how far a bound state reaches."""

import numpy as np

from anf.arrays import Array
from anf.solving.spectra.pencil import Family

# Multiples of the first reach at which the equations are read, about 1% apart.
_DISTANCES = np.geomspace(1e-15, 1e12, 5_000)
_LEVELS = 10.0 ** np.arange(-100, 101)
# Each round of the search for the continuum gains a factor 64.
_SHARES, _ROUNDS = np.linspace(0, 1, 65), 10
# A rate whose real part is below this share of it oscillates for ever. One below that share of the
# fastest is that of an integral, which is no part of the solution.
_UNDAMPED = 1e-6


def continuum(family: Family, start: float, first_reach: float) -> float:
    """The least value at which solutions oscillate for ever, on the side that `first_reach` has."""
    x = start + first_reach * _DISTANCES
    if not np.isfinite(family.rates(x[-1:], 0.0)).all() and _soars(family, x):
        return np.inf
    far = x[np.isfinite(family.rates(x, 0.0)).all(axis=1)][-1:]
    values = np.concatenate([-_LEVELS[::-1], [0], _LEVELS])
    for _ in range(_ROUNDS + 1):
        rates = family.rates(far.repeat(len(values)), values)
        is_undamped = (np.abs(rates.real) < _UNDAMPED * np.abs(rates)) & _count(rates)
        is_free = is_undamped.sum(axis=1) > 0
        if not is_free.any() or is_free[0]:
            return -np.inf if is_free[0] else np.inf
        low, high = values[is_free.argmax() - 1], values[is_free.argmax()]
        values = np.append(low + (high - low) * _SHARES[:-1], high)
    return float(high)


def reach_needed(
    family: Family, start: float, first_reach: float, value: float, folds: float
) -> float:
    """The distance at which a bound state has decayed by so many e-folds, past its last well."""
    distances = abs(first_reach) * _DISTANCES
    rates = family.rates(start + first_reach * _DISTANCES, value)
    decay = np.where(_count(rates), np.abs(rates.real), np.inf).min(axis=1)
    wells = ((np.abs(rates.real) < np.abs(rates.imag) / 2) & _count(rates)).any(axis=1)
    first = np.flatnonzero(np.append(True, wells))[-1]
    decayed = np.cumsum((decay * np.gradient(distances))[first:]) >= folds
    return float(distances[first + decayed.argmax()]) if decayed.any() else np.inf


def _count(rates: Array) -> Array:
    return np.abs(rates) > _UNDAMPED * np.abs(rates).max(axis=1, keepdims=True)


def _soars(family: Family, x: Array) -> bool:
    """Whether the equations stop being finite by growing, and not through a term like inf/inf."""
    fastest = np.abs(family.rates(x, 0.0)).max(axis=1)
    finite = fastest[np.isfinite(fastest)]
    return len(finite) < 2 or finite[-1] > 2 * finite[-2]
