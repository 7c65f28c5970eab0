"""Solving a boundary value problem: the ways to try, cheapest first."""

from collections.abc import Callable, Iterator
from functools import partial

from anf.solving.continuation import continue_to
from anf.solving.estimate import Estimate
from anf.solving.newton import Damping, Iterate
from anf.solving.parameter_start import start_at_parameter
from anf.solving.pieces import Pieces
from anf.solving.refinement import graded_for_layers, refine
from anf.solving.task import Task, UnsolvedError
from anf.training.start import scattered_curves

Way = Callable[[], tuple[Pieces, Estimate]]


def solve_boundary(task: Task, starts: list[Pieces], *, stay_near: bool) -> tuple[Pieces, Estimate]:
    """With `stay_near`, no way is tried that could leave the branch of the start."""
    failures = []
    for way in _ways(task, starts, stay_near):
        try:
            return way()
        except UnsolvedError as failure:
            if failure.final:
                raise
            failures.append(failure)
    raise max(failures, key=lambda failure: failure.insight)


def _ways(task: Task, starts: list[Pieces], stay_near: bool) -> Iterator[Way]:
    problem = task.problem
    start = next((start for start in starts if Iterate(task, start).is_finite), starts[0])
    graded = graded_for_layers(task, start)
    hasty = partial(refine, task, patient=False)
    if problem.is_linear:
        yield partial(hasty, graded)
        yield lambda: refine(task, continue_to(task, start))
        yield partial(refine, task, graded)
        return
    if problem.guess:
        yield partial(refine, task, graded, Damping.MONOTONE | Damping.LIMITED)
        if stay_near:
            return
        yield partial(hasty, graded, Damping.LIMITED)
    elif len(problem.parameters) == 1:
        yield lambda: hasty(start_at_parameter(task, graded))
    yield partial(hasty, graded)
    yield lambda: refine(task, continue_to(task, start))
    for other in starts if not problem.guess else ():
        if other is not start:
            yield partial(hasty, other)
        yield partial(hasty, other, Damping.LIMITED)
    span = (start.knots[0], start.knots[-1])
    for curves in scattered_curves(problem, span) if not problem.guess else ():
        other = Pieces.fitted(task.basis, start.knots, curves, list(start.parameters))
        yield partial(hasty, other, Damping.LIMITED)
