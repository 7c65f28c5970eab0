"""Autograd through a solve, by the implicit function theorem.

The coefficients c solve F(c, w) = 0, for constants and weights w. So the gradient of v.c in w is
that of -a.F(c, w) at fixed c, where J'a = v. A backward pass solves for a, once, and leaves F to
autograd, however many weights there are.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd import forward_ad

from anf.arrays import Array
from anf.errors import ProblemError
from anf.problems.conditions import TextConditions
from anf.problems.language.code_function import CodeFunction
from anf.problems.statement import Statement
from anf.solution.solution import Solution
from anf.solving.checks.estimate import estimate_error
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.assembly import factorised, matrix_of
from anf.solving.sensitivity.held import Sensitive, held_task, start_from
from anf.solving.sensitivity.reader import Reader
from anf.solving.settings import settings_for
from anf.solving.task.failure import UnsolvedError
from anf.tensors import as_array
from anf.threads import one_blas_thread

# The solution behind a gradient is resolved to the first, whatever the tolerance of its values, and
# its sensitivities to the second.
_TOLERANCE, _TRUNCATION = 1e-10, 1e-9
# The problem solved again must give the same solution, within so many times its estimate and this.
_SAME, _SAME_SHARE = 10.0, 1e-7


def attach_gradients(
    solution: Solution, statement: Statement, tensors: Mapping[str, Tensor]
) -> None:
    """Make the solution's values at tensors, and its parameters, differentiable."""
    if any(forward_ad.unpack_dual(each).tangent is not None for each in tensors.values()):
        raise ProblemError("A solve has gradients in backward mode only. Use jacrev or backward.")
    gradients = Gradients(solution, statement, tensors)
    for name in solution:
        solution[name].sensitivity = partial(gradients.of_values, name)
    solution.parameters = {
        name: gradients.of_parameter(place) + value  # type: ignore[misc]
        for place, (name, value) in enumerate(solution.parameters.items())
    }


