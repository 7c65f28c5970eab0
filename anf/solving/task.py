"""A problem on a finite interval, with what every stage of the solver needs to know."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from anf.arrays import EPSILON, Array
from anf.problems.equations import Equations
from anf.problems.problem import Problem
from anf.progress import Progress
from anf.solving.basis import Basis
from anf.solving.pieces import Pieces

# A narrower piece, relative to its place, would round its outer nodes onto its knots.
_NARROWEST = 2000 * EPSILON
# Near x = 0, this share of the interval: enough for a cube root to reach the default tolerance.
_NARROWEST_AT_ZERO = 1e-26
_SHARE_OF_FASTEST = 1e-3
# An unknown below this share of the size at which it would matter in its own equation is
# measured against that share, as its own digits may be all round-off.
_MATTERS = 1e-6
# Below this tol, the round-off of float64 residuals can outweigh the error that they measure.
_NEEDS_EXTENDED = 1e-10
# A Newton step handles about this many entries of local matrices in the time of its set-up.
_ENTRIES_PER_UNIT = 1e4
# Enough for the first few ways of solving.
_LEAST_EFFORT = 1e3
# Tails below the first are round-off. Above the second, they say too little about the error.
LEAST_TAIL, _LOOSEST_TAIL = 4 * EPSILON, 1e-5


@dataclass
class Effort:
    """The work that one solve may waste on attempts that fail. A unit is about a millisecond.

    It is counted and not timed, so that a result does not depend on the machine.
    """

    left: float
    # Work since the present attempt began that has not failed so far.
    at_stake: float = 0.0
    has_failed: bool = False

    @property
    def is_spent(self) -> bool:
        """The first attempt may work for as long as it converges. Later ones pay half of that."""
        return self.left < self.has_failed * self.at_stake / 2

    def count(self, steps: int, pieces: int, basis: Basis, *, wasted: bool = True) -> None:
        """Count Newton steps on so many pieces."""
        work = steps * (1 + pieces * basis.size**2 / _ENTRIES_PER_UNIT)
        self.left -= work * wasted
        self.at_stake += work * (not wasted)

    def begin(self) -> None:
        """Another interval or mesh gets its chance, whatever earlier ones have wasted."""
        self.left, self.at_stake, self.has_failed = max(self.left, _LEAST_EFFORT), 0.0, False

    def end_attempt(self, *, failed: bool) -> None:
        self.left -= self.at_stake * failed
        self.at_stake, self.has_failed = 0.0, self.has_failed or failed


@dataclass(frozen=True)
class Task:
    problem: Problem
    # The problem's own, except during continuation.
    equations: Equations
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
    def length(self) -> float:
        return float(abs(self.fixed[-1] - self.fixed[0]))

    @property
    def precision(self) -> np.dtype:
        """For measuring defects. Everything that is solved for or stored is float64."""
        extended = (
            self.tol < _NEEDS_EXTENDED
            and self.equations.takes_extended
            and self.problem.conditions.takes_extended
        )
        return np.dtype(np.longdouble if extended else np.float64)

    @property
    def first_tolerance(self) -> float:
        """For the tails. The true error is usually well below them."""
        return min(max(self.tol / 2, LEAST_TAIL), _LOOSEST_TAIL)

    def floors(self, partials: Array, slots: Array, stretch: Array) -> Array:
        """Under the size of each unknown and parameter."""
        floors = least_sizes(self.basis, partials, slots, stretch)
        floors[self.basis.unknowns :] = _MATTERS * np.abs([*self.problem.parameters.values()])
        return floors

    def narrowest(self, x: Array | float) -> Array:
        return np.maximum(
            _NARROWEST * np.abs(x),
            min(_NARROWEST_AT_ZERO * self.length, _SHARE_OF_FASTEST * self.fastest),
        )

    def place(self, x: float) -> str:
        return f"{self.problem.variable} = {x:.8g}"


class Insight(IntEnum):
    """How much a failure tells about the problem. Of several, the most telling is reported."""

    LITTLE = 0
    LIKELY = 1
    CERTAIN = 2


class Cause(NamedTuple):
    text: str
    insight: Insight = Insight.LITTLE
    # It names the place at which a solution ends.
    names_an_end: bool = False
    is_pole: bool = False


class UnsolvedError(Exception):
    """One way of solving has failed. `final` says that no other way can do better."""

    def __init__(self, cause: Cause, best: Pieces | None, *, final: bool = False) -> None:
        super().__init__(cause.text)
        self.cause = cause
        self.insight = cause.insight
        self.best = best
        self.final = final


def least_sizes(basis: Basis, partials: Array, slots: Array, stretch: Array) -> Array:
    """A floor under each unknown's size, from the partials and slots at [..., piece, node]."""
    floors = np.zeros(len(basis.values))
    if basis.unknowns > 1:
        partials = np.abs(partials)
        terms = (partials * np.abs(slots)).sum(axis=1).max(axis=(1, 2))
        per_slot = (partials.max(axis=3) * np.abs(stretch)).max(axis=2)
        per_unknown = np.add.reduceat(per_slot, basis.values, axis=1)[:, : basis.unknowns]
        matters = np.where(per_slot[:, basis.tops] > 0, terms[:, None] / per_unknown, np.inf)
        floors[: basis.unknowns] = _MATTERS * np.nan_to_num(matters.min(axis=0), posinf=0)
    return floors


def usable_sizes(magnitudes: Array) -> Array:
    """An unknown that is still zero borrows the size of the largest."""
    return np.where(magnitudes > 0, magnitudes, magnitudes.max() or 1.0)
