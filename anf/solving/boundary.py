"""Solving a boundary value problem: the ways to try, cheapest first."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from anf.arrays import Array
from anf.solving.continuation import continue_to
from anf.solving.eigen_start import nearest_mode, refined_mode
from anf.solving.estimate import Estimate
from anf.solving.fencing import has_walls, is_beyond_a_wall, sides_of_conditions, within_fences
from anf.solving.newton import Damping, Iterate
from anf.solving.parameter_start import start_at_parameter
from anf.solving.pieces import Pieces
from anf.solving.refinement import graded_for_layers, refine
from anf.solving.shooting import marched_starts
from anf.solving.task import Task, UnsolvedError
from anf.training.start import scattered_curves

Way = Callable[[], tuple[Pieces, Estimate]]


def solve_boundary(task: Task, starts: list[Pieces], *, stay_near: bool) -> tuple[Pieces, Estimate]:
    """With `stay_near`, no way is tried that could leave the branch of the start.

    A solution beyond a pole from the conditions is returned only if no way finds one on their side.
    """
    start = next((start for start in starts if Iterate(task, start).is_finite), starts[0])
    sides = sides_of_conditions(task, start) if has_walls(task) else np.zeros(0)
    failures, beyond = [], None
    task.effort.begin()
    for way in _ways(task, start, starts, sides, stay_near):
        try:
            answer = way()
        except UnsolvedError as failure:
            if failure.final and beyond is None:
                raise
            failures.append(failure)
            task.effort.end_attempt(failed=True)
            if failure.final or task.effort.is_spent:
                break
        else:
            task.effort.end_attempt(failed=False)
            if not (sides.any() and is_beyond_a_wall(task, answer[0], sides)):
                return answer
            beyond = beyond or answer
    if beyond is not None and not (stay_near and failures):
        return beyond
    raise max(failures, key=lambda failure: failure.insight)


def _ways(
    task: Task, start: Pieces, starts: list[Pieces], sides: Array, stay_near: bool
) -> Iterator[Way]:
    problem = task.problem
    graded = graded_for_layers(task, start)
    hasty = partial(refine, task, patient=False)
    if problem.is_linear:
        yield partial(hasty, graded)
        yield lambda: refine(task, continue_to(task, start))
        yield partial(refine, task, graded)
        return
    # Along a branch, and towards infinity, the guess is already a mode.
    knows_mode = stay_near or (bool(problem.guess) and np.isinf(problem.domain).any())
    if len(problem.parameters) == 1 and not knows_mode and (mode := nearest_mode(task, graded)):
        yield partial(refined_mode, task, mode)
    if problem.guess:
        careful = Damping.MONOTONE | Damping.LIMITED
        if sides.any():
            yield lambda: refine(task, within_fences(task, graded, sides, careful), careful)
        yield partial(refine, task, graded, careful)
        if stay_near:
            return
        yield partial(hasty, graded, Damping.LIMITED)
    elif len(problem.parameters) == 1:
        yield lambda: hasty(start_at_parameter(task, graded))
    if sides.any():
        yield lambda: refine(task, within_fences(task, graded, sides, Damping.MONOTONE))
    yield partial(hasty, graded)
    yield lambda: refine(task, continue_to(task, start))
    if problem.guess:
        return
    for other in starts:
        if other is not start:
            yield partial(hasty, other)
        yield partial(hasty, other, Damping.LIMITED)
    # From zero, the first step is the solution of the problem linearised for small values.
    is_parameter = task.basis.coefficient_owners >= task.basis.unknowns
    small = graded_for_layers(task, start.with_coefficients(start.coefficients * is_parameter))
    if sides.any():
        yield lambda: refine(task, within_fences(task, small, sides, Damping.NONE))
    yield partial(hasty, small, Damping.NONE)
    for other in () if problem.parameters else marched_starts(task, start):
        yield partial(hasty, other)
    span = (start.knots[0], start.knots[-1])
    for curves in scattered_curves(problem, span):
        other = Pieces.fitted(task.basis, start.knots, curves, list(start.parameters))
        yield partial(hasty, other, Damping.LIMITED)
