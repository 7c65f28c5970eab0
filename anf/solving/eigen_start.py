"""The start of an eigenvalue problem: the modes whose eigenvalues are nearest its starting value.

Near that value k0 the equations read L y + (k - k0) M y = 0. The eigenvalues of -inv(L) M are
1/(k - k0), so Arnoldi's method finds the nearest first, however the modes are normalised.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from anf.arrays import TINY, Array, Flags
from anf.solving import causes
from anf.solving.estimate import Estimate
from anf.solving.linear import Defects, Places
from anf.solving.mesh import split
from anf.solving.newton import Damping, Iterate
from anf.solving.parameter_start import holding
from anf.solving.pieces import Pieces, points_of
from anf.solving.rates import RESOLVED_RATE, local_rates, parts_needed
from anf.solving.refinement import refine
from anf.solving.task import Task, UnsolvedError, usable_sizes

# Enough modes to reach past those that a normalisation such as y(0) = 1 rules out.
_MODES = 4
# A normalisation may read a mode where it is tiny, so the mode is resolved almost to round-off.
_TAIL, _ROUNDS, _MOST_PIECES = 1e-12, 30, 2_000
# Up to this many pieces, they also follow its decay into a tail, digit for digit.
_TAIL_PIECES = 200
# A normalisation that reads less than this share of a mode's size nearby is at a node of it.
_UNREAD = 1e-9
# Terms that are linear in the unknowns, and eigenvalues that are real, are so to this share.
_EXACT = 1e-9
# Such a step changes the parameter by at most this share, so that its mode stays among the nearest.
_LONGEST_STEP = 0.5
# A guess shows a mode if the cosine between them is above this.
_ALIKE = 0.9
# Refining a resolved mode moves its eigenvalue by far less than this share.
_SAME_VALUE = 1e-4
# Steps to the value at which a mode solves equations that are not linear in the parameter.
_STEPS, _SETTLED = 20, 1e-9


def nearest_mode(task: Task, start: Pieces) -> Pieces | None:
    """The mode of the nearest eigenvalue, or the nearby one that a guess clearly shows.

    None unless the problem is linear and homogeneous in its unknowns, but for one condition and for
    integrals that are only there to normalise.
    """
    normalising = _normalising_condition(task, start)
    if normalising is None:
        return None
    first = start.parameters[0]
    modes = [m for m in _modes_near(task, start, normalising) if _scaled(task, m, normalising)]
    if task.problem.guess:
        modes = [mode for mode in modes if _likeness(task, mode, start) > _ALIKE]
    if not _is_linear_in_parameter(task, start):
        sides = ([m for m in modes if side * (m.parameters[0] - first) >= 0] for side in (1, -1))
        followed = (_followed(task, side[0], first, normalising) for side in sides if side)
        modes = list(filter(None, followed))
    scaled = filter(None, (_scaled(task, mode, normalising) for mode in modes))
    return min(scaled, key=lambda mode: abs(mode.parameters[0] - first), default=None)


def refined_mode(task: Task, mode: Pieces) -> tuple[Pieces, Estimate]:
    """The answer from `nearest_mode`. No other eigenvalue may take its place."""
    try:
        pieces, estimate = refine(task, mode, Damping.NONE)
    except UnsolvedError as failure:
        cause = causes.unnormalised(task, mode.parameters[0], str(failure))
        raise UnsolvedError(cause, failure.best, final=not task.problem.guess) from None
    value, first = mode.parameters[0], next(iter(task.problem.parameters.values()))
    if abs(pieces.parameters[0] - value) > _SAME_VALUE * (abs(value) + abs(first) + _EXACT):
        raise UnsolvedError(
            causes.unnormalised(task, value, ""), None, final=not task.problem.guess
        )
    return pieces, estimate


def _normalising_condition(task: Task, start: Pieces) -> int | None:
    conditions, integrals = task.problem.conditions, _integrals(task, start)
    slots, (residuals, partials) = _at_random(task, start)
    terms = partials[:, :-1] * slots[:-1]
    is_linear = np.abs(residuals - terms.sum(axis=1)) <= _EXACT * np.abs(terms).sum(axis=1)
    integrates = partials[:, task.basis.tops[integrals]].any(axis=(1, 2, 3))
    if integrals.all() or not is_linear[~integrates].all():
        return None
    # The parameter is the first reading.
    readings = np.append(start.parameters, np.resize(slots[0], len(conditions.readings) - 1))
    misses, partials = conditions.linearise(readings)
    terms = partials[:, 1:] * readings[1:]
    (others,) = np.nonzero(np.abs(misses - terms.sum(axis=1)) > _EXACT * np.abs(terms).sum(axis=1))
    return int(others[0]) if len(others) == 1 else None


def _is_linear_in_parameter(task: Task, start: Pieces) -> bool:
    x, conditions = points_of(start.knots, task.basis.nodes), task.problem.conditions
    slots, readings = np.ones((len(task.basis.owners), *x.shape)), np.ones(len(conditions.readings))
    slopes = []
    for value in (start.parameters[0], start.parameters[0] * 1.1 + 0.1):
        slots[-1] = readings[0] = value
        in_equations = task.equations.linearise(x, slots)[1][:, -1]
        slopes.append(np.append(in_equations, conditions.linearise(readings)[1][:, 0]))
    return np.allclose(slopes[0], slopes[1], rtol=_EXACT, atol=0)


def _modes_near(task: Task, start: Pieces, normalising: int) -> list[Pieces]:
    """The real modes nearest the start's parameter, on a mesh that resolves them."""
    basis, knots = task.basis, start.knots
    for _ in range(_ROUNDS):
        modes, partials = _arnoldi(task, knots, start.parameters[0], normalising)
        mesh = Pieces(basis, knots, np.empty((len(knots) - 1, 0)))
        rates = local_rates(basis, partials, mesh.stretch)
        parts = np.ceil(np.abs(rates).max(axis=1).clip(1, 1e9) / RESOLVED_RATE).astype(np.intp)
        if parts.sum() > _TAIL_PIECES:
            parts = parts_needed(basis, rates, mesh.halves, task.length)
        for mode in modes:
            tails = basis.tails(mode.coefficients) / usable_sizes(mode.magnitudes[:-1])
            worst = tails.max(axis=1)
            parts = np.maximum(parts, 1 + (worst > max(_TAIL, 1e-4 * worst.max())))
        parts[np.diff(knots) < 2 * parts * task.narrowest(knots[1:])] = 1
        if parts.max() == 1 or parts.sum() > min(_MOST_PIECES, task.max_pieces):
            break
        knots = split(knots, parts)
    return modes


