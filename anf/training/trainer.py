"""The one trainer: any form, on any grid, by any optimizer."""

import math
import time
from dataclasses import dataclass

import numpy as np

from anf.arrays import Array
from anf.errors import SolveError, require_count
from anf.forms.recipe import Trial
from anf.problems.problem import Problem
from anf.threads import one_blas_thread
from anf.training.collocation import Collocation
from anf.training.history import Entry, History
from anf.training.neuron_space import slots_of
from anf.training.optimizers.optimizer import Optimizer

MAX_SEED = 2**63 - 1


class DivergedError(SolveError):
    def __init__(self, history: list[Entry]) -> None:
        super().__init__(
            "Training diverged: the loss is not finite. Check that the equation is defined at "
            "every grid point, or try a guess, another seed or a smaller learning rate."
        )
        self.history = history


@dataclass(frozen=True)
class Training:
    loss: float
    evaluations: int
    # Processor time, which other work on the machine does not inflate.
    seconds: float
    history: list[Entry]
    interrupted: bool = False


def train(
    trial: Trial,
    problem: Problem,
    grid: Array,
    optimizer: Optimizer,
    seed: int,
    *,
    show_progress: bool = True,
    catch_interrupt: bool = False,
) -> Training:
    """Train the trial in place, going on from its weights unless it is blank.

    Ctrl-C leaves the best weights so far, and with `catch_interrupt` ends only the training.
    Raises `SolveError` if training diverges.
    """
    generator = np.random.default_rng(require_count("seed", seed, 0, MAX_SEED))
    collocation = Collocation(problem, grid, trial.penalty)
    history = History(optimizer.name, optimizer.evaluations, enabled=show_progress)
    interrupted = False
    with one_blas_thread(), np.errstate(all="ignore"), history:
        started = time.process_time()
        try:
            evaluations = optimizer.train(trial, collocation, generator, history)
        except FloatingPointError:
            raise DivergedError(history.entries) from None
        except KeyboardInterrupt:
            if not catch_interrupt or not history.entries:
                raise
            evaluations, interrupted = history.evaluations, True
        seconds = time.process_time() - started
        loss = collocation.linearise(slots_of(trial, collocation.points)).loss
    if not math.isfinite(loss):
        raise DivergedError(history.entries)
    return Training(loss, evaluations, seconds, history.entries, interrupted)
