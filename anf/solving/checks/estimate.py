"""The error estimate: a perturbation on finer pieces, fitted to the linearised problem.

It sees the residual between the solution's own nodes, and carries each local error across the whole
interval. The same linear problem also shows what the round-off of the data can do.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.numerics.mesh import MODES, split
from anf.problems.language.program import ROUNDINGS
from anf.solving.checks.defects import Measured
from anf.solving.features.crossings import Crossings
from anf.solving.features.edges import linearise_at_edges, resting_undershoots, steepest_partials
from anf.solving.features.rates import starts_freely
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.linear import Defects, LinearProblem, Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import usable_sizes
from anf.solving.task.task import Task

# On smooth problems the perturbation is within a few percent of the error, at its own nodes.
SAFETY = 2.0
# A perturbation whose last modes have this share of it is not resolved either, as at a singularity.
_ROUGH = 3e-3
# A problem that amplifies this much is tested for being singular: its coefficients are changed by
# `_NUDGE`, and the answer to a probe must stay within `_STEADY`.
_SUSPECT, _NUDGE, _STEADY = 1e4, 1e-12, 0.3
# A nonlinear problem must stay that steady over this many times the estimated error.
_TRUSTED_RANGE = 10.0
# An unknown no larger than this many times its round-off is zero, as far as float64 can tell.
_ZERO = 100.0
# The derivative that a condition fixes must have settled to this share beside its point.
# One below the second share of its natural size is flat.
_SETTLED, _FLAT = 1e-3, 1e-6
# At this share of the first piece, only the singular terms of an equation count.
_CLOSE = 1e-7
# An end's error is sought among so many distances, which are then less than a factor 2 apart.
_DISTANCES = 60


@dataclass(frozen=True)
class Estimate:
    """The absolute errors of some pieces, and what else speaks against them."""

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
    # Of an end that `until` has found: its error, and that as a share of the way there.
    end_error: float = 0.0
    end_share: float = 0.0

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
            self.excess(self.errors, tol) <= 1
            and self.end_share <= tol
            and not self.is_singular
            and self.unsettled is None
        )


class _Perturbation(NamedTuple):
    """The linear problem on the parts of the pieces, and its solutions."""

    measured: Measured
    linear: LinearProblem
    # [part, coefficient, case]
    cases: Array
    # See `Crossings`.
    kicked: Array

    @property
    def correction(self) -> Pieces:
        return self.linear.mesh.with_coefficients(self.cases[..., 0])


def estimate_error(task: Task, pieces: Pieces) -> Estimate:
    """`SAFETY` times one Newton step on halved pieces, plus what round-off can do."""
    basis, count = task.basis, len(pieces)
    try:
        found = _perturbation(task, pieces, 2)
        linear, correction, sizes = found.linear, found.correction, _peaks(pieces, found.cases)
        error, noise = sizes[..., 0], sizes[..., 1 : 1 + ROUNDINGS].max(axis=2)
        left_out = basis.truncation(correction.coefficients).max(axis=0)
        significant = error.max(axis=1) > _ZERO * noise.max(axis=1)
        if (
            (left_out > _ROUGH * error.max(axis=1)[: len(left_out)]) & significant[: len(left_out)]
        ).any():
            error = _extrapolated(
                error, _peaks(pieces, _perturbation(task, pieces, 4).cases)[..., 0]
            )
        if basis.is_initial:
            amplification, is_singular = 1.0, _starts_freely(task, pieces)
        else:
            amplification = float((sizes[..., -1].max(axis=1) / linear.sizes).max())
            is_singular = _is_singular(task, pieces, amplification, found, SAFETY * error + noise)
    except np.linalg.LinAlgError:
        unknown = np.full((len(basis.values), count), np.inf)
        return Estimate(unknown, np.zeros_like(unknown), np.ones(count), pieces.magnitudes)
    noise += 4 * EPSILON * _peaks(pieces, pieces.coefficients[..., None])[..., 0]
    noise[basis.unknowns :] += EPSILON * np.abs([*task.problem.parameters.values()])[:, None]
    # Unlike the noise, the stored form's round-off shrinks with the pieces.
    stored = basis.round_off(pieces.coefficients).T
    added = basis.mode_sizes(correction.coefficients)[..., MODES // 4 :].sum(axis=2)
    added = np.maximum(added.reshape(count, 2, -1).max(axis=1), stored[: basis.unknowns].T)
    # A kick is a jump that the true solution does not have.
    in_t = np.abs(found.kicked / pieces.stretch[basis.state, :-1])
    np.add.at(stored[:, :-1], basis.owners[basis.state], in_t)
    undershoots = resting_undershoots(task, pieces)
    local = (added / linear.sizes[: basis.unknowns]).max(axis=1)
    return Estimate(
        np.nan_to_num(SAFETY * (error + undershoots) + noise + stored, nan=np.inf, posinf=np.inf),
        np.nan_to_num(noise, nan=np.inf, posinf=np.inf),
        np.nan_to_num(local, nan=1.0),
        pieces.magnitudes,
        is_singular,
        _unsettled(task, pieces, correction),
        amplification,
        *_end_error(task, pieces, found, np.nan_to_num(error[:, -1] / sizes[:, -1, 0], nan=1.0)),
    )


def _end_error(
    task: Task, pieces: Pieces, found: _Perturbation, factors: Array
) -> tuple[float, float]:
    """How far back from the end a term of `until` first is clear of zero, beyond its own error.

    `factors` [unknown] are those by which the error was extrapolated on the last piece.
    """
    stops, basis, end = task.problem.stops, task.basis, pieces.knots[-1]
    # At a fixed knot, the march has met the domain's end, or a term has jumped past zero.
    if stops is None or end in task.fixed:
        return 0.0, 0.0
    cases = np.abs(basis.at_ends[:, 1] @ found.cases[-1] * found.linear.mesh.stretch[:, -1:])
    errors = SAFETY * cases[:, 0] * factors[basis.owners] + cases[:, 1 : 1 + ROUNDINGS].max(axis=1)
    errors += 4 * EPSILON * np.abs(pieces.at_nodes()[1][:, -1]).max(axis=1)
    way = max(abs(end - pieces.knots[0]), TINY)
    distances = np.append(0, np.geomspace(EPSILON * max(way, abs(end)), way, _DISTANCES))
    x = end - pieces.direction * distances
    slots = pieces.at(x)
    values = np.abs(stops.values.at(x, slots))
    partials = stops.gradients.at(x[:1], slots[:, :1]).reshape(len(values), -1)[:, 1:]
    term = np.nanargmin(values[:, 0] / (np.nan_to_num(values).max(axis=1) + TINY**2))
    # A march may end just short of a zero that the term creeps up to.
    is_clear = (
        values[term] > 30 * values[term, 0] + 2 * np.nan_to_num(np.abs(partials[term])) @ errors
    )
    error = distances[is_clear.argmax()] if is_clear.any() else np.inf
    return float(error), float(error / max(way, abs(end)))


def _peaks(pieces: Pieces, coefficients: Array) -> Array:
    """The largest values [unknown, piece, case] of functions on the pieces or on their parts."""
    owners, points, _ = pieces.basis.at_samples.shape
    values = pieces.basis.at_samples.reshape(owners * points, -1) @ coefficients
    by_piece = np.abs(values).reshape(len(pieces), -1, owners, points, values.shape[2])
    return by_piece.max(axis=(1, 3)).swapaxes(0, 1)


def _extrapolated(on_halves: Array, on_quarters: Array) -> Array:
    """Near a singularity each halving uncovers the same share of the remaining error."""
    first, second = (error.max(axis=1, keepdims=True) for error in (on_halves, on_quarters))
    share = np.where(first > 0, np.abs(second / first - 1), 0)
    return np.maximum(on_halves, on_quarters) / np.maximum(1 - share, 1e-3)


def _perturbation(task: Task, pieces: Pieces, parts: int) -> _Perturbation:
    """The cases: the solution's own defects, those of `ROUNDINGS` roundings, and the probe."""
    knots = split(pieces.knots, np.full(len(pieces), parts))
    mesh = Pieces.zero(task.basis, knots)
    measured, generator = Measured(task, pieces, parts), np.random.default_rng(0)
    own, rounded, partials = measured.defects, measured.roundings(generator), measured.partials
    floors = task.floors(partials, measured.slots, mesh.stretch)
    sizes = usable_sizes(np.maximum(pieces.magnitudes, floors))
    crossings = Crossings(task, pieces)
    passes, offsets = crossings.at(pieces)
    own.jumps[..., 0] -= offsets
    rounded.jumps[...] += (
        2 * EPSILON * offsets[..., None] * generator.uniform(-1, 1, rounded.jumps.shape)
        if passes
        else 0
    )

    jumps = np.zeros((len(own.jumps), len(mesh) - 1, ROUNDINGS + 2))
    jumps[:, parts - 1 :: parts, :-1] = np.dstack([own.jumps, rounded.jumps])
    forcing, probe = _probe(task, measured, sizes)
    defects = Defects(
        np.concatenate([own.residuals, rounded.residuals, forcing[..., None]], axis=3),
        jumps,
        np.column_stack([own.misses, rounded.misses, probe]),
    )
    partials *= 1 + _NUDGE * generator.standard_normal((*partials.shape[:2], 1, 1))
    matrices = {parts * (knot + 1) - 1: matrix for knot, matrix in passes.items()}
    places = Places.of(task.conditions, knots)
    linear = LinearProblem(mesh, partials, measured.condition_partials, places, sizes, matrices)
    return _Perturbation(measured, linear, linear.solve(defects), crossings.kicked)


