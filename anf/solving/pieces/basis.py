"""The coordinates of all unknowns on one piece, and their tables at the collocation points."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import DTypeLike

from anf.arrays import EPSILON, Array
from anf.numerics.mesh import MODES
from anf.problems.slots import SlotLayout
from anf.solving.pieces.modes import modes_of

# Initial value problems take their state at the left end, and points that lean towards Radau's.
# That damps stiff components twentyfold per piece, yet keeps every point off the knots, where an
# equation may jump or be singular.
_RADAU_LEAN = 0.9
# Boundary value problems take Gauss's points, and a state that mixes both ends, so that neither
# fast growth nor fast decay within a piece costs digits. Any share but 1 avoids the resonance of
# an undamped oscillation.
_RIGHT_SHARE = 0.37
# Where a piece is searched for the switching points of step, abs and sign.
_DENSE = 201
# Rounding errors at the nodes are spread over all modes, so the last ones get a small share.
_LAST_MODES = EPSILON / 20
# The largest round-off over a piece, relative to its root mean square.
_ROUND_OFF_MARGIN = 1.5


class Basis(SlotLayout):
    """A piece's coefficients are its state, parameters included, and then each unknown's modes.

    A table [slot, point, coefficient] turns them into slots at some points t of [-1, 1], with
    derivatives in t. `at_nodes`, `at_ends` and `at_dense` are such tables; `at_samples` has the
    values alone, at the nodes and the ends.
    """

    def __init__(self, orders: tuple[int, ...], parameters: int, is_initial: bool) -> None:
        super().__init__(orders, parameters)
        self.is_initial = is_initial
        self.modes = [modes_of(order, 0.0 if is_initial else _RIGHT_SHARE) for order in orders]
        self.size = len(self.state) + MODES * self.unknowns
        mode_owners = np.repeat(np.arange(self.unknowns), MODES)
        self.coefficient_owners = np.append(self.owners[self.state], mode_owners)
        # Each unknown's places among the coefficients.
        self.columns = [np.flatnonzero(self.coefficient_owners == u) for u in range(self.unknowns)]

        self.nodes = legendre.legroots([0] * (MODES - 1) + [-_RADAU_LEAN * is_initial, 1])
        self.at_nodes = self.table(self.nodes)
        self.at_ends = self.table(np.array([-1.0, 1.0]))
        self.dense = -np.cos(np.linspace(0, np.pi, _DENSE))
        self.at_dense = self.table(self.dense)
        self.at_samples = np.concatenate([self.at_nodes, self.at_ends], axis=1)[self.values]
        # The largest value of each mode, [unknown, mode].
        peaks = np.abs(self.at_dense[self.values]).max(axis=(0, 1))
        self.amplitudes = peaks[len(self.state) :].reshape(self.unknowns, MODES)
        # Coefficients from the state at the left end and the highest derivatives at the nodes.
        defining = [self.at_ends[self.state, 0], *self.at_nodes[self.highest]]
        self.from_jets = np.linalg.inv(np.concatenate(defining))
        self.at_parts = cache(self._at_parts)
        self.at_ends_in = cache(lambda kind: self.table(np.array([-1.0, 1.0]), kind))

    def table(self, t: Array, kind: DTypeLike = np.float64) -> Array:
        table = np.zeros((self.slot_count, len(t), self.size), dtype=kind)
        tables = {modes: modes.table(t) for modes in set(self.modes)}
        for modes, slots, columns in zip(self.modes, self.of_unknown, self.columns, strict=True):
            table[slots, :, columns] = tables[modes]
        for slot in self.values[self.unknowns :]:
            table[slot, :, np.searchsorted(self.state, slot)] = 1
        return table

    def natural_sizes(self, magnitudes: Array, length: float) -> Array:
        """[slot]: the sizes that unknowns of these magnitudes have if they vary over `length`."""
        return magnitudes[self.owners] / length**self.derivatives

    def _at_parts(self, parts: int, kind: DTypeLike) -> tuple[Array, Array]:
        """The nodes of each of a piece's equal parts, and the table there."""
        t = ((2 * np.arange(parts)[:, None] + self.nodes.astype(kind) + 1) / parts - 1).ravel()
        return t, self.table(t, kind)

    def mode_sizes(self, coefficients: Array) -> Array:
        """The largest value that each mode adds, [..., unknown, mode]."""
        modes = coefficients[..., len(self.state) :]
        return np.abs(modes).reshape(*modes.shape[:-1], self.unknowns, MODES) * self.amplitudes

    def truncation(self, coefficients: Array) -> Array:
        """What a piece leaves out, [..., unknown]: the size of its last two modes.

        One would not do, as symmetry may empty every other mode.
        """
        return self.mode_sizes(coefficients)[..., -2:].max(axis=-1)

    def true_truncation(self, coefficients: Array, x: Array | float, half: Array | float) -> Array:
        """`truncation`, less what the rounding of x adds to it on a steep piece."""
        slopes = np.abs(self.at_nodes[self.unknown_values + 1] @ coefficients.T).max(axis=1)
        return (self.truncation(coefficients) - (_LAST_MODES * np.abs(x / half) * slopes).T).clip(0)

    def round_off(self, coefficients: Array) -> Array:
        """What the stored form may lose, [..., unknown or parameter]. Roundings add as squares."""
        losses = np.zeros((*coefficients.shape[:-1], len(self.values)))
        for unknown, (modes, own) in enumerate(zip(self.modes, self.columns, strict=True)):
            losses[..., unknown] = np.linalg.norm(
                coefficients[..., own] @ modes.round_off.T, axis=-1
            )
        return _ROUND_OFF_MARGIN * losses


basis_of = cache(Basis)
