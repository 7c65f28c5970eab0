"""Moving switches: jumps whose place depends on the solution, as in `sign(y')`.

A piece holds each switch on one *side*, +1 or -1, so that its equations are smooth.
"""

from functools import partial

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.numerics.roots import bracketed_roots, touches
from anf.problems.language.terms import Terms
from anf.solving.features.edges import demanded_highest
from anf.solving.pieces.modes import MODES
from anf.solving.pieces.pieces import Pieces, points_of
from anf.solving.task.task import Task

# An argument this small, relative to its size on the piece, is zero up to round-off.
_ZERO = 1e3 * EPSILON
# A knot within this share of a piece from a switching point is moved there; otherwise one is added.
_NEAR = 0.1


class Arguments:
    """The arguments of the moving switches, at dense points in the order of solving."""

    def __init__(self, terms: Terms, pieces: Pieces) -> None:
        self._terms, self._pieces = terms, pieces
        x, slots = pieces.at_dense()
        values = terms.switch_arguments.at(x, slots)
        sizes = np.abs(values).max(axis=2)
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
        # Round-off counts as zero.
        self.signs = np.sign(values) * (np.abs(values) > _ZERO * sizes[:, piece])

    def roots(self, switch: Indices, point: Indices) -> Array:
        """The zeros of some arguments, each between a point and the next."""

        def argument(x: Array) -> Array:
            return self._at(x, self.piece[point])[switch, np.arange(len(x))]

        ends = (self.x[point], self.x[point + 1])
        return bracketed_roots(
            argument, *ends, self.values[switch, point], self.values[switch, point + 1]
        )

    def _at(self, x: Array, piece: Indices | None = None) -> Array:
        return self._terms.switch_arguments.at(x, self._pieces.at(x, piece))

    def _row(self, switch: int, x: Array) -> Array:
        return self._at(x)[switch]


def sides_of(task: Task, pieces: Pieces) -> Array | None:
    """The side of each moving switch in the middle of each piece, [switch, piece]."""
    terms, middle = task.equations.terms, slice(MODES // 2, MODES // 2 + 1)
    if terms is None or not terms.moving_switches:
        return None
    x = points_of(pieces.knots, task.basis.nodes[middle])
    slots = pieces.slots(task.basis.at_nodes[:, middle])
    return np.sign(terms.switch_arguments.at(x, slots)[..., 0])


def knots_on_switches(task: Task, pieces: Pieces, precision: float) -> Array | None:
    """Knots that lie on the moving switches, or None if the present ones do."""
    terms = task.problem.equations.terms
    if terms is None or not terms.moving_switches:
        return None
    arguments = Arguments(terms, pieces)
    changes = arguments.signs[:, 1:] * arguments.signs[:, :-1] < 0
    switch, point = np.nonzero(changes & (np.diff(arguments.piece) == 0))
    roots, piece = arguments.roots(switch, point), arguments.piece[point]
    nearest = piece + (np.abs(roots - pieces.knots[piece]) > np.abs(pieces.halves[piece]))
    gaps, widths = np.abs(roots - pieces.knots[nearest]), 2 * np.abs(pieces.halves[piece])
    off = gaps > np.maximum(precision * widths, task.narrowest(roots))
    if not off.any():
        return None
    movable = off & (gaps < _NEAR * widths) & ~np.isin(pieces.knots[nearest], task.fixed)
    return task.merged(np.delete(pieces.knots, nearest[movable]), roots[off])


def kicks_of(task: Task, pieces: Pieces, sides: Array | None) -> dict[tuple[int, int], Array]:
    """For each (switch, inner knot) at which a side changes: the state's jump per unit of argument.

    If the argument is not zero at the knot, the true switching point lies argument/speed before
    it, and over that way the state should have followed the other side.
    """
    terms, basis, kicks = task.equations.terms, task.basis, {}
    if terms is None or sides is None:
        return {}
    moving = basis.owners[basis.state] < basis.unknowns
    for switch, knot in np.argwhere(sides[:, :-1] != sides[:, 1:]).tolist():
        x, slots = pieces.knots[[knot + 1] * 2], pieces.ends[:, knot, [1, 1]]
        both = np.column_stack([sides[:, knot]] * 2)
        both[switch, 1] = sides[switch, knot + 1]
        slots[basis.highest] = demanded_highest(task.equations.on_sides(both), basis, x, slots).T
        rates = slots[np.where(moving, basis.state + 1, 0)] * moving[:, None]
        gradient = terms.switch_gradients.at(x, slots)[:, 0].reshape(len(sides), -1)[switch]
        kick = (rates[:, 1] - rates[:, 0]) / (gradient[0] + gradient[1 + basis.state] @ rates[:, 0])
        if np.isfinite(kick).all():
            kicks[switch, knot] = kick
    return kicks


def crossings(
    task: Task, pieces: Pieces, kicks: dict[tuple[int, int], Array]
) -> tuple[dict[int, Array], Array]:
    """The jumps [state, inner knot] that the kicks ask for, and how a change passes those knots.

    The change of the state after such a knot is its matrix times the change before.
    """
    terms, state = task.equations.terms, task.basis.state
    matrices: dict[int, Array] = {}
    jumps = np.zeros((len(state), len(pieces) - 1))
    for (switch, knot), kick in kicks.items():
        assert terms is not None
        inputs = (pieces.knots[knot + 1], *pieces.ends[:, knot, 1])
        gradient = terms.switch_gradients.table(inputs, ()).reshape(-1, len(inputs))[switch]
        matrices[knot] = matrices.get(knot, np.eye(len(state))) + np.outer(
            kick, gradient[1 + state]
        )
        jumps[:, knot] += kick * terms.switch_arguments(inputs)[switch]
    return matrices, jumps
