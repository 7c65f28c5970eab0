"""An eigenvalue problem on a mesh, as sparse matrices: (A + value*B) coefficients = 0.

The rows are the equations at the nodes, the continuity or the jumps at the knots, and the
conditions. The *value* is the problem's parameter, or its square if only that appears.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from anf.arrays import Array
from anf.errors import ProblemError
from anf.solving.features.rates import Rates, rates_of
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.assembly import factorised, matrix_of, stacked
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# At this parameter A is lost in the round-off of B, so that a difference gives B to the last bit.
_HUGE = 2.0**200
# Magnitudes of the parameter and the unknowns at which the problem must be linear to this share.
_PROBES, _LINEAR = ((1.7, 1.0), (-3.1e5, 1e6), (2.3e-5, 1e-6)), 1e-9
# The square of a weight must not underflow.
MOST_FOLDS = 300.0


@dataclass(frozen=True)
class Family:
    """The equations of a task for every value. `power` is 2 if the value is a square.

    A drift, as in -y'' + 2p y', makes all eigenfunctions grow like exp(p x), and their small side
    then decides the values. If `is_level`, sizes are measured with that growth divided out.
    """

    task: Task
    power: int
    is_level: bool = False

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

    def growth(self, knots: Array) -> Array:
        """[piece]: the e-folds by which the drift, the mean of the rates, grows across it."""
        middles, widths = (knots[1:] + knots[:-1]) / 2, np.diff(knots)
        return np.nan_to_num(self.rates(middles, 0.0)).real.mean(axis=1) * widths

    def weights(self, knots: Array) -> Array:
        """[piece]: the factors that divide that growth out."""
        if not self.is_level:
            return np.ones(len(knots) - 1)
        folds = np.cumsum(growth := self.growth(knots)) - growth / 2
        return np.exp((folds.min() - folds).clip(-MOST_FOLDS))


class Pencil:
    """Its vectors are the pieces' coefficients without the parameter, scaled as in an L2 norm."""

    def __init__(self, family: Family, knots: Array) -> None:
        self.family, self.knots, basis = family, knots, family.task.basis
        self._own = basis.coefficient_owners < basis.unknowns
        self._mesh = Pieces.zero(basis, knots)
        amplitudes = np.abs(basis.at_samples).max(axis=(0, 1))[self._own]
        self._scales = np.outer(np.abs(self._mesh.halves) ** 0.5, amplitudes).ravel()
        self.size, count, width = len(self._scales), len(self._mesh), len(basis.state)
        # All rows but those that keep the parameter the same from piece to piece.
        residuals = np.ones(count * len(basis.nodes) * basis.unknowns, dtype=bool)
        links = np.tile(self._own[:width], count - 1)
        self._rows = np.concatenate([residuals, links, self._own[: width - 1]])
        self._weights = family.weights(knots).repeat(len(amplitudes))
        self._constant = self._matrix(0.0)
        self._slope = (self._matrix(_HUGE) - self._constant) / _HUGE**family.power
        if family.is_level:
            levelling = sparse.diags_array(1 / self._weights)
            self._constant, self._slope = self._constant @ levelling, self._slope @ levelling

    def inverse(self, shift: float) -> Callable[[Array], Array]:
        """The operator -inv(A + shift*B) B, whose eigenvalues are 1/(value - shift)."""
        factors, rows = factorised(self._constant + shift * self._slope)
        forcing, scales = -(sparse.diags_array(rows) @ self._slope), self._scales[:, None]
        return lambda vectors: scales * factors.solve(forcing @ (vectors / scales))

    def pieces(self, vector: Array, parameter: float) -> Pieces:
        coefficients = np.full(self._mesh.coefficients.shape, parameter)
        coefficients[:, self._own] = (vector / self._scales / self._weights).reshape(
            len(coefficients), -1
        )
        return self._mesh.with_coefficients(coefficients)

    def is_the_problem(self) -> bool:
        """Whether the matrices give the true defects of arbitrary curves."""
        generator = np.random.default_rng(0)
        for parameter, magnitude in _PROBES:
            vector = magnitude * generator.standard_normal(self.size)
            curves = self.pieces(vector * self._scales, parameter)
            true = stacked(Iterate(self.family.task, curves).defects)[self._rows]
            value = parameter**self.family.power
            terms = (abs(self._constant) + abs(value) * abs(self._slope)) @ np.abs(vector)
            misses = np.abs(true - (self._constant + value * self._slope) @ vector)
            # Equations that are not defined somewhere are the gate's to report.
            if not ((misses <= _LINEAR * terms) | np.isnan(true)).all() or np.isnan(true).all():
                return False
        return True

    def _matrix(self, parameter: float) -> sparse.csr_array:
        linear = Iterate(self.family.task, self.pieces(np.zeros(self.size), parameter)).linear
        return matrix_of(linear)[self._rows][:, np.tile(self._own, len(self._mesh))]
