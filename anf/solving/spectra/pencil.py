"""An eigenvalue problem on a mesh, as sparse matrices: (A + value*B) coefficients = 0.

The rows are the equations at the nodes, the continuity or the jumps at the knots, and the
conditions. The *value* is the problem's parameter, or its square if only that appears.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from anf.arrays import TINY, Array
from anf.errors import ProblemError
from anf.solving.features.rates import Rates, rates_of
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# At this parameter A is lost in the round-off of B, so that a difference gives B to the last bit.
_HUGE = 2.0**200
# Magnitudes of the parameter and the unknowns at which the problem must be linear to this share.
_PROBES, _LINEAR = ((1.7, 1.0), (-3.1e5, 1e6), (2.3e-5, 1e-6)), 1e-9


@dataclass(frozen=True)
class Family:
    """The equations of a task for every value. `power` is 2 if the value is a square."""

    task: Task
    power: int

    @classmethod
    def of(cls, task: Task, knots: Array) -> "Family":
        """Refuses a problem that is not linear and homogeneous."""
        terms, name = task.equations.terms, next(iter(task.problem.parameters))
        for family in () if terms and terms.moving_switches else (cls(task, 1), cls(task, 2)):
            if Pencil(family, knots).is_the_problem():
                return family
        raise ProblemError(
            "anf.eigen needs equations and conditions that are linear in the unknowns, hold for "
            f"zero, and are linear in {name} or in {name}^2. Give no normalising condition. For "
            f"any other problem, use anf.solve with {name} under parameters."
        )

    def rates(self, x: Array, values: Array | float) -> Rates:
        """As `rates_of` gives them at x, for one value or for one per point."""
        slots = np.zeros((self.task.basis.slot_count, len(x)))
        constant = self.task.equations.linearise(x, slots)[1]
        slots[-1] = _HUGE
        slope = (self.task.equations.linearise(x, slots)[1] - constant) / _HUGE**self.power
        return rates_of(self.task.basis, constant + values * slope)


class Pencil:
    """Its vectors are the pieces' coefficients without the parameter, scaled as in an L2 norm."""

    def __init__(self, family: Family, knots: Array) -> None:
        self.family, self.knots, basis = family, knots, family.task.basis
        self._own = basis.coefficient_owners < basis.unknowns
        self._mesh = Pieces.zero(basis, knots)
        amplitudes = np.abs(basis.at_samples).max(axis=(0, 1))[self._own]
        self._scales = np.outer(np.abs(self._mesh.halves) ** 0.5, amplitudes).ravel()
        self.size = len(self._scales)
        self._constant = self._matrix(0.0)
        self._slope = (self._matrix(_HUGE) - self._constant) / _HUGE**family.power

    def inverse(self, shift: float) -> Callable[[Array], Array]:
        """The operator -inv(A + shift*B) B, whose eigenvalues are 1/(value - shift)."""
        matrix = self._constant + shift * self._slope
        rows = sparse.diags_array(1 / (abs(matrix).max(axis=1).toarray().ravel() + TINY**2))
        try:
            factors = splu((rows @ matrix).tocsc())
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        forcing, scales = -(rows @ self._slope), self._scales[:, None]
        return lambda vectors: scales * factors.solve(forcing @ (vectors / scales))

    def pieces(self, vector: Array, parameter: float) -> Pieces:
        coefficients = np.full(self._mesh.coefficients.shape, parameter)
        coefficients[:, self._own] = (vector / self._scales).reshape(len(coefficients), -1)
        return self._mesh.with_coefficients(coefficients)

    def is_the_problem(self) -> bool:
        """Whether the matrices give the true defects of arbitrary curves."""
        generator, state = np.random.default_rng(0), self._own[: len(self._mesh.basis.state)]
        for parameter, magnitude in _PROBES:
            vector = magnitude * generator.standard_normal(self.size)
            defects = Iterate(
                self.family.task, self.pieces(vector * self._scales, parameter)
            ).defects
            parts = (defects.residuals.transpose(1, 2, 0, 3), defects.jumps[state].swapaxes(0, 1))
            true = np.concatenate([part.ravel() for part in (*parts, defects.misses)])
            value = parameter**self.family.power
            terms = (abs(self._constant) + abs(value) * abs(self._slope)) @ np.abs(vector)
            misses = np.abs(true - (self._constant + value * self._slope) @ vector)
            # Equations that are not defined somewhere are the gate's to report.
            if not ((misses <= _LINEAR * terms) | np.isnan(true)).all() or np.isnan(true).all():
                return False
        return True

    def _matrix(self, parameter: float) -> sparse.csr_array:
        basis, own, count = self._mesh.basis, self._own, len(self._mesh)
        linear = Iterate(self.family.task, self.pieces(np.zeros(self.size), parameter)).linear
        stretch, state, places = self._mesh.stretch, basis.state[:-1], linear.places
        in_t = (linear.partials * stretch[..., None]).transpose(2, 3, 0, 1)
        equations = (in_t @ basis.at_nodes[..., own].swapaxes(0, 1)).reshape(count, -1, own.sum())
        # [end, piece, slot, coefficient]
        ends = basis.at_ends[..., own].swapaxes(0, 1)[:, None] * stretch.T[..., None]
        before, after = ends[1, :-1][:, state], ends[0, 1:][:, state]
        for knot, matrix in linear.crossings.items():
            before[knot] = matrix[:-1, :-1] @ before[knot]
        inner, read = np.arange(count - 1), ends[places.ends, places.pieces, places.slots]
        links = _placed(after, inner + 1, count) - _placed(before, inner, count)
        readings = _placed(read[:, None], places.pieces, count)
        conditions = sparse.csr_array(np.nan_to_num(linear.condition_partials)) @ readings
        return sparse.vstack(
            [_placed(equations, np.arange(count), count), links, conditions], "csr"
        )


def _placed(blocks: Array, pieces: Array, count: int) -> sparse.csr_array:
    """Blocks [block, row, coefficient], one below the other, each in its piece's columns."""
    _, rows, width = blocks.shape
    shape = (len(blocks) * rows, count * width)
    return sparse.bsr_array(
        (blocks, pieces, np.arange(len(blocks) + 1)), shape, blocksize=(rows, width)
    ).tocsr()
