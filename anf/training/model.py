"""A trial solution together with its problem: what a training loop needs, as one module."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from anf.arrays import Array
from anf.errors import ProblemError, require_count
from anf.forms.own_network import flaw_of
from anf.forms.recipe import Trial
from anf.forms.tables import like
from anf.problems.problem import Problem
from anf.solution.assembly import solution_of
from anf.solution.curve import MAX_DERIVATIVE
from anf.solution.solution import Solution
from anf.tensors import independent_copy
from anf.training.deviation import SharpEstimate, sharp_estimate


class Model(nn.Module):
    """The unknowns of a problem as a differentiable function of x and of the weights.

    `x` is a flat tensor or a column. `forms[i].networks` holds the networks of unknown i.
    """

    def __init__(self, problem: Problem, trial: Trial) -> None:
        super().__init__()
        self.problem = problem
        self.trial = trial
        # The domains and conditions as built, which `.to` and `load_state_dict` may change.
        self._exact = [
            {name: buffer.clone() for name, buffer in form.named_buffers(recurse=False)}
            for form in trial.forms
        ]

    @property
    def forms(self) -> Any:
        return self.trial.forms

    def forward(self, x: Any, derivative: int = 0) -> Tensor:
        """The unknowns, or one derivative of them, [point, unknown]."""
        order, x = require_count("derivative", derivative, 0, MAX_DERIVATIVE), self._points(x)
        return torch.stack([form(x, order) for form in self.forms], dim=-1)

    def residuals(self, x: Any) -> Tensor:
        """What is left of each equation, [point, equation]."""
        x = self._points(x)
        flat = x.reshape(-1)
        residuals = self.problem.equations.on_tensors(flat, self.trial(flat))
        return residuals.T.reshape(*x.shape, len(residuals))

    def loss(self, x: Any) -> Tensor:
        """The mean squared residual. A penalty form adds zeta times its squared misses."""
        x = self._points(x).reshape(-1)
        if not len(x):
            raise ProblemError("The loss needs at least one point.")
        if not self.trial.penalty:
            return self.problem.equations.on_tensors(x, self.trial(x)).square().mean()
        conditions, count = self.problem.conditions, len(x)
        slots = self.trial(torch.cat([x, like([each.point for each in conditions.readings], x)]))
        read = [slots[each.slot, count + place] for place, each in enumerate(conditions.readings)]
        misses = conditions.on_tensors(torch.stack(read))
        residuals = self.problem.equations.on_tensors(x, slots[:, :count])
        return residuals.square().mean() + self.trial.penalty * misses.square().sum()

    @torch.inference_mode(False)
    def solution(self, estimate: bool = True) -> Solution:
        """A frozen copy in float64, whose `error_estimate` comes from the equation alone.

        The estimate is infinite if it cannot be trusted, or if `estimate` is false.
        """
        if not estimate:
            errors = [math.inf] * len(self.problem.names)
            return solution_of(self.problem, self._snapshot()[0].forms, errors)
        return self.assessed(self.trial.size // len(self.forms), np.array(self.problem.domain))[0]

    def assessed(self, points: int, x: Array) -> tuple[Solution, SharpEstimate]:
        """The solution and its sharp estimate at x, for a training on so many points."""
        trial, doubt = self._snapshot()
        sharp = sharp_estimate(trial, self.problem, points, x)
        if doubt:
            warnings.warn(f"The solution has no error estimate. {doubt}", stacklevel=3)
            sharp = replace(sharp, trusted=False)
        errors = np.where(sharp.trusted, sharp.errors, math.inf)
        return solution_of(self.problem, trial.forms, errors), sharp

    def _snapshot(self) -> tuple[Trial, str]:
        """A copy in float64, and what is wrong with it that its residuals would not show."""
        if self.forms[0].ends.is_meta:
            raise ProblemError("A model on the meta device has no weights to make a solution of.")
        trial, doubt = independent_copy(self.trial), ""
        trial.zero_grad()
        for form, exact, order in zip(trial.forms, self._exact, trial.orders, strict=True):
            pairs = [(getattr(form, name), numbers) for name, numbers in exact.items()]
            if all(_is_rounding(held, numbers) for held, numbers in pairs):
                for held, numbers in pairs:
                    held.copy_(numbers)
            else:
                doubt = "The model holds the domain or the conditions of another problem."
            for network in () if form.has_plain_networks else form.networks:
                doubt = flaw_of(network, order) or doubt
        return trial, doubt

    def _points(self, x: Any) -> Tensor:
        kind = self.forms[0].ends
        x = x.to(kind.dtype) if isinstance(x, Tensor) else like(np.array(x), kind)
        if x.shape[1:] not in ((), (1,)):
            raise ProblemError(f"x must be flat or one column, not of shape {list(x.shape)}.")
        return x[:, 0] if x.ndim == 2 else x


def _is_rounding(held: Tensor, exact: Tensor) -> bool:
    kinds = (torch.float64, torch.float32, torch.float16, torch.bfloat16)
    return any(torch.equal(held, exact.to(kind).double()) for kind in kinds)
