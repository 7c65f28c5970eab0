"""Powell's factored BFGS, the method of his TOLMIN, as a torch optimizer."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

from anf.errors import ProblemError, require_count
from anf.training.inverse_hessian import InverseHessian
from anf.training.line_search import MOST_TRIALS, Sample, weak_wolfe

# The factor is a dense square matrix, and an update needs two more: 2.4 GB at this size.
MAX_WEIGHTS = 10_000
MOST_EVALUATIONS = 10**9
# A sum of squares cannot fall below 0, so a parabola's minimum is within a slope of twice the loss.
# Twice that again keeps the first trial where the line search can recover.
MOST_DESCENT = 4.0
# A step whose slope flattened by less than this share says too little about the curvature.
_LEAST_FLATTENING = 0.1


class Tolmin(torch.optim.Optimizer):
    """Dense BFGS that keeps converging on very ill-conditioned losses.

    Use it as `torch.optim.LBFGS`: `step(closure)` makes many iterations, and the closure clears
    the gradients, calls `backward` on the loss and returns it. The loss must be deterministic.
    The next `step` goes on with the curvature learnt so far, which is in `state_dict`.

    A step ends at its limits, or when no lower loss can be found even after forgetting the
    curvature. However it ends, Ctrl-C included, the parameters are the best that it evaluated.

    Args:
        params: One group of parameters. Memory and the time of an iteration grow with the square
            of their number.
        max_eval: The most calls of the closure in one `step`.
        max_iter: The most iterations in one `step`, if that is to be limited too.
    """

    def __init__(
        self, params: Iterable[Any], max_eval: int = 1_000, max_iter: int | None = None
    ) -> None:
        require_count("max_eval", max_eval, 2, MOST_EVALUATIONS)
        if max_iter is not None:
            require_count("max_iter", max_iter, 1, MOST_EVALUATIONS)
        super().__init__(params, {"max_eval": max_eval, "max_iter": max_iter})
        self._trained()

    def _trained(self) -> list[Tensor]:
        if len(self.param_groups) != 1:
            raise ProblemError("Tolmin takes one group of parameters.")
        trained = [weight for weight in self.param_groups[0]["params"] if weight.requires_grad]
        if any(weight.is_complex() for weight in trained):
            raise ProblemError("Tolmin takes real parameters, not complex ones.")
        count = sum(weight.numel() for weight in trained)
        require_count("The number of weights that Tolmin trains", count, 1, MAX_WEIGHTS)
        return trained

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Returns the loss at the start, as `torch.optim.LBFGS` does."""
        if closure is None:
            raise ProblemError("Tolmin.step needs a closure that returns the loss.")
        group = self.param_groups[0]
        state = self.state[group["params"][0]]
        walk = _Walk(self._trained(), closure)
        hessian = InverseHessian.restored(state, walk.point)
        try:
            _descend(walk, hessian, state, group["max_eval"], group["max_iter"] or math.inf)
        finally:
            walk.end_at_best()
            state.update(hessian.state(), func_evals=state.get("func_evals", 0) + walk.evaluations)
        return walk.first_answer


class _Walk:
    """The parameters as one vector: the current `point`, its `loss` and its `gradient`."""

    def __init__(self, weights: list[Tensor], closure: Callable[[], Any]) -> None:
        self._weights = weights
        self._sizes = [weight.numel() for weight in weights]
        self._closure = closure
        self.evaluations = 0
        self.point = torch.cat([weight.reshape(-1) for weight in weights])
        self._best, self._least = self.point, math.inf
        self.first_answer, self.loss, self.gradient = self._evaluate(self.point)
        if all(weight.grad is None for weight in weights) and math.isfinite(self.loss):
            raise ProblemError("No parameter got a gradient. Call backward() in the closure.")
        if not math.isfinite(self.loss + float(self.gradient.sum())):
            raise FloatingPointError("The loss or its gradient is not finite at the start.")

    def search(
        self, direction: Tensor, slope: float, length: float, trials: int
    ) -> tuple[Sample, float]:
        """Move to the result of `weak_wolfe` along the direction."""
        visited = {0.0: (self.point, self.gradient)}

        def sample(length: float) -> Sample:
            point = torch.add(self.point, direction, alpha=length)
            _, loss, gradient = self._evaluate(point)
            visited[length] = point, gradient
            slope = float(gradient @ direction)
            return Sample(length, loss if math.isfinite(loss + slope) else math.inf, slope)

        found, untried = weak_wolfe(sample, Sample(0.0, self.loss, slope), length, trials)
        self.loss, (self.point, self.gradient) = found.loss, visited[found.length]
        return found, untried

    def end_at_best(self) -> None:
        self._load(self._best)

    def _load(self, point: Tensor) -> None:
        for weight, part in zip(self._weights, point.split_with_sizes(self._sizes), strict=True):
            weight.copy_(part.view_as(weight))

    def _evaluate(self, point: Tensor) -> tuple[Any, float, Tensor]:
        self._load(point)
        with torch.enable_grad():
            answer = self._closure()
        if answer is None:
            raise ProblemError("The closure must return the loss.")
        self.evaluations += 1
        loss = float(answer)
        if -math.inf < loss < self._least:
            self._best, self._least = point, loss
        parts = [torch.zeros_like(w) if w.grad is None else w.grad for w in self._weights]
        return answer, loss, torch.cat([part.reshape(-1) for part in parts])


def _descend(
    walk: _Walk, hessian: InverseHessian, state: dict[str, Any], evaluations: int, iterations: float
) -> None:
    while walk.evaluations < evaluations and iterations > 0:
        iterations -= 1
        gradient = walk.gradient
        direction, components = hessian.direction(gradient)
        slope = -float(components @ components)
        trials = min(MOST_TRIALS, evaluations - walk.evaluations)
        found = Sample(0.0, walk.loss, slope)
        if -math.inf < slope < 0:
            length = min(1.0, MOST_DESCENT * walk.loss / -slope) if walk.loss > 0 else 1.0
            found, untried = walk.search(direction, slope, state.pop("untried", length), trials)
            if not found.length and trials < MOST_TRIALS:
                # Cut short by the budget, so the next step takes the search up again.
                state["untried"] = untried
                return
        if found.length:
            state["n_iter"] = state.get("n_iter", 0) + 1
            if found.slope - slope >= _LEAST_FLATTENING * -slope:
                hessian.update(found.length * direction, walk.gradient - gradient, components)
        elif hessian.is_identity:
            return
        else:
            hessian.forget()
