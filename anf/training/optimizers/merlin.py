"""The paper's protocol: a cycle of the four kinds of method that it takes from Merlin."""

import math
import warnings
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from anf.arrays import Array
from anf.training.objective import Objective
from anf.training.optimizers.optimizer import PAPER_EVALUATIONS, Descent, improving_rounds
from anf.training.optimizers.tolmin import factored_bfgs

# Evaluations per turn. These three methods gain little, and serve to leave a point where the line
# search is stuck, so the factored BFGS runs for as long as it can.
_PATTERN_TURN, _SIMPLEX_TURN, _DOGLEG_TURN = 1_000, 1_000, 200
# A cycle that gains less than this share of the loss has only stirred its round-off.
_LEAST_GAIN = 0.01
# A pattern step grows on success and turns round on failure, by Rosenbrock's factors.
_GROW, _TURN_ROUND = 3.0, -0.5


@dataclass(frozen=True)
class Merlin(Descent):
    name = "merlin"

    evaluations: int = PAPER_EVALUATIONS

    def minimise(self, objective: Objective) -> None:
        for _ in improving_rounds(objective, _LEAST_GAIN):
            factored_bfgs(objective)
            _dogleg_bfgs(objective)
            _pattern_search(objective)
            _simplex(objective)


def _probe_length(objective: Objective) -> float:
    """A move that changes the residuals by about their size, and at most 0.1."""
    return min(0.1, math.sqrt(objective.best_loss))


def _pattern_search(objective: Objective) -> None:
    """Alternating variables, each with a step of its own."""
    steps = np.full(len(objective.best), _probe_length(objective))
    for turn in range(_PATTERN_TURN):
        index, before = turn % len(steps), objective.best_loss
        trial = objective.best.copy()
        trial[index] += steps[index]
        steps[index] *= _GROW if objective.loss(trial) < before else _TURN_ROUND


def _simplex(objective: Objective) -> None:
    size = len(objective.best)
    corners = objective.best + _probe_length(objective) * np.eye(size + 1, size)
    options = {"maxfev": _SIMPLEX_TURN, "initial_simplex": corners, "xatol": 0, "fatol": 0}
    optimize.minimize(objective.loss, objective.best, method="Nelder-Mead", options=options)


def _dogleg_bfgs(objective: Objective) -> None:
    """SciPy's dogleg trust region, on a BFGS approximation of the Hessian."""
    hessian = optimize.BFGS(min_curvature=0.0)
    hessian.initialize(len(objective.best), "hess")
    visited: list[tuple[Array, Array]] = []

    def approximate(point: Array) -> Array:
        gradient = objective.gradient(point)
        if visited:
            earlier_point, earlier_gradient = visited.pop()
            hessian.update(point - earlier_point, gradient - earlier_gradient)
        visited.append((point.copy(), gradient))
        return hessian.get_matrix()

    radius = _probe_length(objective)
    options = {"maxiter": _DOGLEG_TURN, "gtol": 0, "initial_trust_radius": radius}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if radius:
            optimize.minimize(
                objective.loss_and_gradient,
                objective.best,
                method="dogleg",
                jac=True,
                hess=approximate,
                options=options,
            )
