"""Infinite domains: move the conditions at infinity outwards until the solution stops changing.

Beyond its last knot the solution is a polynomial, usually a constant. The change between two
stages, and what the equations say of that tail, both enter the error estimate.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from anf.arrays import Array
from anf.errors import SolveError
from anf.numerics.mesh import points_of
from anf.problems.problem import Problem
from anf.solution.solution import Solution
from anf.solving.finite.answer import Answer
from anf.solving.finite.interval import solve_finite
from anf.solving.finite.preparation import Settings
from anf.solving.unbounded.frames import FIRST_REACH, core_of, first_reach, frame_of
from anf.solving.unbounded.tails import is_walled_in, pull_on_tails, tails_of

# Each stage reaches this much further. The stages suffice for a decay like x^(-1/2).
_GROWTH, _STAGES = 4.0, 32
# Stages that may fail, or bring no convergence, before giving up. The second allows for a length
# scale of 1e9.
_FAILURES, _STALLS = 3, 15
# The share of tol for a stage's own error, unless that is below what float64 can give.
_STAGE_SHARE, _LEAST_TOL = 0.2, 1e-13
# If the conditions at infinity fix nothing, their effect grows exponentially with the interval:
# beyond the first figure, and from stage to stage by more than any low power would give.
_UNDETERMINED, _STEADY = 1e8, 100.0
# Parameters this close in two stages belong to one solution.
_SAME_PARAMETER = 1e-2
# A march that looks for its end starts again each time, so it reaches far further: up to 1e20.
_UNTIL_GROWTH, _UNTIL_STAGES = 256.0, 9
_SAMPLES = np.linspace(-1, 1, 9)


def solve_infinite(problem: Problem, settings: Settings) -> Solution:
    previous: tuple[Answer, Solution] | None = None
    changes, stalls = np.full(len(problem.names) + len(problem.parameters), np.nan), 0
    for answer, solution, tails, pull in _stages(problem, settings):
        if previous is not None:
            before, changes = changes, _changes(previous[1], solution, answer)
            # The changes still to come form a geometric series.
            # Without an earlier change there is no telling a decay from a slow start.
            ratios = np.where(changes <= 2 * answer.errors, 0, changes / before)
            series = np.where(ratios < 1, np.maximum(1, 2 * ratios / (1 - ratios)), np.inf)
            errors = answer.errors + changes * series + pull
            allowed = settings.tol * answer.pieces.magnitudes
            # An unknown that is zero up to round-off is allowed that round-off.
            allowed = np.where(answer.errors > allowed, 4 * answer.errors, allowed)
            is_steady = answer.amplification < _STEADY * previous[0].amplification
            if not is_steady and answer.amplification > _UNDETERMINED:
                raise _unsettled("It is not unique: many solutions have these limits.", solution)
            if (errors <= allowed).all() and is_steady:
                return replace(answer, errors=errors).solution(tails)
            stalls += (changes > np.fmax(0.9 * before, allowed)).any()
            if stalls > _STALLS:
                break
        previous = answer, solution
    raise _unsettled("It keeps changing as the interval grows.", previous[1] if previous else None)


def solve_until(problem: Problem, settings: Settings) -> Solution:
    """March over ever longer intervals, until one holds the end that `until` asks for."""
    is_far, core = np.isinf(problem.domain), np.full(2, problem.conditions.readings[0].point)
    for count in range(_UNTIL_STAGES):
        reach = FIRST_REACH * _UNTIL_GROWTH**count
        frame = frame_of(core, is_far, reach / 2.0 ** np.arange(np.log2(reach) + 1)[None])
        answer = solve_finite(problem, frame, settings)
        if answer.pieces.knots[-1] not in frame[[0, -1]]:
            return answer.solution()
    raise SolveError(
        f"The solution does not meet until within {reach:.0e} of its start. Give the domain a "
        "finite end, or change until.",
        answer.solution(),
    )


def _stages(
    problem: Problem, settings: Settings
) -> Iterator[tuple[Answer, Solution, list[list[Array]], Array]]:
    """Solutions on ever longer intervals, each with its tails and the equations' pull on them."""
    is_far = np.isinf(problem.domain)
    core = core_of(problem)
    reach, solution = np.full(2, first_reach(problem, core, is_far)), None
    tol = max(_STAGE_SHARE * settings.tol, min(_LEAST_TOL, settings.tol / 2))
    stage = replace(settings, tol=tol)
    for count in range(_STAGES):
        frame = frame_of(core, is_far, reach[:, None] / 2.0 ** np.arange(2 * count + 4))
        try:
            answer = solve_finite(problem, frame, stage)
        except SolveError as error:
            if count < _FAILURES and solution is None:
                reach = reach * _GROWTH
                continue  # a short interval may have no solution
            detail = f"On [{frame[0]:g}, {frame[-1]:g}]: {error}"
            raise _unsettled(detail, solution or error.solution) from None
        tails = tails_of(answer, is_far, reach)
        earlier, solution = solution, answer.solution(tails)
        yield answer, solution, tails, pull_on_tails(answer, solution, is_far, reach)
        reach = reach * np.where(is_walled_in(answer, reach, _GROWTH, stage.tol), 1, _GROWTH)
        if problem.parameters and not problem.guess and not _agree(earlier, solution):
            continue  # a short interval has other eigenvalues, so start afresh from the user's
        stage = replace(stage, hints=answer.pieces.knots[::2])
        # A parameter's start also sets its scale, which one that has come out as zero would lose.
        starts = {k: v or problem.parameters[k] for k, v in solution.parameters.items()}
        problem = replace(problem, guess=solution.curves, parameters=starts)


def _agree(earlier: Solution | None, solution: Solution) -> bool:
    return earlier is not None and all(
        math.isclose(value, earlier.parameters[name], rel_tol=_SAME_PARAMETER)
        for name, value in solution.parameters.items()
    )


def _unsettled(detail: str, best: Solution | None) -> SolveError:
    for unknown in best.curves.values() if best is not None else ():
        unknown.error_estimate = math.inf
    return SolveError(
        "No single solution settles towards infinity. Check the conditions at inf, give a "
        f"guess, or use a finite domain. {detail}",
        best,
    )


def _changes(previous: Solution, solution: Solution, answer: Answer) -> Array:
    x = points_of(answer.pieces.knots, _SAMPLES).ravel()
    return np.array(
        [np.abs(solution.curves[name](x) - previous.curves[name](x)).max() for name in solution]
        + [abs(value - previous.parameters[name]) for name, value in solution.parameters.items()]
    )
