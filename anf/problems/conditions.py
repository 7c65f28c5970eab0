"""Conditions: equations among values and derivatives at fixed points, and parameters."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.language.graph import ON_UNKNOWNS, Graph, Node
from anf.problems.language.program import Program
from anf.problems.language.tokens import Source

if TYPE_CHECKING:
    from torch import Tensor

# Rows of unit length that differ by less than this are the same condition, up to round-off.
_DEPENDENT = 1e-13


class Reading(NamedTuple):
    """One number that conditions read: a slot of the equations, at a point."""

    slot: int
    point: float


class Conditions(ABC):
    """g(values) = 0, where `values` holds one number for each of the `readings`.

    The parameters are the first readings.
    """

    readings: tuple[Reading, ...]
    is_linear = False
    # Whether the values may be in extended precision.
    takes_extended = False

    @abstractmethod
    def linearise(self, values: Array) -> tuple[Array, Array]:
        """The misses g [condition] and their partials [condition, reading]."""

    def rounding_effects(self, values: Array) -> Array | float:
        """How the misses [condition, pattern] answer to the rounding of constants."""
        return 0.0


class TextConditions(Conditions):
    """The user's conditions. `inputs` are the readings' nodes, and `sources` the texts."""

    def __init__(
        self,
        graph: Graph,
        residuals: Sequence[Node],
        inputs: Sequence[Node],
        readings: Sequence[Reading],
        sources: Sequence[Source],
    ) -> None:
        partials = [node for residual in residuals for node in graph.gradient(residual, inputs)]
        self._program = Program(graph, inputs, [*residuals, *partials])
        self._residuals = Program(graph, inputs, [*map(graph.shielded, residuals)])
        self.takes_extended = self._program.takes_extended
        self.readings = tuple(readings)
        self.sources = tuple(sources)
        is_curved = any(graph.depends[node] & ON_UNKNOWNS for node in partials)
        self.is_linear = not is_curved and not graph.switches(residuals)

    def __len__(self) -> int:
        return len(self.sources)

    def linearise(self, values: Array) -> tuple[Array, Array]:
        flat = np.array(self._program(values), dtype=np.float64)
        return flat[: len(self)], flat[len(self) :].reshape(len(self), -1)

    def on_tensors(self, values: "Tensor") -> "Tensor":
        """The residuals [condition], for autograd to differentiate."""
        from anf.problems.language.tensor_operations import run_on_tensors

        return run_on_tensors(self._residuals, list(values))

    def rounding_effects(self, values: Array) -> Array:
        return self._residuals.rounding_effects(values[:, None], (1,))[:, 0]

    def require_independent(self) -> None:
        """Refuse a condition that repeats or contradicts the earlier ones."""
        # Any point without special structure shows the rank of the conditions.
        generic = 0.3 + 0.4 * np.sqrt(np.arange(2, len(self.readings) + 2) / 7) % 0.4
        with np.errstate(all="ignore"):
            residuals, rows = self.linearise(generic * (not self.is_linear))
        lengths = np.abs(rows).max(axis=1)
        if not np.isfinite(rows).all() or (not self.is_linear and not lengths.all()):
            return
        residuals, rows = residuals / (lengths + TINY), rows / (lengths[:, None] + TINY)
        rows = rows / (np.abs(rows).max(axis=0) + TINY)
        remainders = np.abs(np.diagonal(np.linalg.qr(rows.T).R))
        index = int(np.argmax(np.append(remainders, 0) < _DEPENDENT))
        if index == len(self):
            return
        mix = np.linalg.lstsq(rows[:index].T, rows[index])[0]
        gap = abs(residuals[index] - mix @ residuals[:index])
        clash = gap > _DEPENDENT * np.abs(residuals[: index + 1]).max()
        verb = "contradicts" if clash else "repeats"
        others = " and ".join(self.sources[i].label for i in np.flatnonzero(abs(mix) > _DEPENDENT))
        raise self.sources[index].error(
            f"this {verb if self.is_linear else 'repeats or contradicts'} {others or 'itself'}. "
            "Each condition must fix something new."
        )
