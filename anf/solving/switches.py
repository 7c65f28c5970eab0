"""Jumps and narrow features whose place depends on the solution, as in `sign(y')`."""

from collections.abc import Callable, Sequence

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.problems.graph import Node
from anf.problems.terms import Terms
from anf.solving.features import bracketed_roots, last_terms, revealing_knots
from anf.solving.mesh import merge_for
from anf.solving.pieces import Pieces, points_of
from anf.solving.task import Task

# An argument this small, relative to its size on the piece, is zero up to round-off.
_ZERO = 1e3 * EPSILON
# A knot within this share of a piece from a switching point is moved there; otherwise one is added.
_NEAR = 0.1
# A function whose last Legendre terms have this share of its size is not resolved by the nodes.
_ROUGH = 1e-3


def arguments_at(terms: Terms, pieces: Pieces, t: Array, table: Array) -> Array:
    """The arguments of the moving switches, [switch, piece, point]."""
    x = points_of(pieces.knots, t)
    return terms.switch_arguments.table((x, *pieces.slots(table)), x.shape)


def dense_signs(terms: Terms, pieces: Pieces) -> tuple[Array, Array]:
    """The arguments on the basis's dense points, and their signs, with round-off as zero."""
    values = arguments_at(terms, pieces, pieces.basis.dense, pieces.basis.at_dense)
    clear = np.abs(values) > _ZERO * np.abs(values).max(axis=2, keepdims=True)
    return values, np.sign(values) * clear


def roots_between(
    terms: Terms, pieces: Pieces, values: Array, switch: Indices, piece: Indices, point: Indices
) -> Array:
    """The zeros of some arguments, each between a dense point and the next."""
    x = points_of(pieces.knots, pieces.basis.dense)

    def argument(at: Array) -> Array:
        table = terms.switch_arguments.table((at, *pieces.at(at, piece)), at.shape)
        return table[switch, np.arange(len(at))]

    ends = (x[piece, point], x[piece, point + 1])
    return bracketed_roots(
        argument, *ends, values[switch, piece, point], values[switch, piece, point + 1]
    )


def knots_on_switches(task: Task, pieces: Pieces, precision: float) -> Array | None:
    """Knots that lie on the moving switches, or None if the present ones do."""
    terms = task.problem.equations.terms
    if terms is None or not terms.moving_switches:
        return None
    values, signs = dense_signs(terms, pieces)
    switch, piece, point = np.nonzero(signs[..., 1:] * signs[..., :-1] < 0)
    roots = roots_between(terms, pieces, values, switch, piece, point)
    nearest = piece + (np.abs(roots - pieces.knots[piece]) > np.abs(pieces.halves[piece]))
    gaps, widths = np.abs(roots - pieces.knots[nearest]), 2 * np.abs(pieces.halves[piece])
    off = gaps > np.maximum(precision * widths, task.narrowest(roots))
    if not off.any():
        return None
    movable = off & (gaps < _NEAR * widths) & ~np.isin(pieces.knots[nearest], task.fixed)
    return merge_for(task, np.delete(pieces.knots, nearest[movable]), roots[off])


def crossings(task: Task, pieces: Pieces) -> dict[int, tuple[Array, Array]]:
    """For each inner knot on a moving switch: how an error of the state passes it.

    An error shifts the switching point, and over that shift the state follows the wrong side. So
    the error after is `matrix @ (error before) + offset`, where the offset is due to the knot
    missing the switch already.
    """
    terms, basis = task.problem.equations.terms, task.basis
    if terms is None or not terms.moving_switches:
        return {}
    signs = np.sign(arguments_at(terms, pieces, basis.nodes, basis.at_nodes))
    moving = basis.owners[basis.state] < basis.unknowns
    rates = pieces.ends[np.where(moving, basis.state + 1, 0)] * moving[:, None, None]
    result = {}
    for switch, knot in zip(*np.nonzero(signs[:, :-1, -1] != signs[:, 1:, 0]), strict=True):
        inputs = (pieces.knots[knot + 1], *pieces.ends[:, knot, 1])
        miss = terms.switch_arguments(inputs)[switch]
        gradient = terms.switch_gradients.table(inputs, ()).reshape(len(signs), -1)[switch]
        by_state = gradient[1 + basis.state]
        speed = gradient[0] + by_state @ rates[:, knot, 1]
        if speed:
            kick = (rates[:, knot + 1, 0] - rates[:, knot, 1]) / speed
            result[int(knot)] = (np.eye(len(kick)) + np.outer(kick, by_state), kick * miss)
    return result


def knots_for_hidden_features(task: Task, pieces: Pieces) -> Array:
    """Knots that reveal narrow functions of the solution, if its own nodes may have missed one."""
    terms, basis = task.problem.equations.terms, task.basis
    if terms is None or not terms.moving_curves:
        return np.zeros(0)
    x = points_of(pieces.knots, basis.nodes)
    values = terms.of_solution(terms.moving_curves).table(
        (x, *pieces.slots(basis.at_nodes)), x.shape
    )
    smooth = last_terms(values, basis.nodes) < _ROUGH * np.abs(values).max(axis=2)
    rough = [curve for curve, row in zip(terms.moving_curves, smooth, strict=True) if not row.all()]
    if not rough:
        return np.zeros(0)

    def sampler(nodes: Sequence[Node]) -> Callable[[Array], Array]:
        program = terms.of_solution(nodes)
        return lambda at: program.table((at, *pieces.at(at)), at.shape)

    knots = np.sort(pieces.knots)
    revealing = revealing_knots(terms, rough, sampler, knots)
    # A piece that must be cut many times over has not seen its feature at all.
    cuts = np.diff(np.searchsorted(revealing, knots))
    return revealing if cuts.max() > 4 else np.zeros(0)
