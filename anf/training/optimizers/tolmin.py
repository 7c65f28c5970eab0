"""Powell's factored BFGS alone, which is the workhorse of the paper's protocol."""

from dataclasses import dataclass

from anf.training import tolmin
from anf.training.objective import Objective
from anf.training.optimizers.optimizer import PAPER_EVALUATIONS, Descent


@dataclass(frozen=True)
class Tolmin(Descent):
    name = "tolmin"

    evaluations: int = PAPER_EVALUATIONS

    def minimise(self, objective: Objective) -> None:
        factored_bfgs(objective)


def factored_bfgs(objective: Objective) -> None:
    """Descend from the best point until no lower loss can be found."""
    objective.load(objective.best)
    tolmin.Tolmin(objective.parameters, tolmin.MOST_EVALUATIONS).step(objective.closure)
