"""A solution: its unknowns and its parameters."""

import os
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError, suggestion
from anf.problems.language.scope import find_name
from anf.problems.language.tokens import clean_name
from anf.problems.problem import Function
from anf.problems.values import detached
from anf.solution import export
from anf.solution.curve import Curve

if TYPE_CHECKING:
    from anf.solution.unknown import Unknown

TABLE_POINTS = 101


class Solution:
    """`solution[name]` is an unknown as a function; `parameters` holds the unknown numbers.

    `stats` tells how `anf.solve` got there: its `strategy`, `pieces`, `newton_steps` and `seconds`.
    It is empty for a solution that was loaded or trained.
    """

    def __init__(
        self,
        unknowns: Sequence[Curve],
        parameters: Mapping[str, float],
        statement: Mapping[str, Any],
    ) -> None:
        # Each becomes an `Unknown` when it is first asked for, which imports torch.
        self.curves = {unknown.name: unknown for unknown in unknowns}
        self.names = tuple(self.curves)
        self.variable = unknowns[0].variable
        self.domain = unknowns[0].form.interval
        self.parameters = dict(parameters)
        self.problem = dict(statement)
        self.stats: dict[str, Any] = {}
        # Not saved: the parameters' estimated errors, and the unknowns that rewriting added.
        self.parameter_errors: Array = np.full(len(self.parameters), np.inf)
        self.helpers: dict[str, Curve] = {}

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters as floats, also where a differentiable solve has made them tensors."""
        return {name: float(detached(value)) for name, value in self.parameters.items()}

    def __getitem__(self, name: str) -> "Unknown":
        from anf.solution.unknown import Unknown

        found = find_name(clean_name(str(name)), self.names)
        if found is None:
            hint = suggestion(str(name), self.names)
            raise KeyError(f"No unknown {name!r}.{hint} The unknowns are: {', '.join(self.names)}.")
        curve = self.curves[found]
        self.curves[found] = unknown = curve if isinstance(curve, Unknown) else Unknown.of(curve)
        return unknown

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __repr__(self) -> str:
        parameters = [f"{name} = {value!r}" for name, value in self.numbers.items()]
        return f"Solution({', '.join([*map(repr, self.curves.values()), *parameters])})"

    def as_guess(self, names: Sequence[str]) -> dict[str, Function]:
        """A guess for the unknowns of these names. Beyond its domain it keeps its end values."""
        curves = self.curves | self.helpers
        shared = [name for name in names if name in curves]
        if not shared:
            raise ProblemError(
                f"The guess is a solution for {', '.join(self.names)}, "
                f"but the unknowns are {', '.join(names)}."
            )

        return {name: partial(_clipped, curves[name]) for name in shared}

    def table(self, x: Any = None, derivative: int = 0) -> Any:
        """A pandas DataFrame of the variable and each unknown, by default at 101 even points."""
        import pandas as pd

        return pd.DataFrame(self.columns(x, derivative))

    def columns(self, x: Any, derivative: int) -> dict[str, Array]:
        if x is None and np.isinf(self.domain).any():
            raise ProblemError("The domain is infinite, so a table needs its points.")
        points = (
            np.linspace(self.domain[0], self.domain[1], TABLE_POINTS) if x is None else np.ravel(x)
        )
        values = {name: curve(points, derivative) for name, curve in self.curves.items()}
        named = {name + "'" * derivative: column for name, column in values.items()}
        return {self.variable: points.astype(np.float64), **named}

    def _repr_html_(self) -> str:
        from anf.solution.notebook import solution_html

        return solution_html(self)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure of the unknowns. With a path it is saved, else left to pyplot."""
        from anf.solution.plots import plot_unknowns

        return plot_unknowns(list(self.curves.values()), path)

    def to_numpy(self) -> str:
        """The source of a module that needs only NumPy and defines one function per unknown."""
        return export.to_numpy(
            {name: curve.form.closed_form() for name, curve in self.curves.items()}
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        from anf.solution.storage import save_solution

        save_solution(self, path)


def _clipped(unknown: Curve, x: Array) -> Array:
    return unknown(x.clip(*unknown.form.interval))
