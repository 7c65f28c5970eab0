"""What all optimizers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from anf.errors import ProblemError, require_choice, require_count
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.first_weights import draw_weights
from anf.training.model import Model
from anf.training.objective import GRADIENTS, BudgetSpentError, Objective
from anf.training.tolmin import MOST_EVALUATIONS

# The paper's budget.
PAPER_EVALUATIONS = 220_000


@dataclass(frozen=True)
class Optimizer(ABC):
    name: ClassVar[str]

    evaluations: int

    def __post_init__(self) -> None:
        require_count("optimizer.evaluations", self.evaluations, 1, MOST_EVALUATIONS)

    @property
    def searches_its_start(self) -> bool:
        """Whether it does better from a blank trial than from random weights."""
        return False

    def with_gradient(self, gradient: str) -> "Optimizer":
        """This optimizer, taking its gradients in one of the ways of `GRADIENTS`."""
        require_choice("gradient", gradient, GRADIENTS)
        if gradient == "autograd":
            raise ProblemError(
                f"{self.name} does not use autograd. Choose gradient=auto, or another optimizer "
                "such as tolmin or lbfgs."
            )
        return self

    @abstractmethod
    def train(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
    ) -> int:
        """Go on from the trial's weights, or make a start if it is blank.

        Returns the number of evaluations spent. However it ends, the trial has the best weights.
        """


@dataclass(frozen=True)
class Descent(Optimizer):
    """An optimizer that sees only the loss and its gradient."""

    # What the gradient "auto" stands for. `Objective` reads it as the closed form if there is one.
    usual_gradient: ClassVar[str] = "auto"

    gradient: str = field(default="auto", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("gradient", self.gradient, GRADIENTS)

    def with_gradient(self, gradient: str) -> Optimizer:
        return self if gradient == "auto" else replace(self, gradient=gradient)

    @abstractmethod
    def minimise(self, objective: Objective) -> None:
        """Evaluate the objective, which remembers its best point and ends the run at its budget."""

    def train(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
    ) -> int:
        if trial.is_blank:
            draw_weights(Model(collocation.problem, trial), generator)
        gradient = self.usual_gradient if self.gradient == "auto" else self.gradient
        objective = Objective(trial, collocation, self.evaluations, progress, gradient)
        try:
            with suppress(BudgetSpentError):
                self.minimise(objective)
        finally:
            objective.load(objective.best)
        return objective.evaluations


def improving_rounds(objective: Objective, least_gain: float = 0.0) -> Iterator[float]:
    """The best loss at the start of each round, until a round lowers it by no more than a share."""
    before = math.inf
    objective.loss(objective.best)
    while objective.best_loss < (1 - least_gain) * before:
        before = objective.best_loss
        yield before
