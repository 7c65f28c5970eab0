"""Infinite domains: move the conditions at infinity outwards until the solution stops changing.

Beyond its last knot the solution is a polynomial, usually a constant. The change between two
stages, and what the equations say of that tail, both enter the error estimate.
"""

import math
from dataclasses import replace

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.errors import SolveError
from anf.problems.conditions import Reading
from anf.problems.equations import Equations
from anf.problems.problem import Problem
from anf.solution.assembly import slots_at
from anf.solution.solution import Solution
from anf.solving.features import landmarks
from anf.solving.finite import Answer, Settings, solve_finite
from anf.solving.pieces import points_of

# Each stage reaches this much further. The stages suffice for a decay like x^(-1/2).
_GROWTH, _STAGES = 4.0, 32
_FIRST_REACH = 8.0
# Stages that may fail, or bring no convergence, before giving up. The second allows for a length
# scale of 1e9.
_FAILURES, _STALLS = 3, 15
# The shares of tol for a stage's own error; less where an unknown grows, and its size with it.
_STAGE_SHARE, _GROWING_SHARE, _LEAST_TOL = 0.2, 1e-2, 1e-13
# An unknown grows if it changes by this share of its size over a quarter of the reach.
_GROWS = 0.05
# Distances at which features, a guess's decay and the tail's residual are looked for.
_FAR = 2.0 ** np.arange(-20, 51)
_SAMPLES = np.linspace(-1, 1, 9)


class _AllowingDips(Equations):
    """Where the equations are not defined, they read the unknowns' values without their sign.

    A solution that decays to zero dips below it by round-off, which a term like y^1.5 cannot take.
    """

    def __init__(self, problem: Problem) -> None:
        self._equations = problem.equations
        self.takes_extended = problem.equations.takes_extended
        self._values = [own.start for own in problem.slots]
        self.terms, self.is_linear = problem.equations.terms, problem.equations.is_linear

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        residuals, partials = self._equations.linearise(x, slots)
        undefined = np.isnan(residuals).any(axis=0)
        if not undefined.any():
            return residuals, partials
        signs = np.ones_like(slots)
        signs[self._values] = np.where(undefined & (slots[self._values] < 0), -1, 1)
        residuals, partials = self._equations.linearise(x, slots * signs)
        return residuals, partials * signs

    def rounding_effects(self, x: Array, slots: Array) -> Array | float:
        return self._equations.rounding_effects(x, slots)

    def on_sides(self, sides: Array) -> Equations:
        return self._equations.on_sides(sides)


def solve_infinite(problem: Problem, settings: Settings) -> Solution:
    solution = _extend(replace(problem, equations=_AllowingDips(problem)), settings)
    x = points_of(solution[problem.names[0]].form.panels(), _SAMPLES[1:-1]).ravel()
    slots = slots_at(solution, problem, x)
    for name, own in zip(problem.names, problem.slots, strict=True):
        values = slots[own.start]
        values[np.abs(values) <= solution[name].error_estimate] = solution[name].error_estimate
    undefined = np.isnan(problem.equations.residual(x, slots)).any(axis=0)
    if undefined.any():
        place = f"{problem.variable} = {x[undefined][0]:g}"
        raise _unsettled(f"The equations stop being defined near {place}.", solution)
    return solution


def _extend(problem: Problem, settings: Settings) -> Solution:
    is_far = np.isinf(problem.domain)
    marks = [*problem.domain, *problem.breakpoints, *(r.point for r in problem.conditions.readings)]
    finite = [mark for mark in marks if math.isfinite(mark)] or [0.0]
    core = np.array([min(finite), max(finite)])
    first = _first_reach(problem, core, is_far)
    stage_problem, stage = problem, replace(settings, tol=_stage_tol(settings, _STAGE_SHARE))
    previous: Solution | None = None
    changes, failures, stalls = np.full(len(problem.names) + len(problem.parameters), np.inf), 0, 0
    for count in range(_STAGES):
        reach = first * _GROWTH**count
        frame = _frame(core, is_far, reach / 2.0 ** np.arange(2 * count + 4))
        try:
            answer = solve_finite(stage_problem, frame, stage)
        except SolveError as error:
            failures += 1
            if failures > _FAILURES or previous is not None or "limit" in str(error):
                raise _unsettled(
                    f"On [{frame[0]:g}, {frame[-1]:g}]: {error}", previous or error.solution
                ) from None
            continue
        tails = _tails(answer, is_far, reach)
        solution = answer.solution(tails)
        magnitudes = answer.pieces.magnitudes
        if previous is not None:
            before, changes = changes, _changes(previous, solution, answer)
            ratios = np.where(changes <= 2 * answer.errors, 0, changes / before)
            remaining = changes * np.where(
                ratios < 1, np.maximum(1, 2 * ratios / (1 - ratios)), np.inf
            )
            errors = (
                answer.errors
                + remaining
                + _beyond(problem, solution, frame, is_far, reach, magnitudes)
            )
            if (
                errors <= np.maximum(settings.tol * magnitudes, 4 * answer.errors)
            ).all() and stage.tol < settings.tol:
                return Answer(problem, answer.pieces, errors).solution(tails)
            stalls += (changes > np.maximum(0.9 * before, settings.tol * magnitudes)).any()
            if stalls > _STALLS:
                break
        if any(len(tail) > 1 for both in tails for tail in both):
            stage = replace(stage, tol=_stage_tol(settings, _GROWING_SHARE))
        guess = {name: solution[name] for name in solution}
        stage_problem = replace(problem, guess=guess, parameters=solution.parameters)
        previous, stage = solution, replace(stage, hints=answer.pieces.knots[::2])
    raise _unsettled("It keeps changing as the interval grows.", previous)