def _arnoldi(
    task: Task, knots: Array, value: float, normalising: int
) -> tuple[list[Pieces], Array]:
    """The modes on this mesh, nearest first, and the partials of L."""
    basis, conditions = task.basis, task.problem.conditions
    shape, own = (len(knots) - 1, basis.size), basis.coefficient_owners == basis.unknowns
    zero = Pieces(basis, knots, np.broadcast_to(value * own, shape))
    at_zero = Iterate(holding(task, normalising, value), zero)
    linear = replace(at_zero.linear, sizes=np.ones(len(basis.values)))

    def apply(vector: Array) -> Array:
        pieces = zero.with_coefficients(np.where(own, value, vector.reshape(shape)))
        forcing = task.equations.linearise(at_zero.x, pieces.slots(basis.at_nodes))[1][:, -1]
        misses = conditions.linearise(linear.places.read(pieces.ends))[1][:, :1]
        misses[normalising] = 0
        return linear.solve(Defects(forcing[..., None], 0 * at_zero.defects.jumps, misses)).ravel()

    size = shape[0] * shape[1]
    try:
        first = apply(np.random.default_rng(0).standard_normal(size))
        if not np.isfinite(first).all():
            return [], linear.partials
        operator = LinearOperator((size, size), apply, dtype=np.float64)
        ratios, vectors = eigs(operator, _MODES, v0=first, tol=_TAIL, maxiter=_STEPS)
    except (ArpackError, np.linalg.LinAlgError):
        return [], linear.partials
    modes = []
    for place in np.argsort(-np.abs(ratios)):
        if abs(ratios[place].imag) < _EXACT * abs(ratios[place]):
            vector = (vectors[:, place] / max(vectors[:, place], key=abs)).real.reshape(shape)
            modes.append(
                zero.with_coefficients(np.where(own, value + 1 / ratios[place].real, vector))
            )
    return modes, linear.partials


def _followed(task: Task, mode: Pieces, value: float, normalising: int) -> Pieces | None:
    """Newton's method on a parameter that enters nonlinearly, from `value`, keeping to one mode."""
    is_parameter = task.basis.coefficient_owners == task.basis.unknowns
    for _ in range(2 * _STEPS):
        step = mode.parameters[0] - value
        if abs(step) <= _SETTLED * abs(value):
            return mode
        longest = _LONGEST_STEP * abs(value) or np.inf
        value += np.clip(step, -longest, longest)
        at_value = mode.with_coefficients(np.where(is_parameter, value, mode.coefficients))
        nearby = _modes_near(task, at_value, normalising)
        if not nearby:
            break
        mode = max(nearby, key=partial(_likeness, task, mode))
    return None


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
    is_integral = (basis.derivatives[basis.tops] == 1) & (basis.unknowns > 1)
    return (
        is_integral
        & ~reads[:, basis.tops - 1].any(axis=0)
        & (reads[:, basis.tops].sum(axis=0) == 1)
    )


def _at_random(task: Task, pieces: Pieces) -> tuple[Array, tuple[Array, Array]]:
    """Random slots at the nodes, with the parameter of the pieces, and the equations there."""
    x = points_of(pieces.knots, task.basis.nodes)
    slots = np.random.default_rng(0).uniform(-1, 1, (len(task.basis.owners), *x.shape))
    slots[-1] = pieces.parameters[0]
    return slots, task.equations.linearise(x, slots)


def _scaled(task: Task, mode: Pieces, normalising: int) -> Pieces | None:
    """The multiple of the mode that meets the normalising condition, if there is one."""
    basis, conditions = task.basis, task.problem.conditions
    places = Places.of(conditions, mode.knots)
    readings, factor = places.read(mode.ends), 1.0
    is_read = conditions.linearise(readings)[1][normalising] != 0
    if np.append(_integrals(task, mode), False)[basis.owners[places.slots[is_read]]].any():
        return mode  # Newton's method finds the multiple, and keeps to the mode on its way.
    scales = np.arange(len(readings)) > 0
    sizes = np.abs(mode.slots(basis.at_nodes)).max(axis=2)[places.slots, places.pieces]
    for _ in range(5 * _STEPS):
        misses, partials = conditions.linearise(np.where(scales, factor * readings, readings))
        row = partials[normalising] * scales
        if not abs(row @ readings) > _UNREAD * np.abs(row) @ sizes + TINY**2:
            return None
        step = misses[normalising] / (row @ readings)
        factor -= step
        if abs(step) <= _SETTLED * abs(factor):
            is_unknown = basis.coefficient_owners < basis.unknowns
            return mode.with_coefficients(mode.coefficients * np.where(is_unknown, factor, 1))
    return None
