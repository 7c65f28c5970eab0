"""The polynomials that continue a solution from its end knots to infinity."""

import math

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.conditions import Reading
from anf.problems.problem import Problem
from anf.solution.assembly import slots_at
from anf.solution.solution import Solution
from anf.solving.finite import Answer

# An unknown grows if it changes by this share of its size over a quarter of the reach.
_GROWS = 0.05
# Multiples of the reach at which a tail is put into the equations.
_FURTHER = 2.0 ** np.arange(51)


def tails_of(answer: Answer, is_far: Array, reach: float) -> list[list[Array]]:
    """Per unknown and end: the Taylor polynomial there, of the degree with which the unknown grows.

    The degree is read from values well inside, as the end itself may carry a thin layer.
    """
    pieces = answer.pieces
    tails = [[np.zeros(0), np.zeros(0)] for _ in answer.problem.names]
    for side in np.flatnonzero(is_far):
        end = np.sort(pieces.knots[[0, -1]])[side]
        at_end = answer.knot_values()[:, np.flatnonzero(pieces.knots == end)[0]]
        inside = pieces.at(end + (1 - 2 * side) * reach * np.array([7 / 8, 3 / 4, 1 / 2]))
        for unknown, own in enumerate(answer.problem.slots):
            nearer, further = np.abs(np.diff(inside[own.start]))
            is_held = (
                Reading(own.start, answer.problem.domain[side])
                in answer.problem.conditions.readings
            )
            rise = np.diff(np.abs(inside[own.start]))[1]
            grows = rise > _GROWS * pieces.magnitudes[unknown] and not is_held
            degree = np.log2(further / (nearer + TINY)).round().clip(0, own.stop - own.start - 1)
            count = 1 + int(degree) if grows else 1
            tails[unknown][side] = at_end[own][:count] / [math.factorial(d) for d in range(count)]
    return tails


def pull_on_tails(
    problem: Problem,
    solution: Solution,
    frame: Array,
    is_far: Array,
    reach: float,
    magnitudes: Array,
) -> Array:
    """How far the equations would pull each unknown off its tail, further out."""
    distances = reach * _FURTHER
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
