"""Moving switches: jumps whose place depends on the solution, as in `sign(y')`.

A piece holds each switch on one *side* of its levels, so that its equations are smooth.
"""

from functools import partial

import numpy as np

from anf.arrays import EPSILON, Array, Flags, Indices
from anf.numerics.mesh import MODES, points_of
from anf.numerics.roots import bracketed_roots, levels_between, sides_among, touches
from anf.problems.language.terms import Terms
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# An argument this close to a level, relative to its size on the piece, is on it up to round-off.
_ZERO = 1e3 * EPSILON
# A knot within this share of a piece from a switching point is moved there; otherwise one is added.
_NEAR = 0.1


class Arguments:
    """The arguments of the moving switches, at dense points `x` in the order of solving.

    `values` and `sides` are [switch, point], and `piece` tells where each point lies.
    """

    def __init__(self, terms: Terms, pieces: Pieces) -> None:
        self._terms, self._pieces = terms, pieces
        x, slots = pieces.at_dense()
        values = terms.switch_arguments.at(x, slots)
        sizes = np.nan_to_num(np.abs(values), posinf=0).max(axis=2)
        piece = np.arange(len(x)).repeat(x.shape[1])
        x, values = x.ravel(), values.reshape(len(values), -1)
        grazes = np.concatenate(
            [touches(partial(self._row, k), x, row) for k, row in enumerate(values)]
        )
        if len(grazes):
            where = np.searchsorted(x * pieces.direction, grazes * pieces.direction)
            values = np.insert(values, where, self._at(grazes), axis=1)
            x, piece = np.insert(x, where, grazes), np.insert(piece, where, pieces.locate(grazes))
        self.x, self.values, self.piece = x, values, piece
        slack = _ZERO * sizes[:, piece]
        self.sides = (sides_at(terms, values - slack) + sides_at(terms, values + slack)) / 2

    def roots(self, switch: Indices, point: Indices, level: Indices) -> Array:
        """Where some arguments pass one of their levels, each between a point and the next."""
        heights = np.array([self._terms.levels[k][n] for k, n in zip(switch, level, strict=True)])

        def miss(x: Array) -> Array:
            return self._at(x, self.piece[point])[switch, np.arange(len(x))] - heights

        misses = self.values[switch, point] - heights, self.values[switch, point + 1] - heights
        return bracketed_roots(miss, self.x[point], self.x[point + 1], *misses)

    def _at(self, x: Array, piece: Indices | None = None) -> Array:
        program = self._terms.switch_arguments
        return program.at(x, self._pieces.at(x, piece, program.reads[1:]))

    def _row(self, switch: int, x: Array) -> Array:
        return self._at(x)[switch]


def sides_at(terms: Terms, arguments: Array) -> Array:
    """The sides of the moving switches, from their arguments [switch, ...]."""
    return np.array([*map(sides_among, terms.levels, arguments)])


def sides_of(terms: Terms | None, pieces: Pieces) -> Array | None:
    """The side of each moving switch in the middle of each piece, [switch, piece].

    It is NaN, and so not held, for a table that only bends: Newton's method can take that as it is.
    """
    if terms is None or not terms.moving_switches:
        return None
    middle = slice(MODES // 2, MODES // 2 + 1)
    x = points_of(pieces.knots, pieces.basis.nodes[middle])
    slots = pieces.slots(pieces.basis.at_nodes[:, middle])
    sides = sides_at(terms, terms.switch_arguments.at(x, slots)[..., 0])
    sides[terms.only_bends] = np.nan
    return sides


def knots_on_switches(task: Task, pieces: Pieces, precision: float) -> Array | None:
    """Knots that lie on the moving switches, or None if the present ones do."""
    terms = task.problem.equations.terms
    if terms is None or not terms.moving_switches:
        return None
    arguments = Arguments(terms, pieces)
    found = [levels_between(row) for row in arguments.sides]
    switch = np.repeat(np.arange(len(found)), [len(point) for point, _ in found])
    point, level = map(np.concatenate, zip(*found, strict=True))
    inside = arguments.piece[point] == arguments.piece[point + 1]
    inside[inside] = ~_are_idle(task, pieces, arguments, switch[inside], point[inside])
    roots = arguments.roots(switch[inside], point[inside], level[inside])
    piece = arguments.piece[point[inside]]
    nearest = piece + (np.abs(roots - pieces.knots[piece]) > np.abs(pieces.halves[piece]))
    gaps, widths = np.abs(roots - pieces.knots[nearest]), 2 * np.abs(pieces.halves[piece])
    off = gaps > np.maximum(precision * widths, task.narrowest(roots))
    if not off.any():
        return None
    movable = off & (gaps < _NEAR * widths) & ~np.isin(pieces.knots[nearest], task.fixed)
    # A knot that lies on one switch must not be taken away for another.
    on_level = arguments.x[(arguments.sides % 2 == 0).any(axis=0)]
    movable &= ~np.isin(nearest, nearest[~off]) & ~np.isin(pieces.knots[nearest], on_level)
    return task.merged(np.delete(pieces.knots, nearest[movable]), roots[off])


def _are_idle(
    task: Task, pieces: Pieces, arguments: Arguments, switch: Indices, point: Indices
) -> Flags:
    """Crossings by round-off alone that change no equation, as of `max(y, 0)` once y rests at 0.

    Knots on them would only stir up more.
    """
    sizes = np.nan_to_num(np.abs(arguments.values), posinf=0)
    beside = np.maximum(sizes[switch, point], sizes[switch, point + 1])
    are_idle = beside < _ZERO * sizes.max(axis=1)[switch]
    if are_idle.any():
        x, sides = arguments.x[point], arguments.sides
        before, after = (
            task.equations.on_sides(sides[:, each]).residual(x, pieces.at(x))
            for each in (point, point + 1)
        )
        nodes, slots = pieces.at_nodes()
        terms = np.nan_to_num(np.abs(task.equations.linearise(nodes, slots)[1] * slots), posinf=0)
        least = _ZERO**0.5 * terms.max(axis=(1, 2, 3))[:, None]
        are_idle &= ~(np.abs(after - before) > least).any(axis=0)
    return are_idle
