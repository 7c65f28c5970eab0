"""Reading many functions on one mesh at the same points, and the transpose of that."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from anf.arrays import Array, Flags
from anf.solving.pieces.modes import QUICK_TERMS
from anf.solving.pieces.pieces import Pieces


class Reader:
    """Points beyond the mesh are read at its ends."""

    def __init__(self, mesh: Pieces, x: Array) -> None:
        self.mesh, self.x, piece = mesh, x, mesh.locate(x)
        t = ((x - mesh.knots[piece]) / mesh.halves[piece] - 1).clip(-1, 1)
        layout = (chebyshev.chebvander(t, QUICK_TERMS - 1)[:, None], piece, np.arange(len(x) + 1))
        self._terms = sparse.bsr_array(layout, (len(x), len(mesh) * QUICK_TERMS))

    def slots(self, cases: Array, wanted: Flags) -> Array:
        """[slot, point, case], from coefficients [piece, coefficient, case]. The rest are zero."""
        basis = self.mesh.basis
        slots = np.zeros((basis.slot_count, len(self.x), cases.shape[2]))
        for slot in np.flatnonzero(wanted).tolist():
            if (owner := basis.owners[slot]) < basis.unknowns:
                series = self._series(slot) @ cases[:, basis.columns[owner]]
                slots[slot] = self._terms @ series.reshape(-1, cases.shape[2])
            else:
                slots[slot] = cases[0, np.searchsorted(basis.state, slot)]
        return slots

    def transposed(self, slot: int, weights: Array) -> Array:
        """[piece, coefficient]: the partials of the weighted sum of an unknown's slot."""
        basis = self.mesh.basis
        partials = np.zeros((len(self.mesh), basis.size))
        by_term = (self._terms.T @ weights).reshape(len(self.mesh), 1, -1)
        partials[:, basis.columns[basis.owners[slot]]] = (by_term @ self._series(slot))[:, 0]
        return partials

    def _series(self, slot: int) -> Array:
        """[piece, term, own coefficient]"""
        basis = self.mesh.basis
        series = basis.modes[basis.owners[slot]].quick_series[basis.derivatives[slot]]
        return series * self.mesh.stretch[slot, :, None, None]
