"""A problem on a finite interval, with what every stage of the solver needs to know."""

import math
from dataclasses import dataclass

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.numerics.mesh import merge
from anf.problems.conditions import Conditions
from anf.problems.equations import Equations
from anf.problems.problem import Problem
from anf.progress import Progress
from anf.solving.pieces.basis import Basis
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import MATTERS, least_sizes
from anf.solving.task.effort import Effort

# A narrower piece, relative to its place, would round its outer nodes onto its knots.
_NARROWEST = 2000 * EPSILON
# Near x = 0, this share of the interval: enough for a cube root to reach the default tolerance.
_NARROWEST_AT_ZERO = 1e-26
_SHARE_OF_FASTEST = 1e-3
# Below this tol, the round-off of float64 residuals can outweigh the error that they measure.
_NEEDS_EXTENDED = 1e-10
# A truncation below the first is round-off. Above the second, it says too little about the error.
LEAST_TRUNCATION, _LOOSEST_TRUNCATION = 4 * EPSILON, 1e-5


@dataclass(frozen=True)
class Task:
    problem: Problem
    # The problem's own, unless a strategy is solving an easier problem on its way.
    equations: Equations
    conditions: Conditions
    basis: Basis
    # In the direction of solving: the ends, the points of conditions, and where terms switch.
    fixed: Array
    # These and further knots, which make every narrow feature of the equations visible.
    first_knots: Array
    tol: float
    max_pieces: int
    progress: Progress
    effort: Effort
    # The least length over which the equations, or a solution at its start, are known to change.
    fastest: float = math.inf

    @property
    def is_linear(self) -> bool:
        return self.equations.is_linear and self.conditions.is_linear

    @property
    def length(self) -> float:
        return float(abs(self.fixed[-1] - self.fixed[0]))

    @property
    def precision(self) -> np.dtype:
        """For measuring defects. Everything that is solved for or stored is float64."""
        extended = (
            self.tol < _NEEDS_EXTENDED
            and self.equations.takes_extended
            and self.conditions.takes_extended
        )
        return np.dtype(np.longdouble if extended else np.float64)

    @property
    def first_tolerance(self) -> float:
        """The truncation to aim for at first. The true error is usually well below it."""
        return min(max(self.tol / 2, LEAST_TRUNCATION), _LOOSEST_TRUNCATION)

    def floors(self, partials: Array, slots: Array, stretch: Array) -> Array:
        """`least_sizes`, where a parameter's floor comes from its starting value."""
        floors = least_sizes(self.basis, partials, slots, stretch)
        floors[self.basis.unknowns :] = MATTERS * np.abs([*self.problem.parameters.values()])
        return floors

    def narrowest(self, x: Array | float) -> Array:
        """The least width of a piece at x."""
        at_zero = min(_NARROWEST_AT_ZERO * self.length, _SHARE_OF_FASTEST * self.fastest)
        return np.maximum(_NARROWEST * np.abs(x), at_zero)

    def merged(self, knots: Array, extra: Array) -> Array:
        """The knots, and those extra ones that leave no piece too narrow."""
        return merge(knots, extra, self.narrowest(extra)) if len(extra) else knots

    def relative_misses(self, pieces: Pieces) -> Array:
        """How far the pieces miss each condition, relative to the size of its terms."""
        places = Places.of(self.conditions, pieces.knots)
        misses, partials = self.conditions.linearise(places.read(pieces.ends))
        sizes = np.abs(pieces.at_nodes()[1]).max(axis=(1, 2))[places.slots]
        return misses / (np.abs(partials) @ sizes + TINY)

    def place(self, x: float) -> str:
        if self.problem.free_ends and math.isfinite(length := np.ptp(self.problem.domain)):
            return f"{(x - self.problem.domain[0]) / length:.6g} of the way along the domain"
        return f"{self.problem.variable} = {x:.8g}"
