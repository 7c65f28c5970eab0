"""The error estimate: a perturbation on finer pieces, fitted to the linearised problem.

It sees the residual between the solution's own nodes, and carries each local error across the whole
interval. The same linear problem also shows what the round-off of the data can do.
"""

from dataclasses import dataclass, replace

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.problems.program import ROUNDINGS
from anf.solving.defects import Measured
from anf.solving.linear import Defects, LinearProblem, Places
from anf.solving.mesh import split
from anf.solving.modes import MODES
from anf.solving.newton import Iterate
from anf.solving.pieces import Pieces
from anf.solving.rates import starts_freely
from anf.solving.switches import crossings
from anf.solving.task import Task, usable_sizes

# On smooth problems the perturbation is within a few percent of the error, at its own nodes.
SAFETY = 2.0
# A perturbation whose last modes have this share of it is not resolved either, as at a singularity.
_ROUGH = 3e-3
# A problem that amplifies this much is tested for being singular: its coefficients are changed by
# `_NUDGE`, and the answer to a probe must stay within `_STEADY`.
_SUSPECT, _NUDGE, _STEADY = 1e4, 1e-12, 0.3
# An unknown no larger than this many times its round-off is zero, as far as float64 can tell.
_ZERO = 100.0
# The derivative that a condition fixes must have settled to this share beside its point.
_SETTLED = 1e-2
# At this share of the first piece, only the singular terms of an equation count.
_CLOSE = 1e-7


@dataclass(frozen=True)
class Estimate:
    # [unknown or parameter, piece]: all of the error, and the part that round-off may cause.
    errors: Array
    noise: Array
    # [piece]: the error that each piece adds, relative to the unknowns' sizes.
    local: Array
    magnitudes: Array
    # The linearised problem has no unique solution.
    is_singular: bool = False
    # A piece beside a condition on a derivative, in which that derivative is far from settled.
    unsettled: int | None = None
    # How much a boundary value problem magnifies a change of its conditions.
    amplification: float = 1.0

    @property
    def largest(self) -> Array:
        return self.errors.max(axis=1)

    def excess(self, errors: Array, tol: float) -> float:
        """The worst ratio of an error [unknown, piece] to what `tol` allows."""
        noise = self.noise.max(axis=1)
        is_zero = (self.magnitudes <= _ZERO * noise) & (noise <= tol * self.magnitudes.max())
        allowed = np.where(is_zero, SAFETY * _ZERO * noise, tol * self.magnitudes)
        worst = errors.max(axis=1)
        return float(np.where(worst == 0, 0, np.nan_to_num(worst / allowed, nan=np.inf)).max())

    def meets(self, tol: float) -> bool:
        return (
            self.excess(self.errors, tol) <= 1 and not self.is_singular and self.unsettled is None
        )


