"""Infinite domains: move the conditions at infinity outwards until the solution stops changing.

Beyond its last knot the solution is a polynomial, usually a constant. The change between two
stages, and what the equations say of that tail, both enter the error estimate.
"""

import math
from dataclasses import replace

import numpy as np

from anf.arrays import EPSILON, TINY, Array
from anf.errors import SolveError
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
# A term of the tail counts if it adds this share of the unknown's size over the reach.
_GROWS = 0.05
# Distances at which features, a guess's decay and the tail's residual are looked for.
_FAR = 2.0 ** np.arange(-20, 51)
_SAMPLES = np.linspace(-1, 1, 9)


def solve_infinite(problem: Problem, settings: Settings) -> Solution:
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
    """Per unknown and end: the Taylor polynomial there, up to the last term that still grows."""
    pieces, result = answer.pieces, []
    order = np.argsort(pieces.knots[[0, -1]])
    at_ends = pieces.knot_values()[:, [0, -1]][:, order]
    for unknown in range(len(answer.problem.names)):
        slots = pieces.basis.slots(unknown)
        terms = at_ends[slots].T / [math.factorial(d) for d in range(len(slots))]
        sizes = np.abs(terms) * reach ** np.arange(len(slots))
        grows = sizes > _GROWS * pieces.magnitudes[unknown]
        degrees = [np.flatnonzero(row).max(initial=0) for row in grows]
        result.append(
            [row[: (d + 1) * far] for row, d, far in zip(terms, degrees, is_far, strict=True)]
        )
    return result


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
