"""A `LinearProblem` as one sparse matrix, for the uses that solve with it many times."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from anf.arrays import TINY, Array
from anf.solving.pieces.linear import Defects, LinearProblem


def matrix_of(linear: LinearProblem) -> sparse.csr_array:
    """From the coefficients [piece * coefficient] to defects, in the order of `stacked`."""
    basis, stretch, places = linear.mesh.basis, linear.mesh.stretch, linear.places
    count, inner = len(linear.mesh), np.arange(len(linear.mesh) - 1)
    in_t = (linear.partials * stretch[..., None]).transpose(2, 3, 0, 1)
    equations = (in_t @ basis.at_nodes.swapaxes(0, 1)).reshape(count, -1, basis.size)
    # [end, piece, slot, coefficient]
    ends = basis.at_ends.swapaxes(0, 1)[:, None] * stretch.T[..., None]
    before, after = ends[1, :-1][:, basis.state], ends[0, 1:][:, basis.state]
    for knot, matrix in linear.crossings.items():
        before[knot] = matrix @ before[knot]
    links = _placed(after, inner + 1, count) - _placed(before, inner, count)
    readings = _placed(ends[places.ends, places.pieces, places.slots, None], places.pieces, count)
    conditions = sparse.csr_array(np.nan_to_num(linear.condition_partials)) @ readings
    return sparse.vstack([_placed(equations, np.arange(count), count), links, conditions], "csr")


def stacked(defects: Defects) -> Array:
    """Of one case: residuals by piece, node and equation, then jumps by knot, then misses."""
    parts = (defects.residuals.transpose(1, 2, 0, 3), defects.jumps.swapaxes(0, 1), defects.misses)
    return np.concatenate([part.ravel() for part in parts])


def factorised(matrix: sparse.csr_array) -> tuple[SuperLU, Array]:
    """The LU factors after each row is scaled to a largest entry of 1, and the rows' factors."""
    factors = 1 / (abs(matrix).max(axis=1).toarray().ravel() + TINY**2)
    try:
        return splu((sparse.diags_array(factors) @ matrix).tocsc()), factors
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None


def _placed(blocks: Array, pieces: Array, count: int) -> sparse.csr_array:
    """Blocks [block, row, coefficient], one below the other, each in its piece's columns."""
    _, rows, width = blocks.shape
    layout = (blocks, pieces, np.arange(len(blocks) + 1))
    placed = sparse.bsr_array(layout, (len(blocks) * rows, count * width), blocksize=(rows, width))
    placed = placed.tocsr()
    placed.eliminate_zeros()
    return placed
