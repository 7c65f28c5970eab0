"""The one trainer: any form, on any grid, by any optimizer."""

import math
import time
from dataclasses import dataclass

import numpy as np
import torch

from anf.arrays import Array
from anf.errors import SolveError, require_count
from anf.forms.recipe import Trial
from anf.problems.problem import Problem
from anf.progress import Progress
from anf.threads import one_blas_thread
from anf.training.collocation import Collocation
from anf.training.optimizers.optimizer import Optimizer

MAX_SEED = 2**63 - 1


@dataclass(frozen=True)
class Training:
    loss: float
    evaluations: int
    # Processor time, which other work on the machine does not inflate.
    seconds: float


def slots_of(trial: Trial, x: Array) -> Array:
    with torch.no_grad():
        return trial(torch.tensor(x)).numpy()


def train(
    trial: Trial,
    problem: Problem,
    grid: Array,
    optimizer: Optimizer,
    seed: int,
    *,
    show_progress: bool = True,
) -> Training:
    """Train the trial in place. Raises `SolveError` if training diverges."""
    generator = np.random.default_rng(require_count("seed", seed, 0, MAX_SEED))
    collocation = Collocation(problem, grid, trial.penalty)
    progress = Progress(optimizer.name, optimizer.evaluations, enabled=show_progress)
    with one_blas_thread(), np.errstate(all="ignore"), progress:
        started = time.process_time()
        try:
            evaluations = optimizer.train(trial, collocation, generator, progress)
            seconds = time.process_time() - started
            loss = collocation.linearise(slots_of(trial, collocation.points)).loss
        except FloatingPointError:
            loss = math.inf
    if not math.isfinite(loss):
        raise SolveError(
            "Training diverged: the loss is not finite. Check that the equation is defined at "
            "every grid point, or try a guess, another seed or a smaller learning rate."
        )
    return Training(loss, evaluations, seconds)
