"""The linearised problem on a mesh: eliminate each piece's modes, then solve for the states.

The cost is proportional to the number of pieces.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from anf.arrays import EPSILON, TINY, Array, Indices
from anf.problems.conditions import Conditions
from anf.solving.pieces.basis import Basis
from anf.solving.pieces.pieces import Pieces

# Up to this size a dense solve beats the set-up of a sparse one.
_DENSE_SIZE = 160
# Entries of local matrices held at once: 16 MB.
_BATCH_ENTRIES = 2_000_000


@dataclass(frozen=True)
class Places:
    """Where the conditions read a mesh: a slot, at one end of a piece."""

    slots: Indices
    pieces: Indices
    ends: Indices

    @classmethod
    def of(cls, conditions: Conditions, knots: Array) -> "Places":
        slots, points = zip(*conditions.readings, strict=True)
        inside = np.clip(points, knots.min(), knots.max())
        nearest = np.abs(knots - inside[:, None]).argmin(axis=1)
        pieces = np.minimum(nearest, len(knots) - 2)
        return cls(np.array(slots), pieces, nearest - pieces)

    @property
    def knots(self) -> Indices:
        return self.pieces + self.ends

    def read(self, ends: Array) -> Array:
        """The readings, from the slots [slot, piece, end]."""
        return ends[self.slots, self.pieces, self.ends]


@dataclass(frozen=True)
class Defects:
    """What a correction must cancel. The last axis of each holds separate cases."""

    # [equation, piece, node, case]
    residuals: Array
    # The state after a knot minus the state before it, [state, inner knot, case].
    jumps: Array
    # [condition, case]
    misses: Array


def jumps_of(basis: Basis, ends: Array) -> Array:
    """[state, inner knot], from the slots at the ends of the pieces."""
    return ends[basis.state, 1:, 0] - ends[basis.state, :-1, 1]


def local_rows(basis: Basis, partials: Array, sizes: Array) -> tuple[Array, Array]:
    """The linearised equations on each piece, [piece, node and equation, coefficient].

    `partials` [equation, slot, piece, node] are with respect to derivatives in t. A row is divided
    by the size of its terms, for unknowns of the given `sizes`, so that pivoting ignores units.
    Those factors come second, [piece, node and equation].
    """
    by_node = partials.transpose(3, 2, 0, 1)
    factors = 1 / (np.abs(by_node) @ sizes[basis.owners] + TINY**2)
    nodes, count, equations, slots = by_node.shape
    flat = (by_node * factors[..., None]).reshape(nodes, count * equations, slots)
    rows = (flat @ basis.at_nodes.transpose(1, 0, 2)).reshape(nodes, count, equations, -1)
    rows = rows.swapaxes(0, 1).reshape(count, nodes * equations, -1)
    return rows, factors.swapaxes(0, 1).reshape(count, -1)


@dataclass(frozen=True)
class LinearProblem:
    """For a correction d: partials @ slots(d) = -residuals at the nodes, and likewise for the
    jumps at the knots and the misses of the conditions. Of `mesh`, only the knots matter.
    """

    mesh: Pieces
    # [equation, slot, piece, node] and [condition, reading].
    partials: Array
    condition_partials: Array
    places: Places
    # A typical size of each unknown and parameter.
    sizes: Array
    # Inner knots at which a change of the state is carried across by a matrix.
    crossings: dict[int, Array] = field(default_factory=dict)

    # The responses to the state, once they are known. Defects without residuals need no others.
    _known: list[Array] = field(default_factory=list, init=False, repr=False)

    def solve(self, defects: Defects) -> Array:
        """The corrections [piece, coefficient, case]. Raises `LinAlgError` on a singular piece."""
        basis, stretch, places = self.mesh.basis, self.mesh.stretch, self.places
        width = len(basis.state)
        responses = self._responses(defects.residuals)
        starts, ends = (
            basis.at_ends[basis.state, end] @ responses * stretch[basis.state].T[..., None]
            for end in (0, 1)
        )
        starts, ends = starts[1:], ends[:-1]
        for knot, matrix in self.crossings.items():
            ends[knot] = matrix @ ends[knot]
        gaps = ends[..., width:] - starts[..., width:] - defects.jumps.transpose(1, 0, 2)
        readers = basis.at_ends[places.slots, places.ends, None]
        readings = (readers @ responses[places.pieces])[:, 0]
        readings *= stretch[places.slots, places.pieces, None]
        targets = -defects.misses - self.condition_partials @ readings[:, width:]
        conditions = self.condition_partials[..., None] * readings[:, :width]
        solver = self._forwards if basis.is_initial else self._at_once
        states = solver(-ends[..., :width], starts[..., :width], gaps, conditions, targets)
        return responses[..., :width] @ states + responses[..., width:]

    def _responses(self, residuals: Array) -> Array:
        """Each piece's coefficients per unit of each entry of its state, and then per case."""
        basis, count = self.mesh.basis, len(self.mesh)
        width, cases = len(basis.state), residuals.shape[-1]
        responses = np.zeros((count, basis.size, width + cases))
        if self._known and not residuals.any():
            responses[..., :width] = self._known[0]
            return responses
        responses[:, :width, :width] = np.eye(width)
        batch = max(1, _BATCH_ENTRIES // basis.size**2)
        for start in range(0, count, batch):
            some = slice(start, start + batch)
            partials = self.partials[:, :, some] * self.mesh.stretch[:, some, None]
            rows, factors = local_rows(basis, partials, self.sizes)
            by_row = residuals[:, some].transpose(1, 2, 0, 3).reshape(len(rows), -1, cases)
            right = np.concatenate([rows[..., :width], by_row * factors[..., None]], axis=2)
            responses[some, width:] = -np.linalg.solve(rows[..., width:], right)
        self._known[:] = [responses[..., :width]]
        return responses

    def _forwards(
        self, before: Array, after: Array, gaps: Array, conditions: Array, targets: Array
    ) -> Array:
        """Each state follows from the one before: a banded triangular system, without pivoting."""
        count, width = len(before) + 1, len(conditions)
        first = conditions.sum(axis=1)
        scale = np.abs(first).max(axis=1, keepdims=True)
        diagonal = np.einsum("nii->ni", after)[..., None]
        band = np.zeros((count, width, 2 * width))
        row, column = np.indices((width, width))
        band[:-1, column, width + row - column] = before / diagonal
        right = np.concatenate(
            [np.linalg.solve(first / scale, targets / scale)[None], gaps / diagonal]
        )
        flat = right.reshape(count * width, -1)
        states = lapack.dtbtrs(band.reshape(count * width, -1).T, flat, uplo="L", diag="U")[0]
        return states.reshape(right.shape)

    def _at_once(
        self, before: Array, after: Array, gaps: Array, conditions: Array, targets: Array
    ) -> Array:
        """The states s [piece, state, case] with before[i] s[i] + after[i] s[i + 1] = gaps[i]."""
        count, width = len(before) + 1, len(conditions)
        sizes = self.sizes[self.mesh.basis.coefficient_owners[:width]]
        links, conditions = np.concatenate([before, after], axis=2), conditions * sizes
        links *= np.concatenate([sizes, sizes])
        link_scale = np.abs(links).max(axis=2, keepdims=True) + TINY**2
        scale = np.abs(conditions).max(axis=(1, 2), keepdims=True) + TINY**2
        entries = np.append(links / link_scale, conditions / scale)
        right = np.concatenate([gaps / link_scale, (targets / scale[:, 0])[None]])

        size = count * width
        link_rows = np.arange(size - width)
        rows = np.append(
            link_rows.repeat(2 * width), np.arange(size - width, size).repeat(conditions[0].size)
        )
        columns = np.append(
            (link_rows // width * width)[:, None] + np.arange(2 * width),
            np.tile((self.places.pieces[:, None] * width + np.arange(width)).ravel(), width),
        )
        try:
            states = _solve_sparse(entries, rows, columns, right.reshape(size, -1))
        except np.linalg.LinAlgError:
            # An exactly singular problem takes the path of a nearly singular one, which tells
            # no solution from many.
            entries += EPSILON * np.random.default_rng(0).standard_normal(len(entries))
            states = _solve_sparse(entries, rows, columns, right.reshape(size, -1))
        return states.reshape(right.shape) * sizes[:, None]


def _solve_sparse(entries: Array, rows: Indices, columns: Indices, right: Array) -> Array:
    size = len(right)
    if not np.isfinite(entries).all():
        raise np.linalg.LinAlgError("not finite")
    if size <= _DENSE_SIZE:
        matrix = np.bincount(rows * size + columns, entries, size * size).reshape(size, size)
        return np.linalg.solve(matrix, right)
    try:
        return splu(sparse.csc_array((entries, (rows, columns)), shape=(size, size))).solve(right)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from None
