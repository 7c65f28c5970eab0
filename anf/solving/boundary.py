"""Solving a boundary value problem: the ways to try, cheapest first."""

from collections.abc import Callable, Iterator
from functools import partial

from anf.solving.continuation import continue_to
from anf.solving.estimate import Estimate
from anf.solving.newton import Iterate
from anf.solving.pieces import Pieces
from anf.solving.refinement import graded_for_layers, refine
from anf.solving.task import Task, UnsolvedError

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
    start = next((start for start in starts if Iterate(task, start).is_finite), starts[0])
    graded = graded_for_layers(task, start)
    yield partial(refine, task, graded, patient=stay_near)
    if stay_near:
        return
    if task.problem.guess and not task.problem.is_linear:
        yield partial(refine, task, graded, monotone=False, patient=False)
    yield lambda: refine(task, continue_to(task, start))
    if task.problem.is_linear:
        yield partial(refine, task, graded)
        return
    for other in starts:
        if other is not start:
            yield partial(refine, task, other, patient=False)
        if not task.problem.guess:
            yield partial(refine, task, other, monotone=False, patient=False)
