"""Linearising at the edge of where the equations are defined, as a root or a power is at zero."""

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.equations import Equations
from anf.solving.basis import Basis


def linearise_at_edges(
    equations: Equations, basis: Basis, x: Array, slots: Array, dips: Array
) -> tuple[Array, Array]:
    """`Equations.linearise`, with two allowances.

    A solution that decays to zero dips below it by its error, which y^1.5 cannot take. There,
    values within `dips` of zero are read without their sign. And a partial that is not finite,
    as that of sqrt(y) at 0 or one that overflowed on the way to 0, is left out.
    """
    residuals, partials = equations.linearise(x, slots)
    if np.isfinite(residuals.sum() + partials.sum()):
        return residuals, partials
    values = slots[basis.values[: basis.unknowns]]
    allowed = np.expand_dims(dips[: basis.unknowns], tuple(range(1, values.ndim)))
    dipped = np.isnan(residuals).any(axis=0) & (-allowed <= values) & (values < 0)
    if dipped.any():
        signs = np.ones(slots.shape)
        signs[basis.values[: basis.unknowns]] -= 2 * dipped
        residuals, partials = equations.linearise(x, slots * signs)
        partials = partials * signs
    return residuals, np.where(np.isfinite(partials), partials, 0)


def steepest_partials(equations: Equations, x: Array, slots: Array) -> Array:
    """The partials at one point. An infinite one stays huge, by a difference over a tiny step."""
    residuals, partials = equations.linearise(x, slots)
    for slot in np.flatnonzero(~np.isfinite(partials).all(axis=(0, 2))):
        moved = slots.copy()
        moved[slot] += TINY
        quotient = np.nan_to_num((equations.residual(x, moved) - residuals) / TINY)
        partials[:, slot] = np.where(np.isfinite(partials[:, slot]), partials[:, slot], quotient)
    return partials
