"""How the state jumps at a switch: the one mechanism behind impulses and interfaces.

Integrated across a point, an equation F = 0 keeps only its spikes. With [u] for the jump of u,

    sum dF/d(B') [B]  +  sum dF/d(s') [s]  +  sum dF/d(delta(u)) [step(u)]/u'  =  0,

over the brackets B that jump, the slots s that may, and the impulses. The slots that may jump are
those just below the highest, and one more for each bracket that is differentiated twice, which
must itself be continuous. All other slots are continuous. Together these are G(before, after) = 0.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.errors import ProblemError
from anf.numerics.newton import vector_root
from anf.problems.language.calculus import without_impulses
from anf.problems.language.graph import ON_UNKNOWNS, Node, Term
from anf.problems.language.program import Program
from anf.problems.language.scope import Impulse, Scope
from anf.problems.slots import SlotLayout

# G is usually linear in the state after the jump, so that two steps do.
_STEPS, _PRECISION = 30, 100 * EPSILON
# A jump is ambiguous if the factors after it give one that differs by this share of the state.
_AMBIGUOUS = 1e-6


class _After(NamedTuple):
    """The input that stands for a slot or a switch just after the jump."""

    node: Node


class Side(NamedTuple):
    """One side of some knots: the slots [slot, knot] and the values of `Jumps.switches` there."""

    slots: Array
    switches: Array


class Linearised(NamedTuple):
    """For changes d, G = 0 reads: d(after) = matrices @ d(before) + drifts * d(x) - defects."""

    # [knot, state], [knot, state, state] and [knot, state]
    defects: Array
    matrices: Array
    drifts: Array


class Jumps:
    """`residuals` still hold their `Impulse` inputs. The factors in G are read before the jump."""

    def __init__(
        self, scope: Scope, residuals: Sequence[Node], slots: Sequence[Node], layout: SlotLayout
    ) -> None:
        graph, self._state = scope.graph, layout.state
        state, impulses = (
            [slots[place] for place in layout.state.tolist()],
            graph.keys(residuals, Impulse),
        )
        jumping = _jumping_slots(scope, slots, layout)

        def jump(node: Node) -> Term:
            sided = {*state, *graph.switches([node])}
            after = {each: graph.input(_After(each)) for each in sided}
            return scope.term(graph.substitute(node, after)) - scope.term(node)

        spikes = {slots[place + 1]: jump(slots[place]) for place in jumping}
        deltas = []
        for node, key in impulses.items():
            if key.is_delta:
                deltas.append(graph.apply("sign", key.node))
                slope = scope.term(graph.gradient(key.node, [graph.variable])[0])
            spikes[node] = jump(deltas[-1]) / slope / 2 if key.is_delta else jump(key.node)
        rows = [jump(node).node for node in scope.continuous]
        rows += [jump(slots[place]).node for place in layout.state.tolist() if place not in jumping]
        for residual in residuals:
            factors = graph.gradient(residual, list(spikes))
            is_curved = set(graph.ancestry(factors)) & {
                *impulses,
                *(slots[p] for p in layout.highest.tolist()),
            }
            if is_curved and graph.keys([residual], Impulse):
                raise ProblemError(
                    "An equation with delta, or with the derivative of a bracket that jumps, must "
                    "be linear in those and in its highest derivatives."
                )
            smooth = (scope.term(without_impulses(scope, factor)) for factor in factors)
            terms = (factor * spike for factor, spike in zip(smooth, spikes.values(), strict=True))
            rows.append(sum(terms, scope.number(0.0)).node)

        self.switches = graph.switches(rows)
        self.code = {graph.rule_of(node).code for node in graph.ancestry(rows)} - {None}
        self.is_delta = np.isin(self.switches, deltas)
        # Only these make the state jump. The others merely stand in a factor.
        sided = {key.node for key in graph.keys(rows, _After).values()}
        self._causes = np.isin(self.switches, list(sided))
        after = [graph.input(_After(node)) for node in (*state, *self.switches)]
        wanted = [*state, *after[: len(state)], graph.variable]
        partials = [graph.gradient(row, wanted) for row in rows]
        outputs = [node for row, own in zip(rows, partials, strict=True) for node in (row, *own)]
        self._program = Program(graph, [graph.variable, *slots, *self.switches, *after], outputs)
        self.free_sides = Program(graph, [graph.variable, *slots], self.switches)
        by_state = graph.ancestry(node for own in partials for node in own[:-1])
        self.is_linear = set(by_state).isdisjoint([*slots, *after[: len(state)]])
        self.moves = np.array([graph.depends[n] & ON_UNKNOWNS for n in self.switches], dtype=bool)

    def sides(self, x: Array, moving: Sequence[Node], held: Array | None) -> Array:
        """[switch, point], at points inside pieces that hold the `moving` switches as given."""
        sides = self.free_sides.at(x, np.zeros((len(self.free_sides.reads) - 1, len(x))))
        for row in np.flatnonzero(self.moves):
            assert held is not None
            sides[row] = held[moving.index(self.switches[row])]
        return sides

    def happen(self, before: Array, after: Array) -> Array:
        """Whether the state may jump between these values of the switches, for each knot."""
        return (np.abs(after - before)[self._causes] > 0).any(axis=0)

    def linearise(self, x: Array, before: Side, after: Side) -> Linearised:
        """NaN where G does not fix the state after the jump."""
        inputs = (*before.slots, *before.switches, *after.slots[self._state], *after.switches)
        width = len(self._state)
        table = self._program.at(x, inputs).reshape(width, -1, len(x)).transpose(2, 0, 1)
        solved = np.full(table.shape, np.nan)
        with suppress(np.linalg.LinAlgError):
            solved = np.linalg.solve(table[..., 1 + width : -1], table)
        return Linearised(solved[..., 0], -solved[..., 1 : 1 + width], -solved[..., -1])

    def across(self, x: float, before: Side, switches: Array) -> Array:
        """The slots [slot, 1] after one jump, or NaN. The highest derivatives stay as they were."""
        after, at = Side(before.slots.copy(), switches), np.array([x])

        def step_at(state: Array) -> Array:
            after.slots[self._state, 0] = state
            return -self.linearise(at, before, after).defects[0]

        state, converged = vector_root(step_at, before.slots[self._state, 0], _PRECISION, _STEPS)
        after.slots[self._state, 0] = state if converged else np.nan
        return after.slots

    def are_ambiguous(self, x: Array, before: Side, after: Side, sizes: Array) -> Array:
        """Whether a factor itself jumps, as y does in y*delta(x), so that G has no one meaning."""
        forwards, backwards = self.linearise(x, before, after), self.linearise(x, after, before)
        allowed = _AMBIGUOUS * sizes[self._state] + TINY
        reverse = (forwards.matrices @ backwards.defects[..., None])[..., 0]
        return ~(np.abs(reverse + forwards.defects) <= allowed).all(axis=1)


def _jumping_slots(scope: Scope, slots: Sequence[Node], layout: SlotLayout) -> list[int]:
    jumping = (layout.highest - 1).tolist()
    for bracket in scope.continuous:
        read = set(scope.graph.ancestry([bracket]))
        own = [
            p
            for p in layout.state.tolist()
            if slots[p] in read and layout.owners[p] < layout.unknowns
        ]
        free = [place for place in own if place not in jumping]
        if not free:
            raise ProblemError("A bracket that jumps takes two primes only if it holds an unknown.")
        jumping.append(min(free, key=lambda place: layout.highest[layout.owners[place]] - place))
    return jumping
