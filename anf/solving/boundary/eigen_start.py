"""The start of an eigenvalue problem: the eigenfunction nearest its starting value.

Near that value k0 the equations read L y + (k - k0) M y = 0. The eigenvalues of -inv(L) M are
1/(k - k0), so Arnoldi's method finds the nearest first, however the eigenfunctions are normalised.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from anf.arrays import TINY, Array, Flags
from anf.numerics.mesh import points_of, split
from anf.numerics.newton import Newton, vector_root
from anf.solving.boundary.parameter_start import holding
from anf.solving.checks import causes
from anf.solving.checks.estimate import Estimate
from anf.solving.features.rates import RESOLVED_RATE, local_rates, parts_needed
from anf.solving.newton.iterate import Iterate
from anf.solving.newton.iteration import Damping
from anf.solving.pieces.linear import Defects, Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import usable_sizes
from anf.solving.refinement.refinement import refine
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# Enough eigenfunctions to reach past those that a normalisation such as y(0) = 1 rules out.
_WANTED = 4
# A normalisation may read an eigenfunction where it is tiny, so it is resolved almost to round-off.
_TRUNCATION, _ROUNDS, _MOST_PIECES = 1e-12, 30, 2_000
# Up to this many pieces, they also follow its decay, digit for digit.
_DECAY_PIECES = 200
# A normalisation that reads less than this share of the size nearby is at a zero.
_UNREAD = 1e-9
# Terms that are linear in the unknowns, and eigenvalues that are real, are so to this share.
_EXACT = 1e-9
# A step changes the parameter by at most this share, so that its eigenfunction stays nearby.
_LONGEST_STEP = 0.5
# A guess shows an eigenfunction if the cosine between them is above this.
_ALIKE = 0.9
# Refining a resolved eigenfunction moves its eigenvalue by far less than this share.
_SAME_VALUE = 1e-4
# Steps to an eigenvalue of equations that are not linear in the parameter.
_STEPS, _SETTLED = 20, 1e-9


def nearest_eigenfunction(task: Task, start: Pieces) -> Pieces | None:
    """The eigenfunction of the nearest eigenvalue, or the nearby one that a guess clearly shows.

    None unless the problem is linear and homogeneous in its unknowns, but for one condition and for
    integrals that are only there to normalise.
    """
    normalising = _normalising_condition(task, start)
    if normalising is None:
        return None
    first = start.parameters[0]
    nearby = _eigenfunctions_near(task, start.knots, first, normalising)
    shapes = [shape for shape in nearby if _scaled(task, shape, normalising)]
    if task.problem.guess:
        shapes = [shape for shape in shapes if _likeness(task, shape, start) > _ALIKE]
    if not _is_linear_in_parameter(task, start):
        halves = ([m for m in shapes if sign * (m.parameters[0] - first) >= 0] for sign in (1, -1))
        runs = (_Following(task, normalising).run((first, h[0]), 2 * _STEPS) for h in halves if h)
        shapes = [point[1] for point, step in runs if step is not None]
    scaled = filter(
        None, (_scaled(task, _upright(task, each, start), normalising) for each in shapes)
    )
    return min(scaled, key=lambda shape: abs(shape.parameters[0] - first), default=None)


def refined_eigenfunction(task: Task, shape: Pieces) -> tuple[Pieces, Estimate]:
    """The answer from `nearest_eigenfunction`. No other eigenvalue may take its place."""
    try:
        pieces, estimate = refine(task, shape, Damping.NONE)
    except UnsolvedError as failure:
        if not _is_on_halves_too(task, shape):
            raise
        cause = causes.unnormalised(task, shape.parameters[0], str(failure))
        raise UnsolvedError(cause, failure.best, final=not task.problem.guess) from None
    value, first = shape.parameters[0], next(iter(task.problem.parameters.values()))
    if abs(pieces.parameters[0] - value) > _SAME_VALUE * (abs(value) + abs(first) + _EXACT):
        raise UnsolvedError(
            causes.unnormalised(task, value, ""), None, final=not task.problem.guess
        )
    return pieces, estimate


def _is_on_halves_too(task: Task, shape: Pieces) -> bool:
    """Where there is no eigenvalue, Arnoldi's method returns round-off, which no mesh repeats."""
    value, normalising = shape.parameters[0], _normalising_condition(task, shape)
    knots = split(shape.knots, np.full(len(shape), 2))
    again, _ = _arnoldi(task, knots, next(iter(task.problem.parameters.values())), normalising or 0)
    return any(
        abs(each.parameters[0] - value) <= _SAME_VALUE * (abs(value) + _EXACT) for each in again
    )


