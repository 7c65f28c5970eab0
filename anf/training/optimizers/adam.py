"""Torch's Adam, on the whole grid at once."""

import math
from dataclasses import dataclass

import torch

from anf.errors import ProblemError
from anf.training.objective import Objective
from anf.training.optimizers.optimizer import Descent


@dataclass(frozen=True)
class Adam(Descent):
    name = "adam"
    usual_gradient = "autograd"

    evaluations: int = 20_000
    learning_rate: float = 1e-3

    def __post_init__(self) -> None:
        super().__post_init__()
        rate = self.learning_rate
        if not isinstance(rate, int | float) or not 0 < rate < math.inf:
            raise ProblemError(f"optimizer.learning_rate must be a positive number, not {rate!r}.")

    def minimise(self, objective: Objective) -> None:
        adam = torch.optim.Adam(objective.parameters, lr=self.learning_rate)
        for _ in range(self.evaluations):
            if math.isinf(objective.closure()):
                raise FloatingPointError("the loss is not finite")
            adam.step()