def _probe(task: Task, measured: Measured, sizes: Array) -> tuple[Array, Array]:
    """A change of every equation and condition by about the natural size of its terms."""
    basis = task.basis
    natural = basis.natural_sizes(sizes, task.length)
    # Shapes and factors without a symmetry that a free solution could share.
    along = (measured.x - task.fixed[0]) / task.length
    phases = np.arange(basis.unknowns)[:, None, None]
    forcing = np.einsum("esnp,s->enp", np.abs(measured.partials), natural) * np.cos(
        2 * along - 0.6 + phases
    )
    irregular = np.cos(np.arange(1.0, len(basis.state) + 1) ** 2)
    return forcing, np.abs(measured.condition_partials) @ natural[measured.places.slots] * irregular


def _is_singular(
    task: Task, pieces: Pieces, amplification: float, found: _Perturbation, errors: Array
) -> bool:
    """Whether the probe's answer is huge, and an accident of the mesh, the error or round-off."""
    if amplification < _SUSPECT:
        return False
    measured, sizes = Measured(task, pieces, 1), found.linear.sizes
    linear = Iterate(task, pieces).linear
    tests = [(linear, _probe(task, measured, sizes))]
    if not task.is_linear:
        # The probe's answer is the direction in which the solution is least certain. At a double
        # root, a step of the estimated error along it changes the linear problem entirely.
        uncertain = found.linear.mesh.with_coefficients(found.cases[..., -1])
        share = _TRUSTED_RANGE * (errors.max(axis=1) / sizes).max() / amplification
        for change, factor in ((found.correction, 1.0), (uncertain, share)):
            slots = found.measured.slots + factor * change.slots(task.basis.at_nodes)
            partials = linearise_at_edges(
                task.equations, task.basis, found.measured.x, slots, pieces.magnitudes
            )[1]
            shifted = replace(found.linear, partials=partials)
            tests.append((shifted, _probe(task, found.measured, sizes)))
    for other, (forcing, misses) in tests:
        no_jumps = np.zeros((len(misses), len(other.mesh) - 1, 1))
        answer = other.solve(Defects(forcing[..., None], no_jumps, misses[:, None]))
        again = (_peaks(pieces, answer).max(axis=(1, 2)) / sizes).max()
        if not abs(again - amplification) <= _STEADY * amplification:
            return True
    return False


