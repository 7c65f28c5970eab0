"""From a solution of the rewritten problem to one of the problem as the user stated it."""

import math
from dataclasses import replace

import numpy as np

from anf.arrays import EPSILON, Array
from anf.errors import SolveError
from anf.problems.problem import Problem
from anf.solution.curve import Curve
from anf.solution.solution import Solution


def as_stated(problem: Problem, solution: Solution) -> Solution:
    """Without the helpers, and on the domain that was found if an end is free."""
    if not (problem.helpers or problem.free_ends):
        return solution
    curves = list(solution.curves.values())
    if problem.free_ends:
        ends, margin = _found_ends(problem, solution)
        curves = [_moved(curve, problem.domain, ends, margin) for curve in curves]
    count = len(curves) - problem.helpers
    stated = Solution(curves[:count], solution.parameters, solution.problem)
    stated.helpers = {curve.name: curve for curve in curves[count:]}
    stated.stats, stated.parameter_errors = solution.stats, solution.parameter_errors
    return stated


def _found_ends(problem: Problem, solution: Solution) -> tuple[Array, float]:
    """The ends, and the larger of their errors."""
    assert problem.free_ends is not None
    values = np.array([*solution.parameters.values()])
    ends = problem.free_ends.values.table(values, ())
    if not ends[0] < ends[1]:
        raise SolveError(
            f"The only solution found has the domain run backwards, from {ends[0]:g} to "
            f"{ends[1]:g}. Give other starting values, or a guess."
        )
    partials = np.abs(problem.free_ends.gradients.table(values, ())).reshape(2, -1)
    errors = np.where(partials > 0, partials * solution.parameter_errors, 0).sum(axis=1)
    return ends, float((errors + 2 * EPSILON * np.nan_to_num(np.abs(ends), posinf=0)).max())


def _moved(curve: Curve, start: tuple[float, float], ends: Array, margin: float) -> Curve:
    """An error in the ends shifts the curve, and so adds its slope times that."""
    form, anchor = curve.form, int(math.isinf(start[0]))
    rate = np.ptp(ends) / np.ptp(start) if np.isfinite(start).all() else 1.0
    knots = ends[anchor] + rate * (form.knots - start[anchor])
    knots[[0, -1]] = np.where(np.isfinite(ends), ends, knots[[0, -1]])
    scale = rate ** -np.arange(form.order)
    before = None if form.values_before is None else form.values_before * scale
    moved = replace(form, knots=knots, knot_values=form.knot_values * scale, values_before=before)
    steepest = np.abs(curve(curve.sample_points(), 1)).max() / rate
    result = Curve(
        curve.name, curve.variable, moved, float(curve.error_estimate + steepest * margin)
    )
    result.margin = margin
    return result
