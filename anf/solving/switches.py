"""Jumps and narrow features whose place depends on the solution, as in `sign(y')`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from anf.arrays import EPSILON, Array, Indices
from anf.problems.graph import Node
from anf.problems.terms import Terms
from anf.solving.features import last_terms, revealing_knots, sampled_knots
from anf.solving.mesh import merge_for
from anf.solving.modes import MODES
from anf.solving.pieces import Pieces, points_of
from anf.solving.roots import bracketed_roots, touches
from anf.solving.task import Task

# An argument this small, relative to its size on the piece, is zero up to round-off.
_ZERO = 1e3 * EPSILON
# A knot within this share of a piece from a switching point is moved there; otherwise one is added.
_NEAR = 0.1
# Within this share of the interval from a singular end, code shows mostly its own round-off.
_SINGULAR_MARGIN = 1e-4
# A function whose last Legendre terms have this share of its size is not resolved by the nodes.
_ROUGH = 1e-3


class Arguments:
    """The arguments of the moving switches, at dense points in the order of solving."""

    def __init__(self, terms: Terms, pieces: Pieces) -> None:
        self._terms, self._pieces, basis = terms, pieces, pieces.basis
        x = points_of(pieces.knots, basis.dense)
        values = terms.switch_arguments.table((x, *pieces.slots(basis.at_dense)), x.shape)
        sizes = np.abs(values).max(axis=2)
        x, values, piece = (
            x.ravel(),
            values.reshape(len(values), -1),
            np.arange(len(x)).repeat(len(basis.dense)),
        )
        grazes = np.concatenate(
            [touches(partial(self._row, k), x, row) for k, row in enumerate(values)]
        )
        if len(grazes):
            where = np.searchsorted(
                x * np.sign(pieces.halves[0]), grazes * np.sign(pieces.halves[0])
            )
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
        return self._terms.switch_arguments.table((x, *self._pieces.at(x, piece)), x.shape)

    def _row(self, switch: int, x: Array) -> Array:
        return self._at(x)[switch]


def sides_of(task: Task, pieces: Pieces) -> Array | None:
    """The side of each moving switch in the middle of each piece, [switch, piece]."""
    terms, middle = task.equations.terms, slice(MODES // 2, MODES // 2 + 1)
    if terms is None or not terms.moving_switches:
        return None
    x = points_of(pieces.knots, task.basis.nodes[middle])
    slots = pieces.slots(task.basis.at_nodes[:, middle])
    return np.sign(terms.switch_arguments.table((x, *slots), x.shape)[..., 0])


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
    return merge_for(task, np.delete(pieces.knots, nearest[movable]), roots[off])


def crossings(
    task: Task, pieces: Pieces, sides: Array | None
) -> tuple[dict[int, Array], Array | float]:
    """How a change of the state passes each inner knot that lies on a moving switch.

    The change shifts the switching point, and over that shift the state follows the wrong side. So
    the change after is `matrix @ (change before) + offset`, where the offsets [state, inner knot]
    are due to the knots missing their switches already.
    """
    terms, basis = task.equations.terms, task.basis
    if terms is None or sides is None:
        return {}, 0.0
    moving = basis.owners[basis.state] < basis.unknowns
    rates = pieces.ends[np.where(moving, basis.state + 1, 0)] * moving[:, None, None]
    matrices, offsets = {}, np.zeros((len(moving), len(pieces) - 1))
    for switch, knot in zip(*np.nonzero(sides[:, :-1] != sides[:, 1:]), strict=True):
        inputs = (pieces.knots[knot + 1], *pieces.ends[:, knot, 1])
        gradient = terms.switch_gradients.table(inputs, ()).reshape(len(sides), -1)[switch]
        by_state = gradient[1 + basis.state]
        speed = gradient[0] + by_state @ rates[:, knot, 1]
        if abs(speed) > 0:
            kick = (rates[:, knot + 1, 0] - rates[:, knot, 1]) / speed
            matrices[int(knot)] = np.eye(len(kick)) + np.outer(kick, by_state)
            offsets[:, knot] = kick * terms.switch_arguments(inputs)[switch]
    return matrices, offsets


def knots_for_hidden_features(task: Task, pieces: Pieces) -> Array:
    """Knots that reveal narrow functions of the solution, if its own nodes may have missed one."""
    terms, basis = task.problem.equations.terms, task.basis
    if terms is None:
        return _hidden_in_code(task, pieces)
    if not terms.moving_curves:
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

        def evaluate(at: Array) -> Array:
            # Where a solution dips out of a root by its error, there is no feature.
            values = program.table((at, *pieces.at(at)), at.shape)
            return np.where(np.isnan(values) & ~np.isin(at, task.fixed), 0, values)

        return evaluate

    knots = np.sort(pieces.knots)
    return _if_hidden(revealing_knots(terms, rough, sampler, knots), knots)


def _hidden_in_code(task: Task, pieces: Pieces) -> Array:
    def evaluate(x: Array) -> Array:
        slots = pieces.at(x)
        # With the solution's own highest derivatives, nothing but its error would be left.
        slots[task.basis.tops] = 0
        residuals = task.equations.residual(x, slots)
        return np.where(np.isfinite(residuals), residuals, np.nan)

    knots = np.sort(pieces.knots)
    is_singular = np.isnan(evaluate(knots[[0, -1]]).sum(axis=0))
    margins = np.where(is_singular, _SINGULAR_MARGIN * task.length, 0)
    knots = np.unique(knots.clip(knots[0] + margins[0], knots[-1] - margins[1]))
    if len(knots) < 2:
        return np.zeros(0)
    return _if_hidden(sampled_knots(evaluate, knots, bool(margins.any())), knots)


def _if_hidden(revealing: Array, knots: Array) -> Array:
    # A piece that must be cut many times over has not seen its feature at all.
    cuts = np.diff(np.searchsorted(revealing, knots))
    return revealing if cuts.max() > 4 else np.zeros(0)
