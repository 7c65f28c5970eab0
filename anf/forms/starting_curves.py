"""Where Newton's method starts: the guess, or the simplest curves that meet the conditions."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.polynomial import Polynomial

from anf.arrays import TINY, Array
from anf.forms.tables import polynomial_table
from anf.numerics.newton import vector_root
from anf.problems.problem import Function, Problem

# Each further degree costs this much more, so the lowest degree that can meet a condition does.
_COST_PER_DEGREE = 30.0
# Degrees beyond the order, for conditions that lower ones cannot meet.
_SPARE_DEGREES = 3
# Nonlinear conditions, such as radiation, take a few Gauss-Newton steps.
_STEPS = 30
_SETTLED = 1e-10
# 1 - t^2/2, which is positive inside even where the conditions are zero.
_BUMP = np.array([1.0, 0.0, -0.5, 0.0, 0.0])


def starting_curves(problem: Problem, domain: tuple[float, float]) -> Iterator[list[Function]]:
    """One function per unknown, the most plausible first.

    The later ones keep away from zero, where terms such as 1/y or log(y) are not defined.
    """
    if problem.guess:
        yield _curves(problem, domain, 0 * _BUMP, problem.guess)
        return
    for level in (0.0, 1.0, -1.0):
        yield _curves(problem, domain, level * _BUMP, {})


def _curves(
    problem: Problem, domain: tuple[float, float], shape: Array, guess: Mapping[str, Function]
) -> list[Function]:
    """The polynomials that meet the conditions and are nearest to the quartic `shape`."""
    if len(guess) == len(problem.names):
        return [guess[name] for name in problem.names]
    terms = max(max(problem.orders) + _SPARE_DEGREES, len(_BUMP))
    unknowns = len(problem.names)
    readings = problem.conditions.readings
    stretch = 2 / (domain[1] - domain[0])
    points = (np.clip([reading.point for reading in readings], *domain) - domain[0]) * stretch - 1
    table = polynomial_table(points, np.eye(terms), max(problem.orders))
    reads, fixed = np.zeros((len(readings), unknowns, terms)), np.zeros(len(readings))
    for row, reading in enumerate(readings):
        owner, order = (
            problem.layout.owners[reading.slot],
            int(problem.layout.derivatives[reading.slot]),
        )
        if owner < unknowns:
            reads[row, owner] = table[order, row] * stretch**order
        else:
            fixed[row] = list(problem.parameters.values())[owner - unknowns]
    coefficients = np.zeros((unknowns, terms))
    coefficients[:, :5] = shape
    coefficients = _meet(problem, reads.reshape(len(readings), -1), fixed, coefficients)
    pairs = zip(problem.names, coefficients, strict=True)
    return [guess.get(name) or Polynomial(row, domain) for name, row in pairs]


def _meet(problem: Problem, reads: Array, fixed: Array, coefficients: Array) -> Array:
    ease = np.tile(_COST_PER_DEGREE ** -np.arange(float(coefficients.shape[1])), len(coefficients))

    def step_at(flat: Array) -> Array | None:
        misses, partials = problem.conditions.linearise(reads @ flat + fixed)
        rows = partials @ reads * ease
        if not np.isfinite(rows).all() or not np.isfinite(misses).all():
            return None
        sizes = np.abs(rows).max(axis=1) + TINY
        return ease * np.linalg.lstsq(rows / sizes[:, None], -misses / sizes * rows.any(axis=1))[0]

    steps = 1 if problem.conditions.is_linear else _STEPS
    return vector_root(step_at, coefficients.ravel(), _SETTLED, steps)[0].reshape(
        coefficients.shape
    )