def _stage_tol(settings: Settings, share: float) -> float:
    return max(share * settings.tol, min(_LEAST_TOL, settings.tol / 2))


def _unsettled(detail: str, best: Solution | None) -> SolveError:
    for name in best or ():
        best[name].error_estimate = math.inf
    return SolveError(
        "No solution was found that settles towards infinity. Check the conditions at inf, give a "
        f"guess, or use a finite domain. {detail}",
        best,
    )


def _frame(core: Array, is_far: Array, distances: Array) -> Array:
    return np.unique(
        np.concatenate([core[0] - distances * is_far[0], core, core[1] + distances * is_far[1]])
    )


def _first_reach(problem: Problem, core: Array, is_far: Array) -> float:
    """Beyond every jump and narrow feature of the equations, and beyond the guess's decay."""
    frame, terms = _frame(core, is_far, _FAR), problem.equations.terms
    frame = frame[np.append(True, np.diff(frame) > 1e6 * EPSILON * np.abs(frame[1:]))]
    marks = np.zeros(0)
    if terms and (terms.fixed_switches or terms.fixed_curves):
        marks = landmarks(terms, frame)
    reach = 2 * np.maximum(core[0] - marks, marks - core[1]).max(initial=(core[1] - core[0]) / 2)
    settled = []
    for curve in problem.guess.values():
        for end, side in zip(core[is_far], np.array([-1, 1])[is_far], strict=True):
            values = np.asarray(curve(end + side * _FAR))
            values = np.nan_to_num(values, posinf=0, neginf=0)
            moving = np.abs(values - values[-1]) > 1e-3 * np.ptp(values)
            if moving.any() and not moving[-10:].any():
                settled.append(2 * _FAR[np.flatnonzero(moving)[-1]])
    return max(reach, max(settled, default=_FIRST_REACH))


def _tails(answer: Answer, is_far: Array, reach: float) -> list[list[Array]]:
    """Per unknown and end: the Taylor polynomial there, of the degree with which the unknown grows.

    The degree is read from values well inside, as the end itself may carry a thin layer.
    """
    pieces = answer.pieces
    tails = [[np.zeros(0), np.zeros(0)] for _ in answer.problem.names]
    for side in np.flatnonzero(is_far):
        end = np.sort(pieces.knots[[0, -1]])[side]
        at_end = pieces.knot_values()[:, np.flatnonzero(pieces.knots == end)[0]]
        inside = pieces.at(end + (1 - 2 * side) * reach * np.array([7 / 8, 3 / 4, 1 / 2]))
        for unknown, own in enumerate(answer.problem.slots):
            nearer, further = np.abs(np.diff(inside[own.start]))
            is_held = (
                Reading(own.start, answer.problem.domain[side])
                in answer.problem.conditions.readings
            )
            rise = np.diff(np.abs(inside[own.start]))[1]
            grows = rise > _GROWS * pieces.magnitudes[unknown] and not is_held
            degree = np.log2(further / (nearer + TINY)).round().clip(0, own.stop - own.start - 1)
            count = 1 + int(degree) if grows else 1
            tails[unknown][side] = at_end[own][:count] / [math.factorial(d) for d in range(count)]
    return tails


def _changes(previous: Solution, solution: Solution, answer: Answer) -> Array:
    x = points_of(answer.pieces.knots, _SAMPLES).ravel()
    return np.array(
        [np.abs(solution[name](x) - previous[name](x)).max() for name in solution]
        + [abs(value - previous.parameters[name]) for name, value in solution.parameters.items()]
    )


def _beyond(
    problem: Problem,
    solution: Solution,
    frame: Array,
    is_far: Array,
    reach: float,
    magnitudes: Array,
) -> Array:
    """How far the equations would pull each unknown off its tail, further out."""
    distances = reach * _FAR[_FAR >= 1]
    x = np.concatenate(
        [frame[end] + side * distances for end, side in ((0, -1), (-1, 1)) if is_far[end]]
    )
    distances = np.tile(distances, is_far.sum())
    slots = slots_at(solution, problem, x)
    residuals, partials = problem.equations.linearise(x, slots)
    owners, orders = np.array(problem.slot_owners).T
    sizes = np.maximum(magnitudes[:, None], np.abs(slots[orders == 0]))
    stiffness = (np.abs(partials) * sizes[owners] / distances ** orders[:, None]).sum(axis=1)
    return np.nan_to_num(np.abs(residuals) / (stiffness + TINY**2), posinf=0).max() * magnitudes
