"""Narrow functions of the solution, which can be placed only once there is a solution."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from anf.arrays import Array
from anf.problems.language.graph import Node
from anf.problems.language.terms import Terms
from anf.problems.sampling import last_terms, revealing_knots, sampled_knots
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.task import Task

# Within this share of the interval from a singular end, code shows mostly its own round-off.
_SINGULAR_MARGIN = 1e-4
# A function whose last Legendre terms have this share of its size is not resolved by the nodes.
_ROUGH = 1e-3


def knots_for_hidden_features(task: Task, pieces: Pieces) -> Array:
    """Knots that reveal narrow functions of the solution, if its own nodes may have missed one."""
    terms = task.problem.equations.terms
    if terms is None:
        return _hidden_in_code(task, pieces, partial(_bare_residuals, task, pieces))
    in_code = np.zeros(0)
    if terms.moving_code:
        code = terms.of_solution(terms.moving_code)
        in_code = _hidden_in_code(
            task, pieces, lambda x: code.at(x, pieces.at(x, wanted=code.reads[1:]))
        )
    return (
        np.append(in_code, _hidden_in_text(task, pieces, terms)) if terms.moving_curves else in_code
    )


def _hidden_in_text(task: Task, pieces: Pieces, terms: Terms) -> Array:
    values = terms.of_solution(terms.moving_curves).at(*pieces.at_nodes())
    smooth = last_terms(values, task.basis.nodes) < _ROUGH * np.abs(values).max(axis=2)
    rough = [curve for curve, row in zip(terms.moving_curves, smooth, strict=True) if not row.all()]
    if not rough:
        return np.zeros(0)

    def sampler(nodes: Sequence[Node]) -> Callable[[Array], Array]:
        program = terms.of_solution(nodes)

        def evaluate(at: Array) -> Array:
            # Where a solution undershoots the edge of a root, there is no feature.
            values = program.at(at, pieces.at(at, wanted=program.reads[1:]))
            return np.where(np.isnan(values) & ~np.isin(at, task.fixed), 0, values)

        return evaluate

    knots = np.sort(pieces.knots)
    return _if_hidden(revealing_knots(terms, rough, sampler, knots), knots)


def _bare_residuals(task: Task, pieces: Pieces, x: Array) -> Array:
    """With the solution's own highest derivatives, nothing but its error would be left."""
    slots = pieces.at(x)
    slots[task.basis.highest] = 0
    return task.equations.residual(x, slots)


def _hidden_in_code(task: Task, pieces: Pieces, code: Callable[[Array], Array]) -> Array:
    def evaluate(x: Array) -> Array:
        values = code(x)
        return np.where(np.isfinite(values), values, np.nan)

    knots = np.sort(pieces.knots)
    is_singular = np.isnan(evaluate(knots[[0, -1]]).sum(axis=0))
    margins = np.where(is_singular, _SINGULAR_MARGIN * task.length, 0)
    knots = np.unique(knots.clip(knots[0] + margins[0], knots[-1] - margins[1]))
    if len(knots) < 2:
        return np.zeros(0)
    return _if_hidden(sampled_knots(evaluate, knots, bool(margins.any())), knots)


def _if_hidden(revealing: Array, knots: Array) -> Array:
    # A piece that must be cut many times over has not seen its feature at all.
    cuts = np.diff(np.searchsorted(revealing, knots))
    return revealing if cuts.max() > 4 else np.zeros(0)
