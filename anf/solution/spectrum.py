"""The answer of `anf.eigen`."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from anf.solution.solution import Solution


class Spectrum(Sequence[Solution]):
    """Eigenfunctions of unit L2 norm, in the rising order of their `values`.

    `error_estimates` are those of the values. Each eigenfunction has its own. After a
    differentiable solve, `values` is a tensor; `numbers` always holds them as an array.
    """

    def __init__(self, eigenvalue: str, solutions: Sequence[Solution]) -> None:
        self.eigenvalue, self.solutions = eigenvalue, list(solutions)
        self.numbers = np.array([each.numbers[eigenvalue] for each in solutions])
        self.values: Any = self.numbers
        self.error_estimates = np.array([each.parameter_errors[0] for each in solutions])

    def __len__(self) -> int:
        return len(self.solutions)

    def __getitem__(self, index: Any) -> Any:
        return self.solutions[index]

    def __repr__(self) -> str:
        pairs = enumerate(zip(self.numbers.tolist(), self.error_estimates, strict=True))
        lines = [
            f"{n:4}  {self.eigenvalue} = {value!r} ± {error:.1e}" for n, (value, error) in pairs
        ]
        return "\n".join(lines) or "no eigenvalues"

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure with each eigenfunction drawn at the height of its eigenvalue."""
        from anf.solution.plots import finished, spectrum_figure

        return finished(spectrum_figure(self, shown=path is None), path)

    def _repr_html_(self) -> str:
        from anf.solution.notebook import as_html
        from anf.solution.plots import spectrum_figure

        return as_html(repr(self), spectrum_figure(self, shown=False))
