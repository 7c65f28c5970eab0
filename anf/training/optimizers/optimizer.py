"""What all optimizers share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from anf.errors import require_count
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.objective import BudgetSpentError, Objective

# The paper's budget.
PAPER_EVALUATIONS = 220_000
_MOST_EVALUATIONS = 10**9


@dataclass(frozen=True)
class Optimizer(ABC):
    name: ClassVar[str]

    evaluations: int

    def __post_init__(self) -> None:
        require_count("optimizer.evaluations", self.evaluations, 1, _MOST_EVALUATIONS)

    @abstractmethod
    def train(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
    ) -> int:
        """Set the trial's weights, and return the number of evaluations spent."""


@dataclass(frozen=True)
class Descent(Optimizer):
    """An optimizer that starts from random weights and sees only the loss and its gradient."""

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
        trial.randomise(generator)
        objective = Objective(trial, collocation, self.evaluations, progress)
        with suppress(BudgetSpentError):
            self.minimise(objective)
        objective.load(objective.best)
        return objective.evaluations


def improving_rounds(objective: Objective) -> Iterator[float]:
    """The best loss at the start of each round, until a round fails to lower it."""
    before = math.inf
    objective.loss(objective.best)
    while objective.best_loss < before:
        before = objective.best_loss
        yield before
