"""Choosing a few columns out of many."""

import numpy as np
from scipy.linalg import blas, lapack

from anf.arrays import TINY, Array, Indices

# A unit column with less than this left beside the chosen ones is round-off.
_NOISE = 1e-14
# Lengths are updated by subtraction, and measured afresh before they lose all their digits.
_STALE = 1e-10


def most_independent(values: Array, count: int) -> Indices:
    """The columns that pivoted QR takes first."""
    pivots = lapack.dgeqp3(values / (np.linalg.norm(values, axis=0) + TINY))[1]
    return pivots[:count].astype(np.intp) - 1


def choose_greedily(
    blocks: list[Array], target: Array, counts: list[int]
) -> tuple[list[Indices], float]:
    """Orthogonal least squares: take the column that most reduces the misfit, again and again.

    Returns `counts[i]` columns of each block, and the squared misfit that they leave.
    """
    owners = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
    matrix = np.asfortranarray(np.concatenate(blocks, axis=1))
    matrix /= np.linalg.norm(matrix, axis=0) + TINY
    target = target.copy()
    wanted = list(counts)
    free, chosen = np.ones(len(owners), dtype=bool), np.zeros(len(owners), dtype=bool)
    squares, measured = np.ones(len(owners)), np.ones(len(owners))
    for _ in range(sum(counts)):
        gains = (target @ matrix) ** 2 / (squares + _NOISE**2)
        best = int(np.argmax(np.where(free, gains, -1.0)))
        direction = matrix[:, best] / (np.linalg.norm(matrix[:, best]) + TINY)
        overlaps = direction @ matrix
        matrix = blas.dger(-1.0, direction, overlaps, a=matrix, overwrite_a=True)
        target -= direction * (direction @ target)
        squares -= overlaps**2
        stale = squares < _STALE * measured
        measured[stale] = squares[stale] = np.square(matrix[:, stale]).sum(axis=0)
        free[best], chosen[best] = False, True
        wanted[owners[best]] -= 1
        if not wanted[owners[best]]:
            free[owners == owners[best]] = False
    picks = [np.flatnonzero(chosen[owners == owner]) for owner in range(len(blocks))]
    return picks, float(target @ target)
