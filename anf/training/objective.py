"""The loss as a function of one flat vector of weights, with a budget of evaluations."""

import math

import numpy as np
import torch
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from anf.arrays import Array
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.gradient import ClosedFormGradient


class BudgetSpentError(Exception):
    """Ends an optimizer from inside its next evaluation."""


class Objective:
    """One evaluation is the loss at one point, with its gradient or without."""

    def __init__(
        self, trial: Trial, collocation: Collocation, budget: int, progress: Progress
    ) -> None:
        self._trial = trial
        self._collocation = collocation
        self._budget = budget
        self._progress = progress
        has_closed_form = all(form.has_sigmoid_layers for form in trial.forms)
        self._evaluate = (
            ClosedFormGradient(trial, collocation) if has_closed_form else self.autograd
        )
        self._last: tuple[bytes, float, Array] | None = None
        self.evaluations = 0
        self.best: Array = parameters_to_vector(trial.parameters()).detach().numpy()
        self.best_loss = math.inf

    def loss(self, point: Array) -> float:
        return self._count(point, with_gradient=False)[0]

    def loss_and_gradient(self, point: Array) -> tuple[float, Array]:
        # Line searches ask for the loss and the gradient at one point in separate calls.
        if self._last is None or self._last[0] != point.tobytes():
            self._last = (point.tobytes(), *self._count(point, with_gradient=True))
        return self._last[1], self._last[2].copy()

    def gradient(self, point: Array) -> Array:
        return self.loss_and_gradient(point)[1]

    def load(self, point: Array) -> None:
        vector_to_parameters(torch.tensor(point), self._trial.parameters())

    def autograd(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        """The definition, for any network."""
        self.load(point)
        with torch.set_grad_enabled(with_gradient):
            slots = self._trial(torch.tensor(self._collocation.points))
        linearisation = self._collocation.linearise(slots.detach().numpy())
        if not with_gradient:
            return linearisation.loss, np.zeros(0)
        adjoint = torch.tensor(linearisation.slot_gradient())
        parts = torch.autograd.grad(slots, list(self._trial.parameters()), adjoint)
        return linearisation.loss, torch.cat([part.reshape(-1) for part in parts]).numpy()

    def _count(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        if self.evaluations >= self._budget:
            raise BudgetSpentError
        self.evaluations += 1
        loss, gradient = self._evaluate(point, with_gradient)
        if not (math.isfinite(loss) and np.isfinite(gradient).all()):
            return math.inf, np.zeros(len(point))
        if loss < self.best_loss:
            self.best, self.best_loss = point.copy(), loss
        self._progress.show(self.evaluations, f"loss {self.best_loss:.1e}")
        return loss, gradient
