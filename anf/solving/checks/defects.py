"""A solution's defects, measured as finely as the tolerance needs, and those that rounding adds."""

import math

import numpy as np

from anf.arrays import EPSILON, Array
from anf.numerics.mesh import points_of
from anf.problems.language.program import ROUNDINGS, is_rounded, rounding_signs
from anf.solving.features.edges import linearise_at_edges
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.linear import Defects, Places, jumps_of
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# A polishing step longer than this is not one that removes round-off.
_LONGEST_POLISH = 1e-8
# An ill-conditioned problem magnifies one pattern of round-off, which four samples may understate.
_MARGIN = 2.0


class Measured:
    """The defects at the nodes of each piece's equal parts, in the task's precision."""

    def __init__(self, task: Task, pieces: Pieces, parts: int) -> None:
        self._task, basis, kind = task, task.basis, task.precision
        self._pieces = Pieces(basis, pieces.knots.astype(kind), pieces.coefficients.astype(kind))
        t, table = basis.at_parts(parts, kind)
        self._x = points_of(self._pieces.knots, t).reshape(parts * len(pieces), -1)
        self._slots = self._pieces.slots(table).reshape(-1, *self._x.shape)
        self._table = table
        self._ends = self._pieces.slots(basis.at_ends_in(kind))
        self.slots = self._slots.astype(np.float64)
        self.places = Places.of(task.conditions, pieces.knots)
        self._readings = self.places.read(self._ends)
        self.x, self.undershoots = self._x.astype(np.float64), task.tol * pieces.magnitudes
        residuals, self.partials = linearise_at_edges(
            task.equations, basis, self._x, self._slots, self.undershoots
        )
        misses, self.condition_partials = task.conditions.linearise(self._readings)
        jumps = jumps_of(basis, self._ends).astype(np.float64)
        self.defects = Defects(residuals[..., None], jumps[..., None], misses[:, None])

    def roundings(self, generator: np.random.Generator) -> Defects:
        """What `ROUNDINGS` other ways of rounding the constants and the arithmetic would add."""
        task, basis, places = self._task, self._task.basis, self.places
        unit = np.finfo(task.precision).eps

        def scatter(sizes: Array) -> Array:
            return sizes[..., None].astype(np.float64) * generator.uniform(
                -0.6, 0.6, (*sizes.shape, ROUNDINGS)
            )

        # Moving every input by one unit draws a fresh sample of the arithmetic's round-off.
        nudges = unit * np.resize([1, -1, 0], len(self._slots))[:, None, None]
        again = task.equations.residual(self._x * (1 + unit), self._slots * (1 + nudges))
        in_equations = scatter(again - self.defects.residuals[..., 0])
        # A slot is itself a sum, whose terms may be far larger than it is.
        summed = self._term_sizes(self._table).reshape(self.slots.shape)
        cancelled = _MARGIN * (summed - np.abs(self.slots)).clip(0)
        in_equations += scatter(unit * np.sqrt(np.square(self.partials * cancelled).sum(axis=1)))
        in_equations += task.equations.rounding_effects(self.x, self.slots)

        # A point such as pi or 0.1 was rounded too, whether a condition or a jump lies there.
        knots, ends = self._pieces.knots.astype(np.float64), self._ends.astype(np.float64)
        shifts = EPSILON / 2 * np.abs(knots) * is_rounded(knots)
        slopes = (
            np.roll(ends, -1, axis=0) * (np.append(basis.derivatives[1:], 0) > 0)[:, None, None]
        )
        kinks = np.abs(jumps_of(basis, slopes)) * shifts[1:-1]
        summed = np.maximum(self._term_sizes(basis.at_ends), np.abs(ends))[basis.state]
        at_knots = scatter(unit * np.maximum(summed[:, 1:, 0], summed[:, :-1, 1])) + _signed(kinks)
        moved = np.abs(places.read(slopes)) * shifts[places.knots]
        moved += unit / 2 * np.abs(places.read(ends))
        in_conditions = _signed(np.abs(self.condition_partials) @ moved)
        in_conditions += task.conditions.rounding_effects(places.read(ends))
        return Defects(
            *(
                np.nan_to_num(part, posinf=0, neginf=0)
                for part in (in_equations, at_knots, in_conditions)
            )
        )

    def _term_sizes(self, table: Array) -> Array:
        """The root of the sum of the squares of each slot's terms, [slot, piece, point]."""
        coefficients, table = self._pieces.coefficients.astype(np.float64), table.astype(np.float64)
        squares = np.square(coefficients) @ np.square(table).transpose(0, 2, 1)
        return np.sqrt(squares) * np.abs(self._pieces.stretch[..., None]).astype(np.float64)


def _signed(sizes: Array) -> Array:
    return sizes[..., None] * rounding_signs(math.prod(sizes.shape)).reshape(
        *sizes.shape, ROUNDINGS
    )


def polished(task: Task, pieces: Pieces) -> Pieces:
    """One Newton step on defects in extended precision, which removes amplified round-off."""
    terms = task.equations.terms
    if task.precision == np.float64 or task.equations.jumps or (terms and terms.moving_switches):
        return pieces
    try:
        step = Iterate(task, pieces).correction(Measured(task, pieces, 1).defects)
    except np.linalg.LinAlgError:
        return pieces
    if not step.magnitudes.max() <= _LONGEST_POLISH * pieces.magnitudes.max():
        return pieces
    return pieces.with_coefficients(pieces.coefficients + step.coefficients)
