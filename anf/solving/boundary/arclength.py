"""Following the path of `continuation` round its folds, by pseudo-arclength steps.

The weight becomes one more parameter, and one more condition fixes the length of each step.
"""

from dataclasses import replace

import numpy as np

from anf.arrays import Array
from anf.problems.conditions import Conditions, Reading
from anf.problems.equations import Equations
from anf.solving.pieces.basis import basis_of
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import usable_sizes
from anf.solving.refinement.resolution import resolve
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# Lengths along the path, in relative changes of the weight and of the values at these many knots.
_LONGEST_STEP, _LEAST_STEP, _PROBES = 0.4, 1e-3, 16
_STEPS = 100
# A path whose weight has climbed back by this factor is lost. A reactor's returns from 400.
_LOST = 1e4
_TOLERANCE, _MOST_PIECES = 1e-6, 200
# A step that Newton's method has to correct by more than this share has left the path.
_MOST_CORRECTION = 0.5


class Weighted(Equations):
    """The equations with their highest derivatives times a weight; by default, one more slot."""

    def __init__(self, task: Task, weight: float | None = None) -> None:
        self._equations, self._highest, self._weight = task.equations, task.basis.highest, weight
        self.is_linear = task.equations.is_linear

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        own, weight = (slots, self._weight) if self._weight else (slots[:-1], slots[-1])
        own, highest = own.copy(), self._highest
        own[highest] *= weight
        residuals, partials = self._equations.linearise(x, own)
        if not self._weight:
            by_weight = (partials[:, highest] * slots[highest]).sum(axis=1, keepdims=True)
            partials = np.concatenate([partials, by_weight], axis=1)
        partials[:, highest] *= weight
        return residuals, partials


class _OnPlane(Conditions):
    """The conditions, and that the probes lie on a plane across the path."""

    def __init__(
        self, conditions: Conditions, probes: list[Reading], normal: Array, point: Array
    ) -> None:
        self._conditions, self._normal, self._point = conditions, normal, point
        self.readings = (*conditions.readings, *probes)

    def linearise(self, values: Array) -> tuple[Array, Array]:
        own, probed = np.split(values, [len(self._conditions.readings)])
        misses, partials = self._conditions.linearise(own)
        rows = np.zeros((len(misses) + 1, len(values)))
        rows[:-1, : len(own)], rows[-1, len(own) :] = partials, self._normal
        return np.append(misses, self._normal @ (probed - self._point)), rows


def round_folds(task: Task, path: list[tuple[float, Pieces]]) -> Pieces | None:
    """Go on from the last two (weight, solution) of a path, to a start for the weight 1."""
    problem, place = task.problem, len(task.basis.state)
    basis = basis_of(problem.orders, len(problem.parameters) + 1, False)
    before, here = (
        Pieces(basis, p.knots, np.insert(p.coefficients, place, w, axis=1)) for w, p in path
    )
    # No name of a user's has a space in it.
    problem = replace(problem, parameters={**problem.parameters, "the weight": 1.0})
    most = min(task.max_pieces, _MOST_PIECES)
    wider = replace(task, problem=problem, equations=Weighted(task), basis=basis, max_pieces=most)
    length, lost = _LONGEST_STEP / 4, path[-1][0] * _LOST
    for _ in range(_STEPS):
        following = _step(wider, before.on(here.knots), here, length)
        if following is None:
            if (length := length / 3) < _LEAST_STEP:
                break
            continue
        before, here, length = here, following, min(1.6 * length, _LONGEST_STEP)
        earlier, weight = before.parameters[-1], here.parameters[-1]
        if weight <= 1:
            share = (1 - weight) / (earlier - weight)
            mixed = (1 - share) * here.coefficients + share * before.on(here.knots).coefficients
            return Pieces(task.basis, here.knots, np.delete(mixed, place, axis=1))
        if weight > lost:
            break
    return None


def _step(task: Task, before: Pieces, here: Pieces, length: float) -> Pieces | None:
    values = task.basis.values
    knots = np.unique(np.linspace(0, len(here), _PROBES).round().astype(int))
    scale = np.repeat(usable_sizes(here.magnitudes), len(knots)) * len(knots) ** 0.5

    def probed(pieces: Pieces) -> Array:
        return pieces.at(here.knots[knots])[values].ravel() / scale

    chord = probed(here) - probed(before)
    stretch = length / np.linalg.norm(chord)
    ahead = here.with_coefficients(
        here.coefficients + stretch * (here.coefficients - before.coefficients)
    )
    probes = [Reading(slot, x) for slot in values.tolist() for x in here.knots[knots]]
    conditions = _OnPlane(task.conditions, probes, chord / scale, probed(ahead) * scale)
    try:
        found = resolve(replace(task, conditions=conditions), ahead, _TOLERANCE)
    except UnsolvedError:
        return None
    return (
        found if np.linalg.norm(probed(found) - probed(ahead)) < _MOST_CORRECTION * length else None
    )
