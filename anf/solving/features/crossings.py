"""How the state passes the knots at which it jumps, or at which a moving switch changes side."""

import numpy as np

from anf.arrays import Array
from anf.problems.jumps import Side
from anf.solving.features.edges import demanded_highest
from anf.solving.features.switches import sides_of
from anf.solving.pieces.linear import jumps_of
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task


class Crossings:
    """It is made for one mesh, and keeps the sides that the pieces hold while they are iterated.

    Where a moving switch's argument misses its level at the knot, the true switching point lies
    miss/speed before it, and over that way the state should have followed the other side. That
    asks for a jump of the state: a *kick* per unit of the miss.
    """

    def __init__(self, task: Task, pieces: Pieces) -> None:
        self._task, self._jumps = task, task.problem.equations.jumps
        self.sides = sides_of(task.equations.terms, pieces)
        # The inner knots at which the state may jump, counted from 0.
        self.jump_knots = np.zeros(0, dtype=np.intp)
        if self._jumps and (terms := task.problem.equations.terms):
            middles, held = pieces.knots[:-1] + pieces.halves, sides_of(terms, pieces)
            self._switches = self._jumps.sides(middles, terms.moving_switches, held)
            happen = self._jumps.happen(self._switches[:, :-1], self._switches[:, 1:])
            self.jump_knots = np.flatnonzero(happen)
        changes = (
            () if self.sides is None else np.argwhere(np.abs(np.diff(self.sides)) > 0).tolist()
        )
        self._kicks = [(switch, knot, self._kick(pieces, switch, knot)) for switch, knot in changes]

    def around_jumps(self, pieces: Pieces) -> tuple[Array, Side, Side]:
        """x at the `jump_knots`, and what lies before and after them."""
        knots = self.jump_knots
        before = Side(pieces.ends[:, knots, 1], self._switches[:, knots])
        return (
            pieces.knots[knots + 1],
            before,
            Side(pieces.ends[:, knots + 1, 0], self._switches[:, knots + 1]),
        )

    def at(self, pieces: Pieces) -> tuple[dict[int, Array], Array]:
        """The matrices that carry a change across knots, and the jumps [state, inner knot] due."""
        terms, state = self._task.equations.terms, self._task.basis.state
        matrices: dict[int, Array] = {}
        due = np.zeros((len(state), len(pieces) - 1))
        # The part of those that only makes up for the knots missing their switches.
        self.kicked = np.zeros(due.shape)
        if self._jumps and len(knots := self.jump_knots):
            linear = self._jumps.linearise(*self.around_jumps(pieces))
            due[:, knots] = jumps_of(pieces.basis, pieces.ends)[:, knots] - linear.defects.T
            matrices = dict(zip(knots.tolist(), linear.matrices, strict=True))
        for switch, knot, kick in self._kicks:
            assert terms is not None and self.sides is not None
            inputs, levels = (
                (pieces.knots[knot + 1], *pieces.ends[:, knot, 1]),
                terms.levels[switch],
            )
            gradient = terms.switch_gradients.table(inputs, ()).reshape(-1, len(inputs))[switch]
            level = levels[
                min(round(self.sides[switch, knot : knot + 2].sum() / 4), len(levels) - 1)
            ]
            matrices[knot] = matrices.get(knot, np.eye(len(state))) + np.outer(
                kick, gradient[1 + state]
            )
            self.kicked[:, knot] += kick * (terms.switch_arguments(inputs)[switch] - level)
        return matrices, due + self.kicked

    def _kick(self, pieces: Pieces, switch: int, knot: int) -> Array:
        task, basis, terms = self._task, self._task.basis, self._task.equations.terms
        assert terms is not None and self.sides is not None
        x, slots = pieces.knots[[knot + 1] * 2], pieces.ends[:, knot, [1, 1]]
        both = np.column_stack([self.sides[:, knot]] * 2)
        both[switch, 1] = self.sides[switch, knot + 1]
        matrix, drift = np.eye(len(basis.state)), 0.0
        if self._jumps and (node := terms.moving_switches[switch]) in self._jumps.switches:
            before = Side(slots[:, :1], self._switches[:, [knot]])
            after = np.where(
                np.equal(self._jumps.switches, node)[:, None], both[switch, 1], before.switches
            )
            slots[:, 1:] = self._jumps.across(x[0], before, after)
            _, (matrix,), (drift,) = self._jumps.linearise(x[:1], before, Side(slots[:, 1:], after))
        slots[basis.highest] = demanded_highest(task.equations.on_sides(both), basis, x, slots).T
        moving = basis.owners[basis.state] < basis.unknowns
        old, new = (slots[np.where(moving, basis.state + 1, 0)] * moving[:, None]).T
        gradient = terms.switch_gradients.at(x, slots)[:, 0].reshape(len(both), -1)[switch]
        kick = (new - matrix @ old - drift) / (gradient[0] + gradient[1 + basis.state] @ old)
        return kick if np.isfinite(kick).all() else np.zeros(len(kick))