def _normalising_condition(task: Task, start: Pieces) -> int | None:
    conditions, integrals = task.conditions, _integrals(task, start)
    slots, (residuals, partials) = _at_random(task, start)
    terms = partials[:, :-1] * slots[:-1]
    is_linear = np.abs(residuals - terms.sum(axis=1)) <= _EXACT * np.abs(terms).sum(axis=1)
    integrates = partials[:, task.basis.highest[integrals]].any(axis=(1, 2, 3))
    if integrals.all() or not is_linear[~integrates].all():
        return None
    # The parameter is the first reading.
    readings = np.append(start.parameters, np.resize(slots[0], len(conditions.readings) - 1))
    misses, partials = conditions.linearise(readings)
    terms = partials[:, 1:] * readings[1:]
    (others,) = np.nonzero(np.abs(misses - terms.sum(axis=1)) > _EXACT * np.abs(terms).sum(axis=1))
    return int(others[0]) if len(others) == 1 else None


def _is_linear_in_parameter(task: Task, start: Pieces) -> bool:
    x, conditions = points_of(start.knots, task.basis.nodes), task.conditions
    slots, readings = np.ones((task.basis.slot_count, *x.shape)), np.ones(len(conditions.readings))
    slopes = []
    for value in (start.parameters[0], start.parameters[0] * 1.1 + 0.1):
        slots[-1] = readings[0] = value
        in_equations = task.equations.linearise(x, slots)[1][:, -1]
        slopes.append(np.append(in_equations, conditions.linearise(readings)[1][:, 0]))
    return np.allclose(slopes[0], slopes[1], rtol=_EXACT, atol=0)


def _eigenfunctions_near(task: Task, knots: Array, value: float, normalising: int) -> list[Pieces]:
    """The real eigenfunctions nearest the value, on a mesh that resolves them."""
    basis = task.basis
    for _ in range(_ROUNDS):
        shapes, partials = _arnoldi(task, knots, value, normalising)
        mesh = Pieces.zero(basis, knots)
        rates = local_rates(basis, partials, mesh.stretch)
        parts = np.ceil(np.abs(rates).max(axis=1).clip(1, 1e9) / RESOLVED_RATE).astype(np.intp)
        if parts.sum() > _DECAY_PIECES:
            parts = parts_needed(basis, rates, mesh.halves, task.length)
        for shape in shapes:
            left_out = basis.truncation(shape.coefficients) / usable_sizes(shape.magnitudes[:-1])
            worst = left_out.max(axis=1)
            parts = np.maximum(parts, 1 + (worst > max(_TRUNCATION, 1e-4 * worst.max())))
        parts[np.diff(knots) < 2 * parts * task.narrowest(knots[1:])] = 1
        if parts.max() == 1 or parts.sum() > min(_MOST_PIECES, task.max_pieces):
            break
        knots = split(knots, parts)
    return shapes


def _arnoldi(
    task: Task, knots: Array, value: float, normalising: int
) -> tuple[list[Pieces], Array]:
    """The eigenfunctions on this mesh, nearest first, and the partials of L."""
    basis, conditions = task.basis, task.conditions
    extent, own = (len(knots) - 1, basis.size), basis.coefficient_owners == basis.unknowns
    zero = Pieces(basis, knots, np.broadcast_to(value * own, extent))
    at_zero = Iterate(holding(task, normalising, value), zero)
    linear = replace(at_zero.linear, sizes=np.ones(len(basis.values)))

    def apply(vector: Array) -> Array:
        pieces = zero.with_coefficients(np.where(own, value, vector.reshape(extent)))
        forcing = task.equations.linearise(at_zero.x, pieces.slots(basis.at_nodes))[1][:, -1]
        misses = conditions.linearise(linear.places.read(pieces.ends))[1][:, :1]
        misses[normalising] = 0
        return linear.solve(Defects(forcing[..., None], 0 * at_zero.defects.jumps, misses)).ravel()

    size = extent[0] * extent[1]
    try:
        first = apply(np.random.default_rng(0).standard_normal(size))
        if not np.isfinite(first).all():
            return [], linear.partials
        operator = LinearOperator((size, size), apply, dtype=np.float64)
        ratios, vectors = eigs(operator, _WANTED, v0=first, tol=_TRUNCATION, maxiter=_STEPS)
    except (ArpackError, np.linalg.LinAlgError):
        return [], linear.partials
    shapes = []
    for place in np.argsort(-np.abs(ratios)):
        if abs(ratios[place].imag) < _EXACT * abs(ratios[place]):
            vector = (vectors[:, place] / max(vectors[:, place], key=abs)).real.reshape(extent)
            shapes.append(
                zero.with_coefficients(np.where(own, value + 1 / ratios[place].real, vector))
            )
    return shapes, linear.partials


