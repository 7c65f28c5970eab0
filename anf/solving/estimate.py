"""The error estimate: a perturbation on finer pieces, fitted to the linearised problem.

It sees the residual between the solution's own nodes, and carries each local error across the whole
interval. The same linear problem also shows what the round-off of the data can do.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.solving.linear import Defects, LinearProblem, Places, jumps_of
from anf.solving.mesh import split
from anf.solving.modes import MODES
from anf.solving.newton import Iterate
from anf.solving.pieces import Pieces, points_of
from anf.solving.rates import starts_freely
from anf.solving.switches import crossings
from anf.solving.task import Task, usable_sizes

# On smooth problems the perturbation is within a few percent of the error, at its own nodes.
SAFETY = 2.0
# Patterns of rounding tried. One alone may happen to cancel.
_ROUNDINGS = 4
# A step in x long enough to show a slope above the round-off of the equation.
_ULPS = 16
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
        error, noise = sizes[..., 0], sizes[..., 1 : 1 + _ROUNDINGS].max(axis=2)
        correction = linear.mesh.with_coefficients(corrections[..., 0])
        tails = basis.tails(correction.coefficients).max(axis=0)
        significant = error.max(axis=1) > _ZERO * noise.max(axis=1)
        if ((tails > _ROUGH * error.max(axis=1)[: len(tails)]) & significant[: len(tails)]).any():
            error = _extrapolated(error, _peaks(pieces, _perturbations(task, pieces, 4)[1])[..., 0])
        is_singular = (
            _starts_freely(task, pieces)
            if basis.is_initial
            else _is_singular(task, pieces, sizes[..., -1], linear)
        )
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
    )


def _peaks(pieces: Pieces, coefficients: Array) -> Array:
    """The largest values on each piece [unknown, piece, case], of functions on it or on its parts."""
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
    """The cases: the solution's own defects, those of `_ROUNDINGS` roundings, and the probe."""
    basis, conditions = task.basis, task.problem.conditions
    knots = split(pieces.knots, np.full(len(pieces), parts))
    mesh = Pieces(basis, knots, np.empty((len(knots) - 1, 0)))
    x = points_of(knots, basis.nodes)
    slots = pieces.slots(basis.at_parts(parts)).reshape(-1, *x.shape)
    residuals, partials = task.equations.linearise(x, slots)
    places = Places.of(conditions, pieces.knots)
    misses, condition_partials = conditions.linearise(places.read(pieces))
    floors = task.floors(partials, slots, mesh.stretch)
    sizes = usable_sizes(np.maximum(pieces.magnitudes, floors))
    jumps, passes = jumps_of(pieces), crossings(task, pieces)
    for knot, (_, offset) in passes.items():
        jumps[:, knot] -= offset

    generator = np.random.default_rng(0)
    rounded = _roundings(pieces, places, partials * slots, residuals, condition_partials, generator)
    # Rounding a constant as in x - 0.3 moves the equation's features along x.
    moved = task.equations.residual(x * (1 + _ULPS * EPSILON), slots) - residuals
    rounded.residuals[..., :2] += np.nan_to_num(moved, posinf=0, neginf=0)[..., None] / (2 * _ULPS)
    probe = _probe(condition_partials, places, sizes, task)
    all_jumps = np.zeros((len(jumps), len(mesh) - 1, _ROUNDINGS + 2))
    all_jumps[:, parts - 1 :: parts, :-1] = np.dstack([jumps, rounded.jumps])
    defects = Defects(
        np.concatenate([residuals[..., None], rounded.residuals, 0 * residuals[..., None]], axis=3),
        all_jumps,
        np.column_stack([misses, rounded.misses, probe]),
    )
    nudges = 1 + _NUDGE * generator.standard_normal((*partials.shape[:2], 1, 1))
    matrices = {parts * (knot + 1) - 1: matrix for knot, (matrix, _) in passes.items()}
    fine_places = Places.of(conditions, knots)
    linear = LinearProblem(
        mesh, partials * nudges, condition_partials, fine_places, sizes, matrices
    )
    return linear, linear.solve(defects)


def _roundings(
    pieces: Pieces,
    places: Places,
    terms: Array,
    residuals: Array,
    condition_partials: Array,
    generator: np.random.Generator,
) -> Defects:
    """The defects left by rounding each coefficient, each knot value, and each condition's point."""

    def rounding(*shape: int) -> Array:
        """Half a unit in the last place, with signs such that any two neighbours add up in some."""
        place = np.arange(math.prod(shape))
        bits = np.stack(
            [0 * place, place, place // 2, generator.integers(2, size=len(place))], axis=1
        )
        return EPSILON * (0.5 - bits % 2).reshape(*shape, _ROUNDINGS)

    terms = np.concatenate([terms, residuals[:, None] - terms.sum(axis=1, keepdims=True)], axis=1)
    in_equations = terms.transpose(0, 2, 3, 1) @ rounding(*terms.shape[:2])[:, None]
    # A point with a short binary fraction, such as 1 or 0.5, was not rounded.
    knots, basis = pieces.knots, pieces.basis
    shifts = np.abs(knots) * (knots.astype(np.float32) != knots)
    has_slope = np.append(basis.derivatives[1:], 0) > 0
    slopes = np.roll(pieces.ends, -1, axis=0) * has_slope[:, None, None]
    kinks = np.abs(slopes[:, 1:, 0] - slopes[:, :-1, 1]) * shifts[1:-1]
    states = pieces.ends[basis.state, 1:, 0, None]
    at_knots = EPSILON / 2 * states * generator.uniform(-1, 1, (*states.shape[:2], _ROUNDINGS))
    at_knots += kinks[basis.state, :, None] * rounding(*states.shape[:2])
    moved = (
        np.abs(slopes[places.slots, places.pieces, places.ends])
        * shifts[places.pieces + places.ends]
    )
    uncertain = np.abs(condition_partials) @ (np.abs(places.read(pieces)) + moved)
    return Defects(in_equations, at_knots, uncertain[:, None] * rounding(len(uncertain)))


def _probe(condition_partials: Array, places: Places, sizes: Array, task: Task) -> Array:
    """A change of every condition by about the natural size of what it reads."""
    basis = task.basis
    natural = sizes[basis.owners] / task.length**basis.derivatives
    irregular = np.cos(np.arange(1.0, len(condition_partials) + 1) ** 2)
    return np.abs(condition_partials) @ natural[places.slots] * irregular


def _is_singular(task: Task, pieces: Pieces, answer: Array, fine: LinearProblem) -> bool:
    """Whether the answer to the probe is huge, and an accident of the mesh or of round-off."""
    amplification = (answer.max(axis=1) / fine.sizes).max()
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