class Gradients:
    """Its methods give tensors that are zero, and have the gradients of what they are added to."""

    def __init__(
        self, solution: Solution, statement: Statement, tensors: Mapping[str, Tensor]
    ) -> None:
        self._curves, self._numbers = solution.curves | solution.helpers, dict(solution.parameters)
        self._names = solution.names
        self._statement = replace(statement, parameters=self._numbers)
        # Copies, so that a later step of an optimizer leaves them as they were.
        self._constants = [
            each.clone().reshape(1).to("cpu", torch.float64) for each in tensors.values()
        ]
        self._held = {name: float(each.detach()) for name, each in tensors.items()}
        self._failure = ""
        self._first_defects: Array | None = None
        self._sensitive: Sensitive | None = None
        self._code: list[CodeFunction] = []
        try:
            self._sensitive = self._linearised()
        except ProblemError as error:
            self._failure = f"This solution has no gradient. {error}"
        except (UnsolvedError, np.linalg.LinAlgError):
            self._failure = (
                "This solution has no gradient: its linearised problem is not solved, as at a "
                "fold, a multiple eigenvalue, or a jump inside code."
            )
        self._first_defects = as_array(self._defects()).copy()

    def of_values(self, name: str, x: Tensor, order: int) -> Tensor:
        return _Implicit.apply(x, self._defects(), partial(self._pull_back, name), order)  # type: ignore[no-untyped-call]

    def of_parameter(self, place: int) -> Tensor:
        nowhere = torch.zeros((), dtype=torch.float64)
        return _Implicit.apply(nowhere, self._defects(), partial(self._pull_back, place), 0)  # type: ignore[no-untyped-call]

    def _linearised(self) -> Sensitive:
        problem = self._statement.with_held(self._held)[0]
        first, count = self._curves[self._names[0]], len(self._held)
        knots = first.form.panels()
        with settings_for(
            replace(problem, domain=(knots[0], knots[-1])), _TOLERANCE, None, False
        ) as settings:
            settings = replace(settings, max_pieces=settings.max_pieces + 4 * len(knots))
            task = held_task(problem, count, knots[[0, -1]], settings)
            values = np.array([*problem.parameters.values()])
            start = start_from(task, self._curves, knots, values)
            found = Sensitive.near(task, count, start, _TOLERANCE)
            found.require_continuous_code()
            self._code = [code for code in problem.code if code.carries_gradient()]
            found = found.resolved(_TOLERANCE, _TRUNCATION, any_forcing=bool(self._code))
            found = replace(found, iterate=Iterate(task, found.pieces))
            x, slots = found.pieces.at_nodes()
            if not np.isfinite(task.equations.linearise(x, slots)[1]).all():
                raise ProblemError("A derivative of its equations is infinite along it.")
            if not task.basis.is_initial and estimate_error(task, found.pieces).is_singular:
                raise ProblemError("It is not isolated, as at a fold or a multiple eigenvalue.")
        for name, slot in zip(self._names, task.basis.values, strict=False):
            known = self._curves[name](x)
            allowed = _SAME * self._curves[name].error_estimate + _SAME_SHARE * np.abs(known).max()
            if not np.abs(slots[slot] - known).max() <= allowed:
                raise ProblemError("It changes abruptly with the constants.")
        self._require_visible_code(found)
        return found

    def _require_visible_code(self, found: Sensitive) -> None:
        equations, conditions = found.task.equations, found.task.problem.conditions
        terms, jumps = equations.terms, equations.jumps
        assert terms is not None
        hidden = terms.code_in_switches() | (jumps.code if jumps else set())
        if not isinstance(conditions, TextConditions):
            hidden |= set(self._code)
        for code in (code for code in self._code if code.is_folded or code in hidden):
            raise ProblemError(
                f"Gradients do not reach {code.label} where it is called on constants, or inside a "
                "switch, a table, an impulse or an interface."
            )

    def _defects(self) -> Tensor:
        """F as a function of the weights and constants, in the rows that have any."""
        held = [-each for each in self._constants]
        if self._sensitive is None:
            # These only tie the result to autograd, so that a backward pass gets to the refusal.
            return torch.cat(
                [torch.zeros(1, dtype=torch.float64, requires_grad=True), *held, *self._weights()]
            )
        task, pieces = self._sensitive.task, self._sensitive.pieces
        parts = []
        if self._code:
            x, slots = pieces.at_nodes()
            inputs = torch.tensor(x.ravel()), torch.tensor(slots.reshape(len(slots), -1))
            readings = torch.tensor(self._sensitive.iterate.linear.places.read(pieces.ends))
            parts = [
                task.equations.on_tensors(*inputs).T.reshape(-1),
                task.problem.conditions.on_tensors(readings),
            ]
        return torch.cat([torch.zeros(0, dtype=torch.float64), *parts, *held])

    def _weights(self) -> list[Tensor]:
        given = (self._statement.functions or {}).values()
        modules = (each for each in given if isinstance(each, torch.nn.Module))
        return [
            weight.double().sum().reshape(1) for each in modules for weight in each.parameters()
        ]

    @cached_property
    def _factors(self) -> Any:
        assert self._sensitive is not None
        return factorised(matrix_of(self._sensitive.iterate.linear))

    def _pull_back(
        self, which: str | int, defects: Array, x: Array, order: int, weights: Array
    ) -> Array:
        """The gradient in the defects, of a weighted sum of values or of a parameter."""
        if not weights.any():
            return np.zeros(len(defects))
        if self._sensitive is None:
            raise RuntimeError(self._failure)
        if not np.allclose(defects, self._first_defects, rtol=0, atol=0, equal_nan=True):  # type: ignore[arg-type]
            raise RuntimeError(
                "The weights have changed since this solution was found. Solve again."
            )
        pieces, basis = self._sensitive.pieces, self._sensitive.task.basis
        first_parameter = len(basis.state) - len(pieces.parameters)
        if isinstance(which, int):
            partials = np.zeros(pieces.coefficients.shape)
            partials[0, first_parameter + which] = weights.sum()
        else:
            curve, own = self._curves[which], basis.of_unknown[self._names.index(which)]
            is_beyond = (x < pieces.knots[0]) | (x > pieces.knots[-1])
            grows = any(len(tail) > 1 for tail in curve.form.tails)
            if order >= own.stop - own.start or (grows and is_beyond.any()):
                raise RuntimeError(
                    "A solution has no gradient in derivatives above its order, nor beyond the "
                    "last knot of an unknown that grows towards infinity."
                )
            weights = weights * ~(is_beyond & (order > 0))
            partials = Reader(pieces, x).transposed(own.start + order, weights)
            if self._sensitive.task.problem.free_ends:
                shifts, stretch = self._sensitive.end_shifts(x)
                moved = (weights * curve(x, order + 1)) @ np.nan_to_num(shifts)
                partials[0, first_parameter : len(basis.state)] -= moved + order * stretch * (
                    weights @ curve(x, order)
                )
        with one_blas_thread():
            factors, rows = self._factors
            adjoint = -rows * factors.solve(partials.ravel(), "T")
        residuals = self._sensitive.iterate.defects.residuals.size * bool(self._code)
        return np.append(adjoint[:residuals], adjoint[len(adjoint) - (len(defects) - residuals) :])


class _Implicit(torch.autograd.Function):
    """Zero, with the gradient in the defects that `pull_back` gives. Its slope in x is the like."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, defects: Tensor, pull_back: Callable[..., Array], order: int
    ) -> Tensor:
        ctx.save_for_backward(x, defects)
        ctx.pull_back, ctx.order = pull_back, order
        return torch.zeros_like(x)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, Tensor, None, None]:
        x, defects = ctx.saved_tensors
        arrays = as_array(defects), as_array(x).ravel(), ctx.order, as_array(gradient).ravel()
        by_defects, by_x = torch.tensor(ctx.pull_back(*arrays)), None
        if torch.is_grad_enabled():
            by_defects = _FirstOrderOnly.apply(by_defects, defects, x, gradient)  # type: ignore[no-untyped-call]
            by_x = gradient * _Implicit.apply(x, defects, ctx.pull_back, ctx.order + 1)  # type: ignore[no-untyped-call]
        return by_x, by_defects, None, None


class _FirstOrderOnly(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, gradient: Tensor, *_: Tensor) -> Tensor:
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *_: Tensor) -> None:
        raise RuntimeError("A solve has no second derivatives in its constants and weights.")
