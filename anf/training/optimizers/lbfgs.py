"""Torch's L-BFGS with a strong Wolfe line search."""

from dataclasses import dataclass

import torch

from anf.errors import require_count
from anf.training.objective import Objective
from anf.training.optimizers.optimizer import Descent, improving_rounds

# Torch skips its curvature update when y.s <= 1e-10, whatever the scale of the loss. So each round
# rescales the loss to start at this value, and ends before the threshold can bite.
_SCALED_LOSS = 1e10
_ROUND = 2_000
_MOST_HISTORY = 10_000


@dataclass(frozen=True)
class Lbfgs(Descent):
    name = "lbfgs"
    usual_gradient = "autograd"

    evaluations: int = 10_000
    history: int = 50

    def __post_init__(self) -> None:
        super().__post_init__()
        require_count("optimizer.history", self.history, 1, _MOST_HISTORY)

    def minimise(self, objective: Objective) -> None:
        for loss in improving_rounds(objective):
            if loss == 0:
                return
            self._round(objective, _SCALED_LOSS / loss)

    def _round(self, objective: Objective, scale: float) -> None:
        def closure() -> float:
            # The line search interpolates between losses, so it needs a finite one.
            return min(objective.closure(scale), _SCALED_LOSS**2)

        objective.load(objective.best)
        torch.optim.LBFGS(
            objective.parameters,
            max_iter=_ROUND,
            history_size=self.history,
            tolerance_grad=0,
            tolerance_change=1e-15,  # a step this short is round-off in weights of order 1
            line_search_fn="strong_wolfe",
        ).step(closure)
