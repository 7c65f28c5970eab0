"""A chain of optimizers, each going on from the best weights of the last."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from anf.errors import ProblemError, require_choice
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.optimizers.adam import Adam
from anf.training.optimizers.bfgs import Bfgs
from anf.training.optimizers.lbfgs import Lbfgs
from anf.training.optimizers.merlin import Merlin
from anf.training.optimizers.optimizer import Descent, Optimizer
from anf.training.optimizers.tolmin import Tolmin
from anf.training.optimizers.varpro import Varpro

_SHIPPED: dict[str, Optimizer] = {
    each.name: each for each in (Varpro(), Adam(), Lbfgs(), Bfgs(), Tolmin(), Merlin())
}


@dataclass(frozen=True)
class Stages(Optimizer):
    """`stages` lists optimizers, or the names of shipped ones.

    `evaluations` is the budget of all, which they share in proportion to their own budgets. By
    default it is the sum of those.
    """

    evaluations: int = None  # type: ignore[assignment]
    stages: Sequence[Optimizer] = (Adam(2_000), Lbfgs())

    def __post_init__(self) -> None:
        given: object = self.stages
        if isinstance(given, str | Mapping) or not isinstance(given, Iterable) or not given:
            raise ProblemError("optimizer.stages must be a list, such as [adam, tolmin].")
        object.__setattr__(self, "stages", tuple(map(_stage, given)))
        object.__setattr__(self, "name", "_".join(stage.name for stage in self.stages))
        if self.evaluations is None:
            object.__setattr__(self, "evaluations", sum(s.evaluations for s in self.stages))
        super().__post_init__()

    @property
    def searches_its_start(self) -> bool:
        return self.stages[0].searches_its_start

    def with_gradient(self, gradient: str) -> Optimizer:
        if not any(isinstance(stage, Descent | Stages) for stage in self.stages):
            return super().with_gradient(gradient)
        stages = [
            stage.with_gradient(gradient) if isinstance(stage, Descent | Stages) else stage
            for stage in self.stages
        ]
        return replace(self, stages=stages)

    def train(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
    ) -> int:
        sums = list(accumulate((stage.evaluations for stage in self.stages), initial=0))
        ends = [-(-self.evaluations * reached // sums[-1]) for reached in sums]
        spent = 0
        for stage, (start, end) in zip(self.stages, pairwise(ends), strict=True):
            if end > start:
                progress.begin(stage.name)
                share = replace(stage, evaluations=end - start)
                spent += share.train(trial, collocation, generator, progress)
        return spent


def _stage(stage: object) -> Optimizer:
    if isinstance(stage, Optimizer):
        return stage
    if not isinstance(stage, str):
        raise ProblemError("Each of optimizer.stages must be a name, or have a _target_.")
    require_choice("stage", stage, _SHIPPED)
    return _SHIPPED[stage]
