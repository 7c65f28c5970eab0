"""Dense BFGS with a Wolfe line search, from SciPy's parts.

`scipy.optimize.minimize` updates its matrix by two matrix products, which at 360 parameters costs
ten evaluations of the loss. `scipy.optimize.BFGS` makes the same update with rank-one operations.
"""

import math
import warnings
from dataclasses import dataclass

from scipy import optimize

from anf.training.objective import Objective
from anf.training.optimizers.optimizer import PAPER_EVALUATIONS, Descent


@dataclass(frozen=True)
class Bfgs(Descent):
    name = "bfgs"

    evaluations: int = PAPER_EVALUATIONS

    def minimise(self, objective: Objective) -> None:
        """Start afresh whenever the line search fails, for as long as that helps."""
        before = math.inf
        objective.loss(objective.best)
        while objective.best_loss < before:
            before = objective.best_loss
            line_search_bfgs(objective, self.evaluations)


def line_search_bfgs(objective: Objective, evaluations: int) -> None:
    """Descend from the best point until the line search fails or the evaluations are spent."""
    stop = objective.evaluations + evaluations
    point = objective.best
    loss, gradient = objective.loss_and_gradient(point)
    inverse = optimize.BFGS(min_curvature=0.0)
    inverse.initialize(len(point), "inv_hess")
    # SciPy's own way to make the first trial step about one unit long.
    earlier_loss: float | None = loss + math.hypot(*gradient) / 2
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        while objective.evaluations < stop:
            direction = -inverse.dot(gradient)
            length = optimize.line_search(
                lambda trial: objective.loss_and_gradient(trial)[0],
                objective.gradient,
                point,
                direction,
                gradient,
                loss,
                earlier_loss,
            )[0]
            if not length:
                return
            point, earlier_gradient, earlier_loss = point + length * direction, gradient, None
            loss, gradient = objective.loss_and_gradient(point)
            inverse.update(length * direction, gradient - earlier_gradient)