def estimate_error(task: Task, pieces: Pieces) -> Estimate:
    basis, count = task.basis, len(pieces)
    try:
        linear, corrections = _perturbations(task, pieces, 2)
        sizes = _peaks(pieces, corrections)
        error, noise = sizes[..., 0], sizes[..., 1 : 1 + ROUNDINGS].max(axis=2)
        correction = linear.mesh.with_coefficients(corrections[..., 0])
        tails = basis.tails(correction.coefficients).max(axis=0)
        significant = error.max(axis=1) > _ZERO * noise.max(axis=1)
        if ((tails > _ROUGH * error.max(axis=1)[: len(tails)]) & significant[: len(tails)]).any():
            error = _extrapolated(error, _peaks(pieces, _perturbations(task, pieces, 4)[1])[..., 0])
        if basis.is_initial:
            amplification, is_singular = 1.0, _starts_freely(task, pieces)
        else:
            amplification = float((sizes[..., -1].max(axis=1) / linear.sizes).max())
            is_singular = _is_singular(task, pieces, amplification, linear)
    except np.linalg.LinAlgError:
        unknown = np.full((len(basis.values), count), np.inf)
        return Estimate(unknown, np.zeros_like(unknown), np.ones(count), pieces.magnitudes)
    noise += 4 * EPSILON * _peaks(pieces, pieces.coefficients[..., None])[..., 0]
    noise[basis.unknowns :] += EPSILON * np.abs([*task.problem.parameters.values()])[:, None]
    # Unlike the noise, the stored form's round-off shrinks with the pieces.
    stored = basis.round_off(pieces.coefficients).T
    added = basis.mode_sizes(correction.coefficients)[..., MODES // 4 :].sum(axis=2)
    added = np.maximum(added.reshape(count, 2, -1).max(axis=1), stored[: basis.unknowns].T)
    local = (added / linear.sizes[: basis.unknowns]).max(axis=1)
    return Estimate(
        np.nan_to_num(SAFETY * error + noise + stored, nan=np.inf, posinf=np.inf),
        np.nan_to_num(noise, nan=np.inf, posinf=np.inf),
        np.nan_to_num(local, nan=1.0),
        pieces.magnitudes,
        is_singular,
        _unsettled(task, pieces, correction),
        amplification,
    )


def _peaks(pieces: Pieces, coefficients: Array) -> Array:
    """The largest values [unknown, piece, case] of functions on the pieces or on their parts."""
    owners, points, _ = pieces.basis.at_samples.shape
    values = pieces.basis.at_samples.reshape(owners * points, -1) @ coefficients
    return (
        np.abs(values)
        .reshape(len(pieces), -1, owners, points, values.shape[2])
        .max(axis=(1, 3))
        .transpose(1, 0, 2)
    )


def _extrapolated(on_halves: Array, on_quarters: Array) -> Array:
    """Near a singularity each halving uncovers the same share of the remaining error."""
    first, second = (error.max(axis=1, keepdims=True) for error in (on_halves, on_quarters))
    share = np.where(first > 0, np.abs(second / first - 1), 0)
    return np.maximum(on_halves, on_quarters) / np.maximum(1 - share, 1e-3)


def _perturbations(task: Task, pieces: Pieces, parts: int) -> tuple[LinearProblem, Array]:
    """The cases: the solution's own defects, those of `ROUNDINGS` roundings, and the probe."""
    knots = split(pieces.knots, np.full(len(pieces), parts))
    mesh = Pieces(task.basis, knots, np.empty((len(knots) - 1, 0)))
    measured, generator = Measured(task, pieces, parts), np.random.default_rng(0)
    own, rounded, partials = measured.defects, measured.roundings(generator), measured.partials
    floors = task.floors(partials, measured.slots, mesh.stretch)
    sizes = usable_sizes(np.maximum(pieces.magnitudes, floors))
    passes = crossings(task, pieces)
    for knot, (_, offset) in passes.items():
        own.jumps[:, knot, 0] -= offset

    jumps = np.zeros((len(own.jumps), len(mesh) - 1, ROUNDINGS + 2))
    jumps[:, parts - 1 :: parts, :-1] = np.dstack([own.jumps, rounded.jumps])
    probe = _probe(measured.condition_partials, measured.places, sizes, task)
    defects = Defects(
        np.concatenate([own.residuals, rounded.residuals, 0 * own.residuals], axis=3),
        jumps,
        np.column_stack([own.misses, rounded.misses, probe]),
    )
    partials *= 1 + _NUDGE * generator.standard_normal((*partials.shape[:2], 1, 1))
    matrices = {parts * (knot + 1) - 1: matrix for knot, (matrix, _) in passes.items()}
    places = Places.of(task.problem.conditions, knots)
    linear = LinearProblem(mesh, partials, measured.condition_partials, places, sizes, matrices)
    return linear, linear.solve(defects)


def _probe(condition_partials: Array, places: Places, sizes: Array, task: Task) -> Array:
    """A change of every condition by about the natural size of what it reads."""
    basis = task.basis
    natural = sizes[basis.owners] / task.length**basis.derivatives
    irregular = np.cos(np.arange(1.0, len(condition_partials) + 1) ** 2)
    return np.abs(condition_partials) @ natural[places.slots] * irregular


def _is_singular(task: Task, pieces: Pieces, amplification: float, fine: LinearProblem) -> bool:
    """Whether the answer to the probe is huge, and an accident of the mesh or of round-off."""
    if amplification < _SUSPECT:
        return False
    iterate = Iterate(task, pieces)
    probe = _probe(fine.condition_partials, fine.places, fine.sizes, task)[:, None]
    silent = replace(
        iterate.defects, residuals=0 * iterate.defects.residuals, jumps=0 * iterate.defects.jumps
    )
    on_own_mesh = (iterate.correction(replace(silent, misses=probe)).magnitudes / fine.sizes).max()
    return not abs(on_own_mesh - amplification) <= _STEADY * amplification


def _starts_freely(task: Task, pieces: Pieces) -> bool:
    start = pieces.knots[0]
    x = np.array(
        [
            start
            + np.copysign(
                max(_CLOSE * abs(pieces.halves[0]), task.narrowest(start)), pieces.halves[0]
            )
        ]
    )
    return starts_freely(task.basis, task.equations.linearise(x, pieces.at(x))[1], x[0] - start)


def _unsettled(task: Task, pieces: Pieces, correction: Pieces) -> int | None:
    """At a singular point, a condition that no solution meets shows only in the derivative."""
    basis, places = task.basis, Places.of(task.problem.conditions, pieces.knots)
    for slot, piece in zip(places.slots, places.pieces, strict=True):
        if basis.derivatives[slot]:
            table, beside = basis.at_nodes[slot], slice(2 * piece, 2 * piece + 2)
            change = np.abs(
                correction.coefficients[beside] @ table.T * correction.stretch[slot, beside, None]
            )
            size = np.abs(pieces.coefficients @ table.T * pieces.stretch[slot, :, None]).max()
            natural = pieces.magnitudes[basis.owners[slot]] / task.length ** basis.derivatives[slot]
            if change.max() > _SETTLED * max(size, natural) + TINY:
                return int(piece)
    return None
