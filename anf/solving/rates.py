"""Local rates of growth and oscillation: the eigenvalues of the linearised equations.

They show where a mesh must be fine although the solution looks smooth: an oscillation or an
instability that no piece resolves would hide a resonance, or the growth of an error.
"""

import numpy as np
from numpy.typing import NDArray

from anf.arrays import Array, Indices
from anf.solving.basis import Basis
from anf.solving.modes import MODES

# The largest rate, times a piece's half-width, that the piece follows to about eight digits.
RESOLVED_RATE = 5.5
# A mode that changes by fewer e-folds than this over the interval is felt everywhere.
_FAR_REACHING = 30.0
# An instability with fewer e-folds than this over the interval does no harm.
_HARMLESS_GROWTH = 2.0
# A layer's pieces start at this many of its widths, and each is this much longer than the last.
_FIRST_LAYER_PIECE, _GRADING = 7.0, 3.0

Rates = NDArray[np.complex128]


def local_rates(basis: Basis, partials: Array, stretch: Array) -> Rates:
    """[piece, mode], in t, at the middle of each piece. Zero where they are not defined."""
    middle = (partials[..., MODES // 2] * stretch).transpose(2, 0, 1)
    width = len(basis.state)
    companion = np.zeros((len(middle), len(basis.owners), width))
    companion[:, basis.state] = np.eye(width)
    try:
        companion[:, basis.tops] = -np.linalg.solve(
            middle[..., basis.tops], middle[..., basis.state]
        )
        moving = np.flatnonzero(basis.owners[basis.state] < basis.unknowns)
        matrices = companion[:, basis.state[moving] + 1][..., moving]
        return np.linalg.eigvals(matrices).astype(np.complex128)
    except np.linalg.LinAlgError:
        return np.zeros((len(middle), 1), dtype=np.complex128)


def parts_needed(basis: Basis, rates: Rates, halves: Array, length: float) -> Indices:
    """Into how many parts each piece must be cut to follow every mode that matters."""
    growth = rates.real * (length / np.abs(halves))[:, None]
    matters = growth > _HARMLESS_GROWTH if basis.is_initial else np.abs(growth) < _FAR_REACHING
    fastest = (np.abs(rates) * matters).max(axis=1)
    return np.ceil(np.clip(fastest / RESOLVED_RATE, 1, 1e9)).astype(np.intp)


def layer_knots(basis: Basis, rates: Rates, knots: Array, fixed: Array) -> Array:
    """Graded knots beside each fixed knot from which a fast mode decays."""
    graded = [np.zeros(0)]
    for end in (0,) if basis.is_initial else (0, 1):
        inwards = 1 - 2 * end
        decay = (-inwards * rates.real).max(axis=1)
        starts = knots[end : len(knots) - 1 + end]
        for piece in np.flatnonzero(np.isin(starts, fixed) & (decay > 2 * _FIRST_LAYER_PIECE)):
            count = np.log(decay[piece] / _FIRST_LAYER_PIECE) / np.log(_GRADING)
            shares = _FIRST_LAYER_PIECE / decay[piece] * _GRADING ** np.arange(int(count) + 1)
            graded.append(starts[piece] + inwards * shares * (knots[piece + 1] - knots[piece]) / 2)
    return np.concatenate(graded)
