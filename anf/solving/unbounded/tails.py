"""The polynomials that continue a solution from its end knots to infinity."""

import math

import numpy as np

from anf.arrays import TINY, Array, Flags
from anf.solution.assembly import slots_at
from anf.solution.solution import Solution
from anf.solving.features.edges import linearise_at_edges
from anf.solving.features.rates import is_unstable
from anf.solving.finite.answer import Answer

# An unknown grows if it changes by this share of its size over a quarter of the reach.
_GROWS = 0.05
# An end is flat if the solution is constant over these shares of the reach, counted inwards.
_OUTER_SHARES = np.linspace(0, 0.5, 17)
# No power of x up to the tenth grows this much in one stage.
_SOARING = 1e7
# Multiples of the reach at which a tail is put into the equations.
_FURTHER = 2.0 ** np.arange(51)


def tails_of(answer: Answer, is_far: Array, reach: Array) -> list[list[Array]]:
    """Per unknown and end: the Taylor polynomial there, of the degree with which the unknown grows.

    The degree is read from values well inside, as the end itself may carry a thin layer.
    """
    pieces, problem = answer.pieces, answer.problem
    tails = [[np.zeros(0), np.zeros(0)] for _ in problem.names]
    for far_end in np.flatnonzero(is_far):
        end = np.sort(pieces.knots[[0, -1]])[far_end]
        at_end = answer.knot_values()[:, np.flatnonzero(pieces.knots == end)[0]]
        inside = pieces.at(
            end + (1 - 2 * far_end) * reach[far_end] * np.array([7 / 8, 3 / 4, 1 / 2])
        )
        for unknown, own in enumerate(problem.layout.of_unknown):
            nearer, further = np.abs(np.diff(inside[own.start]))
            is_held = (own.start, problem.domain[far_end]) in problem.conditions.readings
            rise = np.diff(np.abs(inside[own.start]))[1]
            grows = rise > _GROWS * pieces.magnitudes[unknown] and not is_held
            degree = np.log2(further / (nearer + TINY)).round().clip(0, own.stop - own.start - 1)
            count = 1 + int(degree) if grows else 1
            tails[unknown][far_end] = at_end[own][:count] / [
                math.factorial(d) for d in range(count)
            ]
    return tails


def is_walled_in(answer: Answer, reach: Array, growth: float, tol: float) -> Flags:
    """At each end, whether the solution has died away into coefficients that soar further out.

    Moving such an end by `growth` would change nothing, and might overflow.
    """
    pieces, problem = answer.pieces, answer.problem
    walled = np.zeros(2, dtype=bool)
    for far_end in np.flatnonzero(np.isinf(problem.domain)):
        end, outwards = np.sort(pieces.knots[[0, -1]])[far_end], (2 * far_end - 1) * reach[far_end]
        slots = pieces.at(end - outwards * _OUTER_SHARES)
        is_flat = np.ptp(slots[pieces.basis.values], axis=1) <= tol * pieces.magnitudes
        x = end + outwards * np.array([0, growth - 1])
        here, there = np.abs(problem.equations.linearise(x, slots[:, [0, 0]])[1]).max(axis=(0, 1))
        walled[far_end] = is_flat.all() and not there <= _SOARING * here
    return walled


def pull_on_tails(answer: Answer, solution: Solution, is_far: Flags, reach: Array) -> Array:
    """How far the equations would pull each unknown off its tails, further out."""
    ends = np.sort(answer.pieces.knots[[0, -1]])
    far_ends = np.flatnonzero(is_far)
    pull = max(
        _relative_pull(answer, solution, ends[far_end], (2 * far_end - 1) * reach[far_end])
        for far_end in far_ends
    )
    return np.nan_to_num(pull * answer.pieces.magnitudes, posinf=np.inf)


def _relative_pull(answer: Answer, solution: Solution, end: float, reach: float) -> float:
    problem, basis = answer.problem, answer.pieces.basis
    distances, terms = reach * _FURTHER, problem.equations.terms
    x = end + distances
    slots = slots_at(solution, problem, x)
    if terms and (moving := terms.moving_switches + terms.moving_curves):
        # An unknown that grows may yet carry the equations to a switch or a narrow feature.
        inner = terms.of_solution(terms.differences_inside(moving, periodic=False))
        from_end = np.append(end, x)
        signs = np.sign(inner.at(from_end, slots_at(solution, problem, from_end)))
        if (signs[:, 1:] * signs[:, :-1] < 0).any():
            return np.inf
    residuals, partials = linearise_at_edges(problem.equations, basis, x, slots, answer.errors)
    if basis.is_initial and residuals.any() and is_unstable(basis, partials, distances):
        return np.inf
    sizes = np.maximum(answer.pieces.magnitudes[:, None], np.abs(slots[basis.values]))
    natural = sizes[basis.owners] / np.abs(distances) ** basis.derivatives[:, None]
    stiffness = (np.abs(partials) * natural).sum(axis=1)
    return float(np.nan_to_num(np.abs(residuals) / (stiffness + TINY**2), posinf=0).max())
