"""The strategies for a boundary value problem, in the order in which they are tried."""

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from anf.arrays import Array
from anf.solving.boundary.continuation import continue_to
from anf.solving.boundary.eigen_start import nearest_eigenfunction, refined_eigenfunction
from anf.solving.boundary.fencing import (
    behind_creeping_fences,
    is_beyond_a_wall,
    signs_of_walls,
    within_fences,
)
from anf.solving.boundary.parameter_start import start_at_parameter
from anf.solving.boundary.shooting import marched_starts
from anf.solving.checks.estimate import Estimate
from anf.solving.newton.iterate import Iterate
from anf.solving.newton.iteration import Damping
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.refinement import refine
from anf.solving.refinement.resolution import graded_for_layers
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

_log = logging.getLogger(__name__)


class Kind(Flag):
    """What is known of a problem. Along a branch, nothing may be tried that could leave it."""

    LINEAR, UNGUESSED, GUESSED, ON_BRANCH = auto(), auto(), auto(), auto()


@dataclass
class Starts:
    """Where the strategies start. Each method gives no start, one, or several to try in turn."""

    task: Task
    kind: Kind
    # The guess, or simple curves that meet the conditions; `first` is the first that is defined.
    simple: list[Pieces]
    first: Pieces
    wall_signs: Array

    @cached_property
    def _graded(self) -> Pieces:
        return graded_for_layers(self.task, self.first)

    def plain(self) -> Iterable[Pieces]:
        yield self._graded

    def eigenfunction(self) -> Iterable[Pieces]:
        problem = self.task.problem
        # Towards infinity, the guess is already an eigenfunction.
        is_known = problem.guess and np.isinf(problem.domain).any()
        if len(problem.parameters) == 1 and not is_known:
            yield from filter(None, [nearest_eigenfunction(self.task, self._graded)])

    def held_parameter(self) -> Iterable[Pieces]:
        if len(self.task.problem.parameters) == 1:
            yield start_at_parameter(self.task, self._graded)

    def fenced(self, rule: Damping = Damping.MONOTONE) -> Iterable[Pieces]:
        if self.wall_signs.any():
            yield within_fences(self.task, self._graded, self.wall_signs, rule)

    def crept(self) -> Iterable[Pieces]:
        if self.wall_signs.any():
            yield behind_creeping_fences(self.task, self.first, self.wall_signs)

    def continued(self) -> Iterable[Pieces]:
        yield continue_to(self.task, self.first)

    def all_simple(self) -> Iterable[Pieces]:
        return self.simple

    def marched(self) -> Iterable[Pieces]:
        return () if self.task.problem.parameters else marched_starts(self.task, self.first)


class Strategy(NamedTuple):
    name: str
    kinds: Kind
    starts: Callable[[Starts], Iterable[Pieces]]
    finish: Callable[[Task, Pieces], tuple[Pieces, Estimate]]


_CAREFUL = Damping.MONOTONE | Damping.LIMITED
_careful = partial(refine, rule=_CAREFUL)
_hasty = partial(refine, patient=False)
_limited = partial(_hasty, rule=Damping.LIMITED)
_NEAR_GUESS, _FREE = Kind.GUESSED | Kind.ON_BRANCH, Kind.GUESSED | Kind.UNGUESSED

STRATEGIES = (
    Strategy("linear solve", Kind.LINEAR, Starts.plain, _hasty),
    Strategy("nearest eigenfunction", _FREE, Starts.eigenfunction, refined_eigenfunction),
    Strategy("fenced guess", _NEAR_GUESS, partial(Starts.fenced, rule=_CAREFUL), _careful),
    Strategy("careful Newton", _NEAR_GUESS, Starts.plain, _careful),
    Strategy("held parameter", Kind.UNGUESSED, Starts.held_parameter, _hasty),
    Strategy("fenced Newton", _FREE, Starts.fenced, refine),
    Strategy("damped Newton", _FREE, Starts.plain, _hasty),
    Strategy("continuation", _FREE | Kind.LINEAR, Starts.continued, refine),
    Strategy("creeping fences", Kind.UNGUESSED, Starts.crept, refine),
    Strategy("limited Newton", _FREE, Starts.all_simple, _limited),
    Strategy("shooting", Kind.UNGUESSED, Starts.marched, _hasty),
)


def solve_boundary(
    task: Task, simple: list[Pieces], *, on_branch: bool
) -> tuple[Pieces, Estimate, str]:
    """The answer, its estimate, and the name of the strategy that found it.

    A solution beyond a pole from the conditions is returned only if none is found on their side.
    """
    first = next((start for start in simple if Iterate(task, start).is_finite), simple[0])
    near = Kind.ON_BRANCH if on_branch else Kind.GUESSED
    kind = Kind.LINEAR if task.is_linear else near if task.problem.guess else Kind.UNGUESSED
    signs = signs_of_walls(task, first)
    failures: list[UnsolvedError] = []
    beyond = None
    task.effort.begin()
    for name, result in _results(Starts(task, kind, simple, first, signs)):
        task.effort.end_attempt(failed=isinstance(result, UnsolvedError))
        if isinstance(result, UnsolvedError):
            _log.debug("%s failed: %s", name, result)
            failures = [result] if result.final else [*failures, result]
            if result.final or task.effort.is_spent:
                break
        elif is_beyond_a_wall(task, result[0], signs):
            _log.debug("%s found a solution beyond a pole from the conditions", name)
            beyond = beyond or (*result, name)
        else:
            return *result, name
    if beyond is not None and not (on_branch and failures):
        return beyond
    raise max(failures, key=lambda failure: failure.cause.insight)


def _results(starts: Starts) -> Iterable[tuple[str, tuple[Pieces, Estimate] | UnsolvedError]]:
    """What each start of each strategy comes to. Making a start may itself fail."""
    for name, _, make, finish in (each for each in STRATEGIES if starts.kind in each.kinds):
        try:
            for start in make(starts):
                _log.debug("trying %s", name)
                try:
                    yield name, finish(starts.task, start)
                except UnsolvedError as failure:
                    yield name, failure
        except UnsolvedError as failure:
            yield name, failure
