"""Solving on a finite interval, again if the solution reveals a narrow feature."""

import logging
from dataclasses import replace
from functools import partial

import numpy as np

from anf.arrays import Array
from anf.errors import SolveError
from anf.problems.problem import Problem
from anf.solution.solution import Solution
from anf.solving.boundary.strategies import solve_boundary
from anf.solving.checks import causes
from anf.solving.checks.estimate import estimate_error
from anf.solving.checks.gate import where_undefined
from anf.solving.features.hidden import knots_for_hidden_features
from anf.solving.finite.answer import Answer
from anf.solving.finite.preparation import Settings, initial_point, starts_of, task_of
from anf.solving.initial.strategies import solve_initial
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

_log = logging.getLogger(__name__)

# Each repeat places the features that depend on the solution more exactly.
_REPEATS = 5
# After a failure, more knots than this come from round-off in the terms and not from features.
_MOST_RETRY_KNOTS = 500


def solve_finite(problem: Problem, frame: Array, settings: Settings) -> Answer:
    """`frame` holds the ends of the interval, and any knots between them to start from."""
    start = initial_point(problem)
    if start is not None and frame[0] < start < frame[-1] and not problem.is_linear:
        problem, settings = _guessed_by_marching(problem, frame, start, settings)
    task = task_of(problem, frame, settings)
    boundary = partial(solve_boundary, on_branch=settings.on_branch)
    solve = solve_initial if task.basis.is_initial else boundary
    for _ in range(_REPEATS):
        _log.debug("solving on [%g, %g] from %d knots", frame[0], frame[-1], len(task.first_knots))
        try:
            pieces, estimate, strategy = solve(task, starts_of(task, settings.hints))
        except UnsolvedError as failure:
            finer = _with_hidden_features(task, failure.best) if failure.cause.insight else None
            if finer is None or len(finer.first_knots) > min(_MOST_RETRY_KNOTS, task.max_pieces):
                hint = causes.hint_on_failure(task)
                raise SolveError(f"{failure}{hint}", _best_attempt(task, failure.best)) from None
        else:
            finer = _with_hidden_features(task, pieces)
            if finer is None:
                return Answer(
                    problem,
                    pieces,
                    estimate.largest,
                    estimate.amplification,
                    strategy,
                    estimate.end_error,
                )
        task = finer
    raise SolveError(causes.elusive_feature().text)


def _guessed_by_marching(
    problem: Problem, frame: Array, start: float, settings: Settings
) -> tuple[Problem, Settings]:
    """Initial values inside the interval: march both ways, and leave only the joining to Newton."""
    halves = (np.append(frame[frame < start], start), np.append(start, frame[frame > start]))
    left, right = (solve_finite(problem, half, settings).pieces for half in halves)

    def curve(slot: int, x: Array) -> Array:
        return np.where(x < start, left.at(x)[slot], right.at(x)[slot])

    curves = (partial(curve, slot) for slot in problem.layout.values.tolist())
    guess, hints = dict(zip(problem.names, curves, strict=True)), np.append(left.knots, right.knots)
    return replace(problem, guess=guess), replace(settings, hints=hints)


def _with_hidden_features(task: Task, pieces: Pieces | None) -> Task | None:
    if pieces is None:
        return None
    knots = task.merged(task.first_knots, knots_for_hidden_features(task, pieces))
    return replace(task, first_knots=knots) if len(knots) > len(task.first_knots) else None


def _best_attempt(task: Task, pieces: Pieces | None) -> Solution | None:
    """An estimate is kept only if it is small enough for the linearisation behind it to hold."""
    if pieces is None or not np.isfinite(pieces.ends).all():
        return None
    estimate = estimate_error(task, pieces)
    credible = not estimate.is_singular and estimate.excess(estimate.errors, 1e-2) <= 1
    credible = credible and where_undefined(task, pieces, estimate) is None
    errors = estimate.largest if credible else np.full(len(estimate.largest), np.inf)
    return Answer(task.problem, pieces, errors).solution()
