"""Newton's method on a fixed mesh, damped so that it converges from a poor start."""

from dataclasses import dataclass
from enum import Flag, auto

import numpy as np

from anf.arrays import TINY, Array
from anf.solving.edges import linearise_at_edges
from anf.solving.linear import Defects, LinearProblem, Places, jumps_of
from anf.solving.pieces import Pieces, points_of
from anf.solving.switches import crossings, sides_of
from anf.solving.task import Task, usable_sizes

# An exponential term costs one step per e-fold of the start's error, so allow many.
_STEPS = 40
# Below this relative length a step is within the reach of the linear model and needs no test.
_TRUSTED_STEP = 1e-2
_LEAST_DAMPING = 1e-4
# A limited step may change an unknown by this share of its size.
_LIMITED_STEP = 0.35
# On a mesh that is still too coarse, iterating far below its own error is wasted.
_SHARE_OF_TAIL, _COARSE_ENOUGH = 0.1, 1e-2
# An unknown that one step shrinks by this factor is heading for zero, which it would never reach.
_VANISHED = 1e-10
# On the way, an iterate may dip this share of its size out of where the equations are defined.
# Towards infinity, where a decay is mostly zero, it may dip by any amount.
_DIP = 1e-3


class Iterate:
    """Pieces with their defects and the problem linearised there."""

    def __init__(self, task: Task, pieces: Pieces, earlier: "Iterate | None" = None) -> None:
        """The mesh, and the side that each piece holds of each switch, stay those of `earlier`."""
        basis, conditions = task.basis, task.problem.conditions
        places = earlier.linear.places if earlier else Places.of(conditions, pieces.knots)
        self.sides: Array | None = earlier.sides if earlier else sides_of(task, pieces)
        equations = (
            task.equations if self.sides is None else task.equations.on_sides(self.sides[..., None])
        )
        slots = pieces.slots(basis.at_nodes)
        self.x = points_of(pieces.knots, basis.nodes)
        dips = pieces.magnitudes * (1.0 if np.isinf(task.problem.domain).any() else _DIP)
        residuals, partials = linearise_at_edges(equations, basis, self.x, slots, dips)
        misses, condition_partials = conditions.linearise(places.read(pieces.ends))
        passes, offsets = crossings(task, pieces, self.sides)
        jumps = jumps_of(basis, pieces.ends) - offsets
        self.pieces = pieces
        self.defects = Defects(residuals[..., None], jumps[..., None], misses[:, None])
        self.is_finite = bool(np.isfinite(residuals.sum() + misses.sum()))
        self.floors = task.floors(partials, slots, pieces.stretch)
        sizes = usable_sizes(np.maximum(pieces.magnitudes, self.floors))
        self.linear: LinearProblem = LinearProblem(
            pieces, partials, condition_partials, places, sizes, passes
        )

    def correction(self, defects: Defects) -> Pieces:
        return self.pieces.with_coefficients(self.linear.solve(defects)[..., 0])


@dataclass(frozen=True)
class Outcome:
    pieces: Pieces
    # The last point of linearisation.
    iterate: Iterate
    converged: bool

    def relative_tails(self) -> Array:
        """What each piece leaves out, relative to the size of its unknowns."""
        basis = self.pieces.basis
        sizes = np.maximum(self.pieces.magnitudes, self.iterate.floors)[: basis.unknowns]
        pieces = self.pieces
        blur = basis.blur(pieces.coefficients, pieces.knots[1:], pieces.halves)
        return ((basis.tails(pieces.coefficients) - blur).clip(0) / (sizes + TINY**2)).max(axis=1)


class Damping(Flag):
    NONE = 0
    # Damp until the next simplified correction is smaller: Deuflhard's natural test.
    MONOTONE = auto()
    # Limit each step, which keeps to the branch of the start and can cross barriers.
    LIMITED = auto()


def newton(task: Task, pieces: Pieces, precision: float, rule: Damping) -> Outcome:
    """Iterate until a step is shorter than `precision`, relative to each unknown's size."""
    iterate, damping = Iterate(task, pieces), 1.0
    for count in range(1, _STEPS + 1):
        pieces = iterate.pieces
        try:
            step = iterate.correction(iterate.defects) if iterate.is_finite else None
        except np.linalg.LinAlgError:
            step = None
        if step is None or not np.isfinite(step.magnitudes).all():
            break
        full = Outcome(_advance(pieces, step, 1.0), iterate, converged=True)
        if task.problem.is_linear:
            slots = full.pieces.slots(task.basis.at_nodes)
            iterate.floors = task.floors(iterate.linear.partials, slots, pieces.stretch)
            return full
        sizes = np.maximum(np.maximum(pieces.magnitudes, full.pieces.magnitudes), iterate.floors)
        length = (step.magnitudes / (sizes + TINY**2)).max()
        if length <= max(
            precision, min(_SHARE_OF_TAIL * full.relative_tails().max(), _COARSE_ENOUGH)
        ):
            task.effort.count(count, len(pieces), task.basis, wasted=False)
            return full
        tested = Damping.MONOTONE in rule and length >= _TRUSTED_STEP
        damping = min(1.0, 4 * damping) if tested else 1.0
        if Damping.LIMITED in rule:
            damping = min(damping, _LIMITED_STEP / (step.magnitudes / iterate.linear.sizes).max())
        following, damping = _damped(task, iterate, step, damping, sizes if tested else None)
        if following is None:
            break
        iterate = following
    task.effort.count(count, len(pieces), task.basis)
    return Outcome(iterate.pieces, iterate, converged=False)


def _damped(
    task: Task, iterate: Iterate, step: Pieces, damping: float, sizes: Array | None
) -> tuple[Iterate | None, float]:
    def norm(change: Pieces) -> float:
        assert sizes is not None
        values = task.basis.at_samples @ change.coefficients.T
        return float(np.linalg.norm(values / (sizes[:, None, None] + TINY**2)))

    least = _LEAST_DAMPING * (damping if sizes is None else 1.0)
    while damping >= least:
        trial = Iterate(task, _advance(iterate.pieces, step, damping), iterate)
        if trial.is_finite and (
            sizes is None
            or norm(iterate.correction(trial.defects)) < (1 - damping / 4) * norm(step)
        ):
            return trial, damping
        task.effort.count(1, len(step), task.basis)
        damping /= 3
    return None, damping


def _advance(pieces: Pieces, step: Pieces, damping: float) -> Pieces:
    moved = pieces.with_coefficients(pieces.coefficients + damping * step.coefficients)
    vanished = moved.magnitudes < _VANISHED * pieces.magnitudes
    if vanished.any():
        return moved.with_coefficients(
            moved.coefficients * ~vanished[pieces.basis.coefficient_owners]
        )
    return moved
