"""Keeping Newton's method on that side of each pole on which the conditions lie.

It solves the fenced equations of `problems/fences.py`, and moves each fence that the solution
touches towards its wall, until the solution is clear of them all.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from anf.arrays import Array
from anf.numerics.mesh import points_of
from anf.problems.equations import TextEquations
from anf.solving.boundary.continuation import continue_to
from anf.solving.checks import causes
from anf.solving.newton.iterate import Iterate
from anf.solving.newton.iteration import Damping
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.resolution import resolve
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# Each stage moves a fence this much nearer to its wall. The stages span the digits of float64.
_APPROACH, _STAGES = 10.0, 14
# A solution that has followed its fence through this many stages is heading for the wall.
_TELLING_STAGES = 4
# A stage only has to bring the next one within Newton's reach, but must resolve its fence.
_TOLERANCES, _SPARE_PIECES = (1e-12, 1e-6), 1_000
# Creeping fences fall by the first of these factors at which undamped steps can follow the front of
# a reaction. A looser mesh loses the front. At the first factor, the stages span twelve decades.
_PACES, _CREEPING_TOLERANCE, _CREEPING_STAGES = (2.0, 1.4, 1.2, 1.1, 1.05), 1e-6, 40
# A wall below this share of its largest value at a condition is one that the condition sits on.
_ON_WALL = 1e-9


def signs_of_walls(task: Task, start: Pieces) -> Array:
    """The sign, 1 or -1, that each wall is expected to keep, or 0 if it may change.

    A guess shows the sign. Without one, it is that of the start where conditions fix a value.
    """
    if not isinstance(task.equations, TextEquations) or not len(fences := task.equations.fences):
        return np.zeros(0)
    walls = _walls(task, start)
    signs = _common_sign(walls)
    if not task.problem.guess:
        places = Places.of(task.conditions, start.knots)
        on_value = task.basis.derivatives[places.slots] == 0
        x = start.knots[places.knots][on_value]
        there = fences.walls.at(x, start.at(x))
        there *= np.abs(there) > _ON_WALL * np.abs(walls).max(axis=1, keepdims=True)
        signs = np.where(there.any(axis=1), _common_sign(there), signs)
    return np.where(fences.must_be_positive, 1, signs)


def is_beyond_a_wall(task: Task, pieces: Pieces, signs: Array) -> bool:
    return bool(signs.any() and (_common_sign(_walls(task, pieces)) * signs < 0).any())


def within_fences(task: Task, start: Pieces, signs: Array, rule: Damping) -> Pieces:
    """A rough solution of the task's own problem, whose walls have the given signs."""
    least, largest = _extent(task, start, signs)
    fences, pieces = np.maximum(least, largest / _APPROACH**2) / _APPROACH, start
    for stage in range(_STAGES):
        fenced = _fenced(task, pieces, signs * fences)
        tolerance = np.clip((fences / largest).min(), *_TOLERANCES)
        try:
            pieces = resolve(fenced, pieces, tolerance, rule, patient=False)
        except UnsolvedError:
            if stage >= _TELLING_STAGES:
                break
            if task.problem.guess:
                raise
            pieces = continue_to(fenced, start)
        heights = signs[:, None] * _walls(task, pieces)
        touched = (heights.min(axis=1) < fences) & (signs != 0)
        if not touched.any():
            return pieces
        x = points_of(pieces.knots, task.basis.nodes).ravel()
        past = x[heights[touched.argmax()] < fences[touched.argmax()]]
        fences = np.where(touched, fences / _APPROACH, fences)
    raise UnsolvedError(causes.reaches_wall(task, past[0], past[-1]), pieces)


def behind_creeping_fences(task: Task, start: Pieces, signs: Array) -> Pieces:
    """As `within_fences`, but from fences at the very top of the walls, and in small steps.

    That leads round the folds at which a self-inhibiting reaction ignites.
    """
    pieces, fences, touched = start, _extent(task, start, signs)[1], signs != 0
    for stage in range(_CREEPING_STAGES):
        for pace in _PACES if stage else [1.0]:
            lower = np.where(touched, fences / pace, fences)
            fenced = _fenced(task, pieces, signs * lower)
            with suppress(UnsolvedError):
                pieces = resolve(fenced, pieces, _CREEPING_TOLERANCE, Damping.NONE, patient=False)
                break
        else:
            break
        fences, touched = lower, (_extent(task, pieces, signs)[0] < lower) & (signs != 0)
        if not touched.any():
            return pieces
    raise UnsolvedError(causes.no_convergence(task, Iterate(task, pieces)), pieces)


def _fenced(task: Task, pieces: Pieces, fences: Array) -> Task:
    assert isinstance(task.equations, TextEquations)
    most = min(task.max_pieces, len(pieces) + _SPARE_PIECES)
    return replace(task, equations=task.equations.fenced(fences), max_pieces=most)


def _extent(task: Task, pieces: Pieces, signs: Array) -> tuple[Array, Array]:
    """The least and the largest height of each wall on its own side. The largest is positive."""
    heights = np.nan_to_num(signs[:, None] * _walls(task, pieces), posinf=0)
    return heights.min(axis=1), np.where(heights.max(axis=1) > 0, heights.max(axis=1), 1)


def _walls(task: Task, pieces: Pieces) -> Array:
    """The walls at all nodes, [wall, node]."""
    assert isinstance(task.equations, TextEquations)
    walls = task.equations.fences.walls.at(*pieces.at_nodes())
    return walls.reshape(len(walls), -1)


def _common_sign(values: Array) -> Array:
    return (values > 0).any(axis=1).astype(int) - (values < 0).any(axis=1)
