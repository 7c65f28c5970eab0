"""Newton's method on all pieces at once, damped so that it converges from a poor start."""

from collections.abc import Iterator
from enum import Flag, auto

import numpy as np

from anf.arrays import TINY
from anf.numerics.newton import Newton
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# An exponential term costs one step per e-fold of the start's error, so allow many.
_STEPS = 40
# Below this relative length a step is within the reach of the linear model and needs no test.
_TRUSTED_STEP = 1e-2
_LEAST_DAMPING = 1e-4
# A limited step may change an unknown by this share of its size.
_LIMITED_STEP = 0.35
# On a mesh that is still too coarse, iterating far below its own error is wasted.
_SHARE_OF_TRUNCATION, _COARSE_ENOUGH = 0.1, 1e-2
# An unknown that one step shrinks by this factor is heading for zero, which it would never reach.
_VANISHED = 1e-10


class Damping(Flag):
    NONE = 0
    # Damp until the next simplified correction is smaller: Deuflhard's natural test.
    MONOTONE = auto()
    # Limit each step, which keeps to the branch of the start and can cross barriers.
    LIMITED = auto()


def newton(
    task: Task, pieces: Pieces, precision: float, rule: Damping
) -> tuple[Pieces, Iterate, bool]:
    """Iterate until a step is shorter than `precision`, relative to each unknown's size.

    Returns the pieces reached, the last point of linearisation, and whether it converged.
    """
    method = _OnMesh(task, precision, rule)
    last, step = method.run(Iterate(task, pieces), _STEPS)
    task.effort.newton_steps += method.steps
    task.effort.count(method.refusals, len(pieces), task.basis)
    if step is None or not task.is_linear:
        task.effort.count(method.steps, len(pieces), task.basis, wasted=step is None)
    if step is None:
        return last.pieces, last, False
    if task.is_linear:
        last.floors = task.floors(last.linear.partials, method.full.at_nodes()[1], pieces.stretch)
    return method.full, last, True


class _OnMesh(Newton[Iterate, Pieces]):
    def __init__(self, task: Task, precision: float, rule: Damping) -> None:
        self._task, self._precision, self._rule, self._damping = task, precision, rule, 1.0

    def step(self, point: Iterate) -> Pieces | None:
        step = point.correction(point.defects) if point.is_finite else None
        return step if step is not None and np.isfinite(step.magnitudes).all() else None

    def is_last(self, point: Iterate, step: Pieces) -> bool:
        self.full = _advance(point.pieces, step, 1.0)
        if self._task.is_linear:
            return True
        reached = np.maximum(point.pieces.magnitudes, self.full.magnitudes)
        self._sizes = np.maximum(reached, point.floors) + TINY**2
        length = (step.magnitudes / self._sizes).max()
        self._is_tested = Damping.MONOTONE in self._rule and length >= _TRUSTED_STEP
        coarse = _SHARE_OF_TRUNCATION * point.truncation_of(self.full).max()
        return length <= max(self._precision, min(coarse, _COARSE_ENOUGH))

    def dampings(self, point: Iterate, step: Pieces) -> Iterator[float]:
        self._damping = min(1.0, 4 * self._damping) if self._is_tested else 1.0
        if Damping.LIMITED in self._rule:
            limit = _LIMITED_STEP / (step.magnitudes / point.linear.sizes).max()
            self._damping = min(self._damping, limit)
        least = _LEAST_DAMPING * (1.0 if self._is_tested else self._damping)
        while self._damping >= least:
            yield self._damping
            self._damping /= 3

    def trial(self, point: Iterate, step: Pieces, damping: float) -> Iterate | None:
        trial = Iterate(self._task, _advance(point.pieces, step, damping), point)
        if not (trial.is_finite and self._is_tested):
            return trial if trial.is_finite else None
        following = self._norm(point.correction(trial.defects))
        return trial if following < (1 - damping / 4) * self._norm(step) else None

    def _norm(self, change: Pieces) -> float:
        values = change.basis.at_samples @ change.coefficients.T
        return float(np.linalg.norm(values / self._sizes[:, None, None]))


def _advance(pieces: Pieces, step: Pieces, damping: float) -> Pieces:
    moved = pieces.with_coefficients(pieces.coefficients + damping * step.coefficients)
    vanished = (moved.magnitudes < _VANISHED * pieces.magnitudes)[pieces.basis.coefficient_owners]
    return moved.with_coefficients(moved.coefficients * ~vanished) if vanished.any() else moved
