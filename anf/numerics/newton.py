"""The one damped Newton driver. A subclass says what a point and a step are, and when to stop."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Generic, TypeVar

import numpy as np

from anf.arrays import Array

Point = TypeVar("Point")
Step = TypeVar("Step")


class Newton(ABC, Generic[Point, Step]):
    """Solves F(point) = 0 by point <- point + damping * step, where F'(point) step = -F(point)."""

    # Steps found so far, and trial points refused.
    steps = refusals = 0

    @abstractmethod
    def step(self, point: Point) -> Step | None:
        """The Newton step. None gives up, and so does a `LinAlgError`."""

    @abstractmethod
    def is_last(self, point: Point, step: Step) -> bool:
        """Whether the full step ends close enough to the root."""

    @abstractmethod
    def trial(self, point: Point, step: Step, damping: float) -> Point | None:
        """The point after that share of the step, or None to refuse it."""

    def dampings(self, point: Point, step: Step) -> Iterable[float]:
        """The shares of the step to try, in turn."""
        return (1.0,)

    def run(self, point: Point, most_steps: int) -> tuple[Point, Step | None]:
        """The last point, and the step from it to the root, or None if there was no convergence.

        The caller takes that step, as it rarely needs the root linearised again.
        """
        for _ in range(most_steps):
            self.steps += 1
            try:
                step = self.step(point)
            except np.linalg.LinAlgError:
                break
            if step is None or self.is_last(point, step):
                return point, step
            for damping in self.dampings(point, step):
                if (following := self.trial(point, step, damping)) is not None:
                    point = following
                    break
                self.refusals += 1
            else:
                break
        return point, None


class _OnVector(Newton[Array, Array]):
    def __init__(self, step_at: Callable[[Array], Array | None], precision: float) -> None:
        self._step_at, self._precision = step_at, precision

    def step(self, point: Array) -> Array | None:
        return self._step_at(point)

    def is_last(self, point: Array, step: Array) -> bool:
        return bool(np.abs(step).max() <= self._precision * np.abs(point + step).max())

    def trial(self, point: Array, step: Array, damping: float) -> Array:
        return point + step


def vector_root(
    step_at: Callable[[Array], Array | None], start: Array, precision: float, most_steps: int
) -> tuple[Array, bool]:
    """Full steps, until one is within `precision` of the largest entry, and whether one was."""
    point, step = _OnVector(step_at, precision).run(start, most_steps)
    return (point, False) if step is None else (point + step, True)
