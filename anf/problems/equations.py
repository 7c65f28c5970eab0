"""The residual of a system of equations, and its partial derivatives in the slots."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from anf.arrays import Array
from anf.errors import REAL_ONLY, ProblemError
from anf.problems.fences import Fences
from anf.problems.jumps import Jumps
from anf.problems.language.graph import ON_UNKNOWNS, Graph, Node
from anf.problems.language.program import Program
from anf.problems.language.terms import Terms
from anf.problems.slots import SlotLayout

if TYPE_CHECKING:
    from torch import Tensor


class Equations(ABC):
    """F(x, slots) = 0, at every x. `slots` is [slot, *x.shape], in the order of `SlotLayout`."""

    is_linear = False
    # Whether they would be if the parameters were known.
    is_linear_in_unknowns = False
    # Whether x and the slots may be in extended precision.
    takes_extended = False
    # The parts of the text, for equations that have one.
    terms: Terms | None = None
    # Where there are impulses or interfaces, how the state jumps.
    jumps: Jumps | None = None

    @abstractmethod
    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        """The residuals [equation, *x.shape] and their partials [equation, slot, *x.shape]."""

    def residual(self, x: Array, slots: Array) -> Array:
        return self.linearise(x, slots)[0]

    def on_tensors(self, x: "Tensor", slots: "Tensor") -> "Tensor":
        """The residuals [equation, point] at a flat x, for autograd to differentiate."""
        raise NotImplementedError

    def rounding_effects(self, x: Array, slots: Array) -> Array | float:
        """How the residuals [equation, *x.shape, pattern] answer to the rounding of constants."""
        return 0.0

    def on_sides(self, sides: Array) -> "Equations":
        """These equations with each of `terms.moving_switches` held on one side, +1 or -1."""
        return self


class TextEquations(Equations):
    terms: Terms

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        slots: Sequence[Node],
        layout: SlotLayout,
        jumps: Jumps | None = None,
    ) -> None:
        self._layout, self.jumps = layout, jumps
        self._text = (graph, residuals, slots, [slots[place] for place in layout.highest])
        partials = [node for residual in residuals for node in graph.gradient(residual, slots)]
        inputs = [graph.variable, *slots]
        self._count = len(residuals)
        self._residuals = Program(graph, inputs, residuals)
        self._all = Program(graph, inputs, [*residuals, *partials])
        self.takes_extended = self._all.takes_extended
        self.terms = Terms(*self._text, jumps.switches if jumps else ())
        moving = self.terms.moving_switches
        self._held = Program(graph, [*inputs, *moving], [*residuals, *partials]) if moving else None
        self.is_linear = not moving and not any(graph.depends[n] & ON_UNKNOWNS for n in partials)
        own = slots[: layout.highest[-1] + 1]
        by_unknown = (n for k, n in enumerate(partials) if k % len(slots) < len(own))
        self.is_linear_in_unknowns = set(own).isdisjoint(graph.ancestry([*by_unknown, *moving]))
        self.is_linear &= jumps is None or jumps.is_linear

    def residual(self, x: Array, slots: Array) -> Array:
        return self._residuals.at(x, slots)

    def on_tensors(self, x: "Tensor", slots: "Tensor") -> "Tensor":
        from anf.problems.language.tensor_operations import run_on_tensors

        return run_on_tensors(self._for_autograd, [x, *slots])

    @cached_property
    def _for_autograd(self) -> Program:
        graph, residuals, slots, _ = self._text
        return Program(graph, [graph.variable, *slots], [*map(graph.shielded, residuals)])

    def linearise(self, x: Array, slots: Array, sides: Array | None = None) -> tuple[Array, Array]:
        if sides is None or self._held is None:
            rows = self._all.at(x, slots)
        else:
            rows = self._held.table((x, *slots, *sides), x.shape)
        return rows[: self._count], rows[self._count :].reshape(self._count, -1, *x.shape)

    def rounding_effects(self, x: Array, slots: Array) -> Array:
        return self._residuals.rounding_effects((x, *slots), x.shape)

    def on_sides(self, sides: Array) -> Equations:
        return _HeldEquations(self, sides) if len(sides) else self

    @cached_property
    def fences(self) -> Fences:
        return Fences(*self._text)

    def fenced(self, fences: Array) -> Equations:
        """See `Fences`. Their switches are smooth, so the result does not show them."""
        return _PlainEquations(TextEquations(*self.fences.at(fences), self._layout))


class _PlainEquations(Equations):
    def __init__(self, equations: Equations) -> None:
        self._equations = equations

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        return self._equations.linearise(x, slots)


class _HeldEquations(Equations):
    def __init__(self, equations: TextEquations, sides: Array) -> None:
        self._equations = equations
        self._sides = sides

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        residuals, partials = self._equations.linearise(x, slots, self._sides)
        # Past its switch, a term such as max(y, 0)^1.5 cannot be held.
        undefined = np.isnan(residuals).any(axis=0)
        if undefined.any():
            free = self._equations.linearise(x, slots)
            return np.where(undefined, free[0], residuals), np.where(undefined, free[1], partials)
        return residuals, partials


class FunctionEquations(Equations):
    """Equations given as a pointwise Python function of tensors.

    It is called as `function(x, *unknowns)`, where `unknowns[i][d]` is derivative d of unknown i,
    and returns one residual per unknown.
    """

    def __init__(self, function: Callable[..., Any], layout: SlotLayout) -> None:
        self.function = function
        self._heights = np.bincount(layout.owners).tolist()

    def on_tensors(self, x: "Tensor", slots: "Tensor") -> "Tensor":
        import torch

        given = self.function(x, *slots.split(self._heights))
        is_several = isinstance(given, Iterable) and getattr(given, "ndim", 2) == 2
        rows = list(given) if is_several else [given]
        if len(rows) != len(self._heights) or not all(
            torch.is_tensor(row) and row.shape == x.shape for row in rows
        ):
            raise ProblemError(
                "The residual function must return one tensor per unknown, each shaped like x."
            )
        if any(row.is_complex() for row in rows):
            raise ProblemError(f"The residual function returns a complex tensor. {REAL_ONLY}")
        return torch.stack(rows)

    def residual(self, x: Array, slots: Array) -> Array:
        import torch

        with torch.no_grad():
            jets = torch.tensor(slots.reshape(len(slots), -1))
            return self.on_tensors(torch.tensor(x.ravel()), jets).numpy().reshape(-1, *x.shape)

    def linearise(self, x: Array, slots: Array) -> tuple[Array, Array]:
        import torch

        with torch.enable_grad():
            jets = torch.tensor(slots.reshape(len(slots), -1), requires_grad=True)
            rows = self.on_tensors(torch.tensor(x.ravel()), jets)
            # Each point depends on its own column alone, so one backward pass gives all partials.
            partials = [torch.autograd.grad(r.sum(), jets, retain_graph=True)[0] for r in rows]
        return (
            rows.detach().numpy().reshape(len(rows), *x.shape),
            np.stack([row.numpy() for row in partials]).reshape(len(rows), -1, *x.shape),
        )
