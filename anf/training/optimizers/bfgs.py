"""Dense BFGS with a Wolfe line search, from SciPy's parts.

`scipy.optimize.minimize` updates its matrix by two matrix products, which at 360 parameters costs
ten evaluations of the loss. `scipy.optimize.BFGS` makes the same update with rank-one operations.
"""

import warnings
from dataclasses import dataclass

from scipy import optimize

from anf.training.objective import Objective
from anf.training.optimizers.optimizer import PAPER_EVALUATIONS, Descent, improving_rounds
from anf.training.tolmin import MOST_DESCENT

# BFGS corrects an inverse Hessian that is too large far sooner than one that is too small. SciPy's
# automatic scale, which suits the steepest direction, costs some five digits of MSD here.
_FIRST_INVERSE = 100.0
_DOUBLINGS = 20


@dataclass(frozen=True)
class Bfgs(Descent):
    name = "bfgs"

    evaluations: int = PAPER_EVALUATIONS

    def minimise(self, objective: Objective) -> None:
        """Start afresh whenever the line search fails, for as long as that helps."""
        for _ in improving_rounds(objective):
            line_search_bfgs(objective, self.evaluations)


def line_search_bfgs(objective: Objective, evaluations: int) -> None:
    """Descend from the best point until the line search fails or the evaluations are spent."""
    stop = objective.evaluations + evaluations
    point = objective.best
    loss, gradient = objective.loss_and_gradient(point)
    inverse = optimize.BFGS(min_curvature=0.0, init_scale=_FIRST_INVERSE)
    inverse.initialize(len(point), "inv_hess")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while objective.evaluations < stop:
            direction = -inverse.dot(gradient)
            descent = -gradient @ direction
            if not descent > 0:
                return
            direction *= min(1.0, MOST_DESCENT * loss / descent)
            length = optimize.line_search(
                lambda trial: objective.loss_and_gradient(trial)[0],
                objective.gradient,
                point,
                direction,
                gradient,
                loss,
                maxiter=_DOUBLINGS,
            )[0]
            if not length:
                return
            point, earlier_gradient = point + length * direction, gradient
            loss, gradient = objective.loss_and_gradient(point)
            inverse.update(length * direction, gradient - earlier_gradient)
