"""The finite intervals that stand for an infinite domain: a core, and a reach beyond it."""

import math

import numpy as np

from anf.arrays import EPSILON, Array
from anf.problems.problem import Problem
from anf.problems.sampling import landmarks

# Where nothing shows a scale, that of most textbook problems.
FIRST_REACH = 8.0
# Distances at which features and a guess's decay are looked for.
_FAR = 2.0 ** np.arange(-20, 51)


def core_of(problem: Problem) -> Array:
    """The least interval that holds every finite point that the problem names."""
    marks = [*problem.domain, *problem.breakpoints, *(r.point for r in problem.conditions.readings)]
    finite = [mark for mark in marks if math.isfinite(mark)] or [0.0]
    return np.array([min(finite), max(finite)])


def frame_of(core: Array, is_far: Array, distances: Array) -> Array:
    """The core's ends, and knots at `distances` [end, distance] beyond those that are far."""
    left, right = distances * is_far[:, None]
    return np.unique(np.concatenate([core[0] - left, core, core[1] + right]))


def first_reach(problem: Problem, core: Array, is_far: Array) -> float:
    """Beyond every jump and narrow feature of the equations, and beyond the guess's decay."""
    frame, terms = frame_of(core, is_far, _FAR), problem.equations.terms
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
    return max(reach, max(settled, default=FIRST_REACH))
