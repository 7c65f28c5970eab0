"""From a start to an answer: resolve, estimate, and cut further until the gate admits it."""

import numpy as np

from anf.solving.checks import causes
from anf.solving.checks.defects import polished
from anf.solving.checks.estimate import Estimate, estimate_error
from anf.solving.checks.gate import admits, where_undefined
from anf.solving.newton.iteration import Damping
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.resolution import cut, resolve
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import LEAST_TRUNCATION, Task

# Estimates in a row that may fail to halve the error.
_STALLS = 3
# A nonlinear problem is called singular only on a solution resolved to this.
_SURE_TRUNCATION = 1e-13
# Unknowns that all shrink by this factor have become the trivial solution.
_VANISHED = 1e-10


def refine(
    task: Task, pieces: Pieces, rule: Damping = Damping.MONOTONE, *, patient: bool = True
) -> tuple[Pieces, Estimate]:
    """The answer and its estimate. Raises `UnsolvedError` once cutting stops lowering that."""
    tolerance, least_excess, stalls = task.first_tolerance, np.inf, 0
    start, singular = pieces, None
    while True:
        try:
            pieces = resolve(task, pieces, tolerance, rule, patient=patient)
        except UnsolvedError as failure:
            # On a singular problem, Newton's method cannot settle as closely as was asked.
            raise singular or failure from None
        pieces = polished(task, pieces)
        if task.problem.parameters and _is_trivial(task, start, pieces):
            raise UnsolvedError(causes.trivial(), pieces)
        estimate = estimate_error(task, pieces)
        if admits(task, pieces, estimate):
            return pieces, estimate
        if estimate.is_singular and not task.is_linear and tolerance > _SURE_TRUNCATION:
            # The error of a rough solution can pin down what the true equations leave free.
            singular = UnsolvedError(causes.inaccurate(task, pieces, estimate), pieces, final=True)
            tolerance = max(1e-3 * tolerance, LEAST_TRUNCATION)
            continue
        excess = estimate.excess(estimate.errors, task.tol) + (estimate.unsettled is not None)
        stalls = 0 if excess < least_excess / 2 else stalls + 1
        least_excess = min(excess, least_excess)
        # One more round rules out that a coarse mesh alone made the problem look hopeless.
        hopeless = estimate.is_singular or estimate.excess(estimate.noise, task.tol) > 100
        if stalls > (0 if hopeless else _STALLS):
            if (cause := where_undefined(task, pieces, estimate)) is not None:
                raise UnsolvedError(cause, pieces)
            cause = causes.inaccurate(task, pieces, estimate)
            raise UnsolvedError(
                cause, pieces, final=task.is_linear or estimate.is_singular or not hopeless
            )
        worst = estimate.local >= estimate.local.max() / max(100, min(excess, 1e6))
        worst &= 2 * np.abs(pieces.halves) > 2 * task.narrowest(pieces.knots[1:])
        pieces = pieces.on(cut(task, pieces, 1 + worst * np.where(worst.sum() < 3, 3, 1)))


def _is_trivial(task: Task, start: Pieces, pieces: Pieces) -> bool:
    """Whether the unknowns have vanished, as the conditions allow."""
    basis, conditions = task.basis, task.conditions
    if not (pieces.magnitudes <= _VANISHED * start.magnitudes)[: basis.unknowns].all():
        return False
    places = Places.of(conditions, pieces.knots)
    at_zero = places.read(pieces.ends) * (basis.owners[places.slots] >= basis.unknowns)
    misses, partials = conditions.linearise(at_zero)
    return not (np.abs(misses) > _VANISHED * np.abs(partials) @ np.abs(at_zero)).any()
