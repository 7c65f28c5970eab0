"""The answer of `anf.fit`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from anf.arrays import Array
from anf.errors import ProblemError
from anf.solution.solution import Solution

# Stronger correlations are listed when a fit is printed.
_STRONG = 0.95


class Series(NamedTuple):
    """One column of one experiment: its data and fitted values at x, and the fit along `grid`."""

    experiment: int
    name: str
    x: Array
    measured: Array
    sigma: Array
    fitted: Array
    grid: Array
    curve: Array
    curve_errors: Array


@dataclass(frozen=True, eq=False)
class Fit:
    """`covariance` is in the order of `parameters`.

    A parameter in `at_bounds` or `undetermined` has an infinite standard error. `notes` says so in
    words, with anything else that a reader of the figures should know.
    """

    parameters: dict[str, float]
    covariance: Array
    rss: float
    degrees_of_freedom: int
    has_sigma: bool
    bounds: dict[str, tuple[float, float]]
    at_bounds: list[str]
    undetermined: list[str]
    notes: list[str]
    # One for each experiment. A failed fit's best attempt may have none.
    solutions: list[Solution]
    series: Sequence[Series]
    stats: Mapping[str, Any] = field(default_factory=dict)

    @property
    def solution(self) -> Solution | None:
        """That of the first experiment, at the fitted parameters."""
        return self.solutions[0] if self.solutions else None

    @property
    def standard_errors(self) -> dict[str, float]:
        return dict(zip(self.parameters, np.sqrt(self.covariance.diagonal()).tolist(), strict=True))

    @property
    def correlation(self) -> Array:
        errors = np.sqrt(self.covariance.diagonal())
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.covariance / np.outer(errors, errors)

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals from the standard errors, cut off at the bounds."""
        factor, intervals = self.coverage_factor(level), {}
        for name, error in self.standard_errors.items():
            value, (low, high) = self.parameters[name], self.bounds[name]
            intervals[name] = (max(value - factor * error, low), min(value + factor * error, high))
        return intervals

    def coverage_factor(self, level: float) -> float:
        """Student's, or the normal distribution's if sigma was given."""
        if not 0 < level < 1:
            raise ProblemError(f"The level must be between 0 and 1, such as 0.95, not {level}.")
        share = (1 + level) / 2
        return float(
            ndtri(share) if self.has_sigma else stdtrit(max(self.degrees_of_freedom, 1), share)
        )

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure: the data over the curve with its 95% band, and the residuals."""
        from anf.solution.plots import finished, fit_figure

        return finished(fit_figure(self, shown=path is None), path)

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, which `anf.load` reads."""
        from anf.solution.storage import save_fit

        save_fit(self, path)

    def __repr__(self) -> str:
        names, width = list(self.parameters), max(9, *map(len, self.parameters))
        lines = [f"{'parameter':{width}}  {'value':>15}  {'std. error':>10}  95% interval"]
        for (name, error), (low, high) in zip(
            self.standard_errors.items(), self.intervals().values(), strict=True
        ):
            lines.append(
                f"{name:{width}}  {self.parameters[name]:15.9g}  {error:10.3g}  "
                f"{low:.6g} to {high:.6g}"
            )
        points, freedom = sum(len(each.x) for each in self.series), self.degrees_of_freedom
        lines.append(f"rss {self.rss:.9g} on {points} points, with {freedom} degrees of freedom")
        correlation = self.correlation
        pairs = np.argwhere(np.triu(np.abs(np.nan_to_num(correlation)) > _STRONG, 1))
        lines += [
            f"correlation of {names[i]} and {names[j]}: {correlation[i, j]:.4f}" for i, j in pairs
        ]
        return "\n".join([*lines, *self.notes])

    def _repr_html_(self) -> str:
        from anf.solution.notebook import as_html
        from anf.solution.plots import fit_figure

        return as_html(repr(self), fit_figure(self, shown=False))
