"""Local rates of growth and oscillation: the eigenvalues of the linearised equations.

Each belongs to a *component* exp(rate * t) of a small change of the solution. They show where a
mesh must be fine although the solution looks smooth: an oscillation or an instability that no piece
resolves would hide a resonance, or the growth of an error.
"""

import numpy as np
from numpy.typing import NDArray

from anf.arrays import TINY, Array, Flags, Indices
from anf.numerics.mesh import MODES
from anf.solving.pieces.basis import Basis

# The largest rate, times a piece's half-width, that the piece follows to about eight digits.
RESOLVED_RATE = 5.5
# A component that changes by fewer e-folds than this over the interval is felt everywhere.
_FAR_REACHING = 30.0
# An instability with fewer e-folds than this over the interval does no harm.
_HARMLESS_GROWTH = 2.0
# A layer's pieces start at this many of its widths, and each is this much longer than the last.
_FIRST_LAYER_PIECE, _GRADING = 7.0, 3.0

# An exponent this far above the highest derivative given is no round-off of it.
_CLEARLY_HIGHER = 0.01
# A rate below this share of the fastest is a neutral one, as of a conserved quantity, plus error.
_NEUTRAL = 1e-6
# A piece cannot follow a rate above the first. Falling by the second is slowing down sharply.
_STIFF, _SLOWING = 30.0, 3.0

Rates = NDArray[np.complex128]


def local_rates(basis: Basis, partials: Array, stretch: Array, node: int = MODES // 2) -> Rates:
    """[piece, component], in t, at one node of each piece. Zero where they are not defined."""
    return _eigenvalues(basis, partials[..., node] * stretch, 0.0)


def rates_of(basis: Basis, partials: Array) -> Rates:
    """[point, component], in x, from partials [equation, slot, point]. NaN where not defined."""
    rates = np.full((partials.shape[2], len(basis.state)), np.nan, dtype=np.complex128)
    own = partials[:, : basis.highest[-1] + 1]
    own = own / np.abs(own[:, basis.highest]).max(axis=1, keepdims=True)
    usable = (np.abs(own) < 1 / TINY).all(axis=(0, 1))
    found = _eigenvalues(basis, partials[..., usable], 0.0)
    rates[usable, : found.shape[1]] = found
    return rates[:, : found.shape[1]]


def _eigenvalues(basis: Basis, partials: Array, diagonal: float) -> Rates:
    """Of the first-order system, plus `diagonal` times the order of each derivative."""
    by_piece = partials.transpose(2, 0, 1)
    moving = basis.state[basis.owners[basis.state] < basis.unknowns]
    slots = np.zeros((len(by_piece), basis.slot_count, len(moving)))
    slots[:, moving] = np.eye(len(moving))
    try:
        slots[:, basis.highest] = -np.linalg.solve(
            by_piece[..., basis.highest], by_piece[..., moving]
        )
        matrices = slots[:, moving + 1] + np.diag(diagonal * basis.derivatives[moving])
        return np.linalg.eigvals(matrices).astype(np.complex128)
    except np.linalg.LinAlgError:
        return np.zeros((len(by_piece), 1), dtype=np.complex128)


def starts_freely(basis: Basis, partials: Array, distance: float) -> bool:
    """Whether a power of x too high to show in the initial values solves the linearised equations.

    `partials` [equation, slot, 1] are at a tiny distance from the start. There the eigenvalues of
    x d/dx are the exponents of Frobenius's method: 0 to order - 1 at a regular point.
    """
    exponents = _eigenvalues(basis, partials / distance ** basis.derivatives[:, None], 1.0)
    return bool(exponents.real.max() > basis.derivatives.max() - 1 + _CLEARLY_HIGHER)


def is_unstable(basis: Basis, partials: Array, distances: Array) -> bool:
    """Whether a component grows over some point's distance; partials [equation, slot, point]."""
    rates = _eigenvalues(basis, partials / distances ** basis.derivatives[:, None], 0.0)
    return bool(
        (rates.real > _FAR_REACHING + _NEUTRAL * np.abs(rates).max(axis=1, keepdims=True)).any()
    )


def spoiled_from_elsewhere(basis: Basis, partials: Array, stretch: Array, bad: Flags) -> Flags:
    """Bad pieces that may only suffer from an unresolved layer elsewhere.

    Pieces far wider than a fast component pass it on undamped, so an inner layer spoils them all.
    It can only lie where that component turns round or slows down sharply.
    """
    ends = np.stack([local_rates(basis, partials, stretch, node) for node in (0, -1)])
    fastest = np.take_along_axis(ends, np.abs(ends).argmax(axis=2)[..., None], axis=2)[..., 0]
    slower, faster = np.sort(np.abs(fastest), axis=0)
    stiff = bad & (faster > _STIFF)
    turning = (faster > _SLOWING * slower) | (
        ends[0].sum(axis=1).real * ends[1].sum(axis=1).real < -(faster**2) / 100
    )
    return stiff & ~turning & (stiff & turning).any()


def parts_needed(basis: Basis, rates: Rates, halves: Array, length: float) -> Indices:
    """Into how many parts each piece must be cut to follow every component that matters."""
    growth = rates.real * (length / np.abs(halves))[:, None]
    matters = growth > _HARMLESS_GROWTH if basis.is_initial else np.abs(growth) < _FAR_REACHING
    fastest = (np.abs(rates) * matters).max(axis=1)
    return np.ceil(np.clip(fastest / RESOLVED_RATE, 1, 1e9)).astype(np.intp)


def layer_knots(basis: Basis, rates: Rates, knots: Array, fixed: Array) -> Array:
    """Graded knots beside each fixed knot from which a fast component decays."""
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
