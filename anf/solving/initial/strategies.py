"""The two strategies for an initial value problem: all pieces at once, and marching."""

import logging
from dataclasses import replace

import numpy as np

from anf.solving.checks import causes
from anf.solving.checks.defects import polished
from anf.solving.checks.estimate import Estimate, estimate_error
from anf.solving.checks.gate import admits, where_undefined
from anf.solving.initial.marching import March
from anf.solving.initial.start import fastest_length, first_slots
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.refinement import refine
from anf.solving.refinement.resolution import graded_for_layers
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import LEAST_TRUNCATION, Task

_log = logging.getLogger(__name__)

# An unknown is followed in relative terms down to this share of its largest magnitude. A second
# march goes far deeper, for solutions that fall low and rise again.
_FLOORS = (1e-4, 1e-30, 1e-140)
# A march that stops is repeated this closely, which gives the eight digits of a place in a message.
# If the second stops short of this share of the first's way, it has only met round-off.
_PLACING_TOLERANCE, _NEARLY = 1e-11, 0.99


def solve_initial(task: Task, starts: list[Pieces]) -> tuple[Pieces, Estimate, str]:
    """The answer, its estimate, and the name of the strategy that found it."""
    if task.is_linear and not task.problem.stops:
        try:
            # No start is needed, so all pieces can be solved in one batch.
            return *refine(task, graded_for_layers(task, starts[0])), "linear solve"
        except UnsolvedError as failure:
            _log.debug("linear solve failed: %s", failure)
    return *_march(task, starts), "marching"


def _march(task: Task, starts: list[Pieces]) -> tuple[Pieces, Estimate]:
    """March ever more closely, until the gate admits the result."""
    first = first_slots(task, starts)
    task = replace(task, fastest=min(task.fastest, fastest_length(task, first)))
    tolerance = task.first_tolerance
    best: tuple[Pieces, Estimate] | None = None
    failure: UnsolvedError | None = None
    for floor in _FLOORS:
        _log.debug("marching, with pieces that leave out %.0e", tolerance)
        try:
            keeps_signs = failure is not None and failure.cause.is_pole
            pieces = polished(task, March(task, first, tolerance, floor, keeps_signs).run())
            estimate = estimate_error(task, pieces)
            if admits(task, pieces, estimate):
                return pieces, estimate
        except UnsolvedError as stopped:
            _log.debug("marching stopped: %s", stopped)
            if failure is not None:
                is_telling = _reach(stopped.best) >= _NEARLY * _reach(failure.best)
                failure = stopped if is_telling or failure.cause.is_pole else failure
                break
            # Close to round-off, a march may stop for no fault of the problem's.
            if best is not None and not (
                stopped.cause.names_an_end and tolerance > _PLACING_TOLERANCE
            ):
                break
            best, failure = None, stopped
            if not stopped.cause.names_an_end:
                break
            # A march may owe its end to its own error, and a closer one names the place better.
            tolerance = min(tolerance, _PLACING_TOLERANCE)
            continue
        best = pieces, estimate
        excess = max(estimate.excess(estimate.errors, task.tol), estimate.end_share / task.tol)
        noise = estimate.excess(estimate.noise, task.tol)
        # No tighter march helps against round-off.
        if estimate.is_singular or (noise > 3 and excess < 30 * noise):
            break
        tolerance = max(tolerance / np.clip(30 * excess, 100, 1e4), LEAST_TRUNCATION)
    if best is None:
        assert failure is not None
        raise failure
    cause = where_undefined(task, *best) or causes.inaccurate(task, *best)
    raise UnsolvedError(cause, best[0], final=True)


def _reach(pieces: Pieces | None) -> float:
    return 0.0 if pieces is None else float(abs(pieces.knots[-1] - pieces.knots[0]))