def _starts_freely(task: Task, pieces: Pieces) -> bool:
    """Whether other solutions leave a singular start with the same initial values."""
    start = pieces.knots[0]
    distance = max(_CLOSE * abs(pieces.halves[0]), task.narrowest(start))
    x = np.array([start + pieces.direction * distance])
    partials = steepest_partials(task.equations, x, pieces.at(x))
    return starts_freely(task.basis, partials, x[0] - start)


def _unsettled(task: Task, pieces: Pieces, correction: Pieces) -> int | None:
    """At a singular point, a condition that no solution meets shows only in the derivative."""
    basis, places = task.basis, Places.of(task.conditions, pieces.knots)
    for slot, piece in zip(places.slots, places.pieces, strict=True):
        if basis.derivatives[slot]:
            table, beside = basis.at_nodes[slot], slice(2 * piece, 2 * piece + 2)
            change = np.abs(
                correction.coefficients[beside] @ table.T * correction.stretch[slot, beside, None]
            )
            size = np.abs(pieces.coefficients @ table.T * pieces.stretch[slot, :, None]).max()
            natural = pieces.magnitudes[basis.owners[slot]] / task.length ** basis.derivatives[slot]
            if change.max() > _SETTLED * max(size, _FLAT * natural) + TINY:
                return int(piece)
    return None
