"""All eigenvalues within some distance of one shift, on one mesh."""

from typing import NamedTuple

import numpy as np

from anf.arrays import EPSILON, Array
from anf.numerics.krylov import Krylov, RitzPairs
from anf.solving.pieces.pieces import Pieces
from anf.solving.spectra.pencil import Pencil

# Block steps: for a glance, which shows an eigenvalue that stands out, and for some 15 to converge.
_GLANCE_STEPS, _STEPS = 8, 30
# A window that repeats another takes these in turn, as a finer mesh may converge more slowly.
_REPEATING_STEPS = (38, 55, 80)
# A glance would show an eigenvalue within this share of the distance to its nearest Ritz value.
_TRUSTED = 0.7
# More steps pay only if the Ritz values behind the first block are this much further away.
_STANDS_OUT = 1.15
# A residual below this share of its Ritz value has converged.
_CONVERGED = 1e-13
# Values within this share of their distance from the shift are copies. If they fill the block,
# there may be more, so it is doubled.
_COPIES, _LARGEST_BLOCK = 1e-8, 48
# An eigenvalue loses digits to one that is nearer to the shift by more than this factor.
_OUTSHONE = 1e3
# A value is taken from no further than this many times its size.
_FURTHEST = 3e3
# An imaginary part below this share of the value, or of its distance, is round-off.
_REAL = 1e-7
# A Ritz value below this share of the largest belongs to an infinite eigenvalue.
_INFINITE = 1e-12


class Window(NamedTuple):
    """No eigenvalue within `radius` of the shift is missing from `values`, which rise.

    The functions of a complex pair are its real and imaginary part. `beyond` is the nearest sign
    of an eigenvalue outside.
    """

    pencil: Pencil
    shift: float
    radius: float
    beyond: float
    values: Array
    vectors: Array

    def function(self, place: int) -> Pieces:
        value, power = self.values[place].real, self.pencil.family.power
        return self.pencil.pieces(
            self.vectors[:, place], value if power == 1 else abs(value) ** 0.5
        )


def window_at(pencil: Pencil, shift: float, unit: float, *, repeats: int = 0) -> Window:
    """`unit` is a typical gap between eigenvalues.

    To check a window of another mesh, give its number of values as `repeats`. This one then takes
    more steps, until it has as many, and its edge lies beyond those.
    """
    operator, most_steps = pencil.inverse(shift), _REPEATING_STEPS[-1] if repeats else _STEPS
    # This block has room for a double eigenvalue.
    block = 3
    while True:
        space = Krylov(operator, pencil.size, block, most_steps * block)
        pairs = space.pairs(_GLANCE_STEPS * block)
        sizes, count = np.abs(pairs.values), 0
        stands_out = (
            sizes[0] > _STANDS_OUT * sizes[block] or pairs.residuals[0] < _CONVERGED**0.5 * sizes[0]
        )
        if repeats:
            pairs, count = _repeated(space, block, repeats)
        elif stands_out and _are_near(pairs, shift, unit)[0]:
            pairs = space.pairs(_STEPS * block)
            count = _converged(pairs, _are_near(pairs, shift, unit), _OUTSHONE)
        found = pairs.values[:count]
        copies = (np.abs(found[:, None] - found) < _COPIES * np.abs(found)).sum(axis=1)
        if not (copies >= block).any() or block >= _LARGEST_BLOCK:
            break
        block *= 2
    count = int(np.append(copies >= block, True).argmax())
    offsets = 1 / pairs.values
    is_infinite = np.abs(pairs.values) <= _INFINITE * np.abs(pairs.values[0])
    distances = np.append(np.where(is_infinite, np.inf, np.abs(offsets)), np.inf)
    radius = _TRUSTED * distances[count]
    if count and distances[count - 1] > radius / 1.1:
        # The edge goes into the widest of the last gaps, so that no cluster is cut.
        first = max(0, count - 2 * block, min(repeats, count) - 1)
        count = first + 1 + int(np.nan_to_num(np.diff(distances[first : count + 1])).argmax())
        radius = (distances[count - 1] + distances[count]) / 2
    order = np.argsort(offsets[:count].real, kind="stable")
    values, coordinates = shift + offsets[order] + 0j, pairs.coordinates[:, order]
    vectors = np.where(values.imag > 0, coordinates.imag, coordinates.real)
    values.imag[
        np.abs(values.imag) <= _REAL * np.maximum(np.abs(values), np.abs(offsets[order]))
    ] = 0
    beyond = shift + offsets[count].real if np.isfinite(distances[count]) else np.inf
    return Window(
        pencil, shift, radius, beyond, values, space.vectors(vectors) if count else vectors
    )


def _repeated(space: Krylov, block: int, wanted: int) -> tuple[RitzPairs, int]:
    """The pairs once so many have converged, however far from the shift, and their number."""
    for steps in _REPEATING_STEPS:
        pairs = space.pairs(steps * block)
        count = _converged(pairs, np.ones(len(pairs.values), dtype=bool), 4 * _OUTSHONE)
        if count >= wanted:
            break
    return pairs, count


def _are_near(pairs: RitzPairs, shift: float, unit: float) -> Array:
    """From further away, a value loses its digits to the shift, and merges with others."""
    offsets = 1 / pairs.values
    return np.abs(offsets) < _FURTHEST * np.maximum(np.abs(shift + offsets), unit)


def _converged(pairs: RitzPairs, are_near: Array, span: float) -> int:
    """How many of the first pairs have."""
    sizes = np.abs(pairs.values)
    is_good = pairs.residuals <= _CONVERGED * sizes + 16 * EPSILON * sizes[0]
    return int(np.append(is_good & are_near & (sizes > sizes[0] / span), False).argmin())
