"""What a descent optimizer sees of a model: the loss and its gradient, within a budget."""

import math

import numpy as np
import torch
from torch import Tensor

from anf.arrays import Array
from anf.errors import ProblemError
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.tensors import as_array
from anf.training.collocation import Collocation
from anf.training.gradient import ClosedFormGradient
from anf.training.model import Model

GRADIENTS = ("auto", "autograd", "closed_form")


class BudgetSpentError(Exception):
    """Ends an optimizer from inside its next evaluation."""


class Objective:
    """Counts the evaluations, and remembers the best weights as the flat array `best`.

    A torch optimizer steps `parameters` with `closure`. Any other calls `loss`, `gradient` or
    `loss_and_gradient` on flat arrays. One evaluation is one loss, with its gradient or without.
    A loss or a gradient that is not finite is reported as an infinite loss with a zero gradient.

    `gradient` is "autograd", "closed_form", or "auto" for the closed form where there is one.
    """

    def __init__(
        self,
        trial: Trial,
        collocation: Collocation,
        budget: int,
        progress: Progress,
        gradient: str = "auto",
    ) -> None:
        self._model = Model(collocation.problem, trial)
        self._grid = torch.tensor(collocation.grid)
        self._weights = [weight for weight in trial.parameters() if weight.requires_grad]
        self._budget = budget
        self._progress = progress
        self._last: tuple[bytes, float, Array] | None = None
        self.evaluations = 0
        self.best, self.best_loss = _flat(self._weights), math.inf

        has_closed_form = len(self.best) == trial.size and all(
            form.has_sigmoid_layers for form in trial.forms
        )
        if gradient == "closed_form" and not has_closed_form:
            raise ProblemError(
                "The gradient has a closed form only for networks of one sigmoid layer. "
                "Choose gradient=autograd."
            )
        self._closed_form = None
        self.parameters: list[Tensor] = list(self._weights)
        if has_closed_form and gradient != "autograd":
            self._closed_form = ClosedFormGradient(trial, collocation)
            # One tensor spares the optimizer a loop over many small ones.
            self.parameters = [torch.tensor(self.best, requires_grad=True)]

    def closure(self, scale: float = 1.0) -> float:
        """`scale` times the loss at `parameters`, whose `.grad` it sets to match."""
        self._spend()
        if self._closed_form:
            point = self.parameters[0].detach().numpy()
            loss, gradient = self._closed_form(point, True)
            self.parameters[0].grad = torch.from_numpy(gradient * scale)
        else:
            point = _flat(self._weights)
            loss, gradient = self._backward(scale)
        loss = self._record(point, loss, gradient)
        if math.isinf(loss):
            for parameter in self.parameters:
                parameter.grad = torch.zeros_like(parameter)
        return loss * scale

    def loss(self, point: Array) -> float:
        return self._at(point, with_gradient=False)[0]

    def loss_and_gradient(self, point: Array) -> tuple[float, Array]:
        # Line searches ask for the loss and the gradient at one point in separate calls.
        if self._last is None or self._last[0] != point.tobytes():
            self._last = (point.tobytes(), *self._at(point, with_gradient=True))
        return self._last[1], self._last[2].copy()

    def gradient(self, point: Array) -> Array:
        return self.loss_and_gradient(point)[1]

    @torch.no_grad()
    def load(self, point: Array) -> None:
        """Set the model's weights, and `parameters`."""
        for tensors in (self._weights, self.parameters)[: 2 if self._closed_form else 1]:
            parts = torch.tensor(point).split([tensor.numel() for tensor in tensors])
            for tensor, part in zip(tensors, parts, strict=True):
                tensor.copy_(part.view_as(tensor))

    def autograd(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        """The loss and gradient through the model's modules. This spends no evaluation."""
        self.load(point)
        if with_gradient:
            return self._backward(1.0)
        with torch.no_grad():
            return float(self._model.loss(self._grid)), np.zeros(0)

    @torch.enable_grad()
    def _backward(self, scale: float) -> tuple[float, Array]:
        for weight in self._weights:
            weight.grad = None
        loss = self._model.loss(self._grid)
        (loss * scale).backward()
        parts = [torch.zeros_like(w) if w.grad is None else w.grad for w in self._weights]
        return loss.item(), _flat(parts)

    def _at(self, point: Array, with_gradient: bool) -> tuple[float, Array]:
        self._spend()
        loss, gradient = (self._closed_form or self.autograd)(point, with_gradient)
        loss = self._record(point, loss, gradient)
        return loss, gradient if math.isfinite(loss) else np.zeros(len(point))

    def _spend(self) -> None:
        if self.evaluations >= self._budget:
            raise BudgetSpentError
        self.evaluations += 1

    def _record(self, point: Array, loss: float, gradient: Array) -> float:
        if not math.isfinite(loss + gradient.sum()):
            loss = math.inf
        if loss < self.best_loss:
            self.best, self.best_loss = point.copy(), loss
        self._progress.report(self.evaluations, loss)
        return loss


def _flat(tensors: list[Tensor] | list[torch.nn.Parameter]) -> Array:
    with torch.no_grad():
        return as_array(torch.cat([tensor.reshape(-1) for tensor in tensors]))