@dataclass
class _Following(Newton[tuple[float, Pieces], float]):
    """For a parameter that enters nonlinearly. A point is a value, and the eigenfunction of the
    problem linearised in the parameter there; each step keeps to the most alike eigenfunction.
    """

    task: Task
    normalising: int

    def step(self, point: tuple[float, Pieces]) -> float:
        return point[1].parameters[0] - point[0]

    def is_last(self, point: tuple[float, Pieces], step: float) -> bool:
        return abs(step) <= _SETTLED * abs(point[0])

    def dampings(self, point: tuple[float, Pieces], step: float) -> list[float]:
        return [min(1.0, _LONGEST_STEP * abs(point[0] / step) or 1.0)]

    def trial(
        self, point: tuple[float, Pieces], step: float, damping: float
    ) -> tuple[float, Pieces] | None:
        value, alike = point[0] + damping * step, partial(_likeness, self.task, point[1])
        nearby = _eigenfunctions_near(self.task, point[1].knots, value, self.normalising)
        return (value, max(nearby, key=alike)) if nearby else None


def _upright(task: Task, shape: Pieces, start: Pieces) -> Pieces:
    """With the sign of the guess, or else positive at first, as a square takes either."""
    x, slots = shape.at_nodes()
    values = slots[0].ravel()
    first = values[(np.abs(values) > np.abs(values).max() / 10).argmax()]
    sign = np.sign(values @ start.at(x.ravel())[0] if task.problem.guess else first) or 1.0
    is_unknown = task.basis.coefficient_owners < task.basis.unknowns
    return shape.with_coefficients(shape.coefficients * np.where(is_unknown, sign, 1))


def _likeness(task: Task, one: Pieces, other: Pieces) -> float:
    """The cosine of the angle between the first unknowns of two curves, without its sign."""
    x = points_of(one.knots, task.basis.nodes).ravel()
    slot = task.basis.values[np.flatnonzero(~_integrals(task, one))[0]]
    root = np.abs(one.halves).repeat(len(task.basis.nodes)) ** 0.5
    u, v = one.at(x)[slot] * root, other.at(x)[slot] * root
    return float(abs(u @ v) / (np.linalg.norm(u) * np.linalg.norm(v) + TINY**2))


def _integrals(task: Task, pieces: Pieces) -> Flags:
    """The unknowns, such as S in S' = y^2, of which the equations read the derivative alone."""
    basis, (_, partials) = task.basis, _at_random(task, pieces)[1]
    reads = np.asarray(partials.any(axis=(2, 3)))
    is_integral = (basis.derivatives[basis.highest] == 1) & (basis.unknowns > 1)
    return (
        is_integral
        & ~reads[:, basis.highest - 1].any(axis=0)
        & (reads[:, basis.highest].sum(axis=0) == 1)
    )


def _at_random(task: Task, pieces: Pieces) -> tuple[Array, tuple[Array, Array]]:
    """Random slots at the nodes, with the parameter of the pieces, and the equations there."""
    x = points_of(pieces.knots, task.basis.nodes)
    slots = np.random.default_rng(0).uniform(-1, 1, (task.basis.slot_count, *x.shape))
    slots[-1] = pieces.parameters[0]
    return slots, task.equations.linearise(x, slots)


def _scaled(task: Task, shape: Pieces, normalising: int) -> Pieces | None:
    """The multiple of the eigenfunction that meets the normalising condition, if there is one."""
    basis, conditions = task.basis, task.conditions
    places = Places.of(conditions, shape.knots)
    readings = places.read(shape.ends)
    is_read = conditions.linearise(readings)[1][normalising] != 0
    if np.append(_integrals(task, shape), False)[basis.owners[places.slots[is_read]]].any():
        return (
            shape  # Newton's method finds the multiple, and keeps to the eigenfunction on its way.
        )
    scales = np.arange(len(readings)) > 0
    sizes = np.abs(shape.slots(basis.at_nodes)).max(axis=2)[places.slots, places.pieces]

    def step_at(factor: Array) -> Array | None:
        misses, partials = conditions.linearise(np.where(scales, factor * readings, readings))
        row = partials[normalising] * scales
        is_seen = abs(row @ readings) > _UNREAD * np.abs(row) @ sizes + TINY**2
        return -misses[[normalising]] / (row @ readings) if is_seen else None

    factor, converged = vector_root(step_at, np.ones(1), _SETTLED, 5 * _STEPS)
    factors = np.where(basis.coefficient_owners < basis.unknowns, factor, 1)
    return shape.with_coefficients(shape.coefficients * factors) if converged else None
