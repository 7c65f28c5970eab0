"""Linearising at the edge of where the equations are defined, as a root or a power is at zero."""

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.equations import Equations
from anf.solving.pieces.basis import Basis
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# An undershoot that would deepen this many times over the interval is no resting error.
_HEADING_DOWN = 1e3


def linearise_at_edges(
    equations: Equations, basis: Basis, x: Array, slots: Array, undershoots: Array
) -> tuple[Array, Array]:
    """`Equations.linearise`, with two allowances.

    A solution that decays to zero undershoots it by its error, which y^1.5 cannot take. Values
    down to minus `undershoots` are read as zero in an initial value problem, where they may come
    to rest, and else without their sign. And a partial that is not finite, as that of sqrt(y) at 0
    or one that overflowed on the way to 0, is left out.
    """
    residuals, partials = equations.linearise(x, slots)
    if np.isfinite(residuals.sum() + partials.sum()):
        return residuals, partials
    values = slots[basis.unknown_values]
    allowed = np.expand_dims(undershoots[: basis.unknowns], tuple(range(1, values.ndim)))
    below = np.isnan(residuals).any(axis=0) & (-allowed <= values) & (values < 0)
    if below.any():
        factors = np.ones(slots.shape)
        factors[basis.unknown_values] -= below * (1 if basis.is_initial else 2)
        residuals, partials = equations.linearise(x, slots * factors)
        partials = partials * factors
    return residuals, np.where(np.isfinite(partials), partials, 0)


def resting_undershoots(task: Task, pieces: Pieces) -> Array:
    """How far each unknown lies below zero where the equations cannot take that, [unknown, piece].

    That is error, unless the unknown is still heading down at the end, and so truly leaves.
    """
    basis, terms = task.basis, task.equations.terms
    depths = np.zeros((len(basis.values), len(pieces)))
    if terms is not None and not terms.edges:
        return depths
    x, slots = pieces.at_dense()
    values = slots[basis.unknown_values]
    slight = (values < 0) & (-values <= task.tol * pieces.magnitudes[: len(values), None, None])
    if slight.any():
        undefined = np.isnan(task.equations.residual(x, slots)).any(axis=0)
        depths[: len(values)] = (-values * (slight & undefined)).max(axis=2)
        slopes = slots[basis.unknown_values + 1, -1, -1] * pieces.direction
        leaves = slight[:, -1, -1] & (-slopes * task.length > _HEADING_DOWN * -values[:, -1, -1])
        depths[: len(values)] *= ~leaves[:, None]
    return depths


def leading_part(equations: Equations, basis: Basis, x: Array, slots: Array) -> tuple[Array, Array]:
    """Residuals [*x.shape, equation], and their partials in the highest derivatives."""
    residuals, partials = equations.linearise(x, slots)
    lead = np.moveaxis(partials[:, basis.highest], (0, 1), (-2, -1))
    return np.moveaxis(residuals, 0, -1), np.nan_to_num(lead, posinf=0, neginf=0)


def demanded_highest(equations: Equations, basis: Basis, x: Array, slots: Array) -> Array:
    """The highest derivatives [*x.shape, unknown] after a Newton step on them; NaN if singular."""
    residuals, lead = leading_part(equations, basis, x, slots)
    regular = np.abs(np.linalg.det(lead)) > 0
    steps = np.full(residuals.shape, np.nan)
    steps[regular] = np.linalg.solve(lead[regular], residuals[regular][..., None])[..., 0]
    return np.moveaxis(slots[basis.highest], 0, -1) - steps


def steepest_partials(equations: Equations, x: Array, slots: Array) -> Array:
    """The partials at one point. An infinite one stays huge, by a difference over a tiny step."""
    residuals, partials = equations.linearise(x, slots)
    for slot in np.flatnonzero(~np.isfinite(partials).all(axis=(0, 2))):
        moved = slots.copy()
        moved[slot] += TINY
        quotient = np.nan_to_num((equations.residual(x, moved) - residuals) / TINY)
        partials[:, slot] = np.where(np.isfinite(partials[:, slot]), partials[:, slot], quotient)
    return partials
