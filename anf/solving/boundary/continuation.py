"""Reaching a hard problem from an easy one, by weighting the highest derivatives.

With a large weight the equations say little more than that those derivatives vanish. Lowering it to
1 sharpens layers and strengthens nonlinear terms step by step, whatever the constants are called.
"""

import math
from dataclasses import replace

import numpy as np

from anf.solving.boundary.arclength import Weighted, round_folds
from anf.solving.checks import causes
from anf.solving.checks.estimate import estimate_error
from anf.solving.features.rates import local_rates
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.resolution import resolve
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# The place of a shock is so sensitive that a looser mesh on the way loses it.
_TOLERANCE = 1e-8
# Steps in the logarithm of the weight. One that must be shorter than the least has met a fold.
_FIRST_STEP, _LONGEST_STEP, _LEAST_STEP = 1.5, 3.0, 0.02
_STEPS = 120
# A stage may grow the mesh by this factor, plus this many pieces.
_GROWTH, _SPARE_PIECES = 6, 100
# If the first weight is still too low, it is raised by this factor, a few times.
_RAISE, _RAISES = 100.0, 4
# The last stage before a fold magnifies a change of the data some hundred times. Far more shows a
# solution that nothing holds in place.
_ADRIFT = 1e5
# A component with fewer e-folds across the interval is slow. No weight needs more decades.
_SLOW, _MOST_DECADES = 2.0, 40


def continue_to(task: Task, start: Pieces) -> Pieces:
    """A rough solution of the task's own problem."""

    def stage(level: float, pieces: Pieces) -> Pieces | None:
        equations = Weighted(task, math.exp(level))
        most = min(task.max_pieces, _GROWTH * len(pieces) + _SPARE_PIECES)
        try:
            return resolve(replace(task, equations=equations, max_pieces=most), pieces, _TOLERANCE)
        except UnsolvedError:
            return None

    level = _easy_level(task, start)
    for _ in range(_RAISES):
        if (pieces := stage(level, start)) is not None:
            break
        level += math.log(_RAISE)
    else:
        raise UnsolvedError(causes.no_convergence(task, Iterate(task, start)), start)
    step, path = _FIRST_STEP, [(math.exp(level), pieces)]
    for _ in range(_STEPS):
        step = min(step, level)
        following = stage(level - step, pieces)
        if following is not None:
            pieces, level, step = following, level - step, min(1.5 * step, _LONGEST_STEP)
            path = [path[-1], (math.exp(level), pieces)]
        elif (step := step / 3) < _LEAST_STEP:
            break
        if level == 0:
            return pieces
    own = task.problem.equations
    is_smooth = not (own.jumps or (own.terms and own.terms.moving_switches))
    if len(path) == 2 and is_smooth and not task.is_linear and (beyond := round_folds(task, path)):
        return beyond
    last = replace(task, equations=Weighted(task, math.exp(level)))
    is_adrift = estimate_error(last, pieces).amplification > _ADRIFT
    raise UnsolvedError((causes.adrift if is_adrift else causes.fold)(math.exp(-level)), pieces)


def _easy_level(task: Task, start: Pieces) -> float:
    """The least level, in steps of a factor 10, at which every component is slow."""
    partials = Iterate(task, start).linear.partials
    across = task.length / np.abs(start.halves)[:, None]
    for decades in range(1, _MOST_DECADES):
        partials[:, task.basis.highest] *= 10
        if (np.abs(local_rates(task.basis, partials, start.stretch)) * across).max() < _SLOW:
            return decades * math.log(10)
    return _MOST_DECADES * math.log(10)
