"""The *size* of an unknown, which its errors are measured against: its magnitude, or a floor."""

import numpy as np

from anf.arrays import Array
from anf.solving.pieces.basis import Basis

# An unknown below this share of the size at which it would matter in its own equation is
# measured against that share, as its own digits may be all round-off.
MATTERS = 1e-6


def least_sizes(basis: Basis, partials: Array, slots: Array, stretch: Array) -> Array:
    """A floor for each unknown and parameter, from the partials and slots at [..., piece, node]."""
    floors = np.zeros(len(basis.values))
    if basis.unknowns > 1:
        partials = np.abs(partials)
        terms = np.einsum("espn,spn->epn", partials, np.abs(slots)).max(axis=(1, 2))
        per_slot = (partials.max(axis=3) * np.abs(stretch)).max(axis=2)
        per_unknown = np.add.reduceat(per_slot, basis.values, axis=1)[:, : basis.unknowns]
        matters = np.where(per_slot[:, basis.highest] > 0, terms[:, None] / per_unknown, np.inf)
        least = matters.min(axis=0)
        floors[: basis.unknowns] = MATTERS * np.where(least < np.inf, least, 0)
    return floors


def usable_sizes(magnitudes: Array) -> Array:
    """An unknown that is still zero borrows the size of the largest."""
    return np.where(magnitudes > 0, magnitudes, magnitudes.max() or 1.0)
