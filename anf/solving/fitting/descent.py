"""From one start to the nearest minimum of rss, by SciPy's `least_squares` on true solutions."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr
from scipy.optimize import least_squares, lsq_linear

from anf.arrays import TINY, Array
from anf.problems.problem import Function
from anf.solving.fitting.data import Column
from anf.solving.fitting.experiment import Experiment, Prediction
from anf.solving.sensitivity.held import Sensitive

# The scales of the parameters are set anew after so many trials, so many times.
_TRIALS, _ROUNDS = 25, 8
# A minimum is reached if a Gauss-Newton step would move it less than this many standard errors.
_CLOSE = 3e-4
# Or less than this many, if rss cannot be lowered any further.
_CLOSE_ENOUGH = 3e-2
# Residuals below this share of the data are the error of the solutions.
_EXACT = 1e-11
# From the least truncation that float64 allows, to the largest that still shows the error.
_TOLERANCES = (1e-14, 1e-5)
# Directions with singular values below this share of the largest are the sensitivities' error.
UNDETERMINED = 1e-8


class Trial(NamedTuple):
    """`residuals` are those of all columns in turn, over their sigma.

    `triangle` is R of the QR factors of [their partials, the residuals]. It gives the same squares
    and products, whatever the number of points.
    """

    predictions: list[Prediction]
    residuals: Array
    triangle: Array

    @property
    def parameters(self) -> Array:
        return self.predictions[0].parameters

    @property
    def rss(self) -> float:
        return float(self.residuals @ self.residuals)


class _Reached(Exception):
    """Ends `least_squares`, whose own tests know nothing of standard errors."""


class Objective:
    """The residuals of some `columns` of each experiment. `bounds` are [low or high, parameter]."""

    def __init__(
        self,
        experiments: Sequence[Experiment],
        columns: Sequence[Sequence[Column]],
        starts: Array,
        bounds: Array,
        precision: float,
    ) -> None:
        self.experiments, self.columns = experiments, columns
        self.starts, self.bounds = starts, bounds
        self._points = [[column.x for column in own] for own in columns]
        self.all_columns = [column for own in columns for column in own]
        self.scaled_data = np.concatenate(
            [column.values / column.sigma for column in self.all_columns]
        )
        # The rss of a constant for each column.
        self.variance = sum(column.spread for column in self.all_columns)
        self.precision = precision

    def tolerance(self, near: Trial | None) -> float:
        """The truncation of solutions, so that their errors are `precision` times the residuals."""
        share = (
            1.0
            if near is None
            else np.sqrt(near.rss / (self.scaled_data @ self.scaled_data + TINY**2))
        )
        return float(np.clip(self.precision * share, *_TOLERANCES))

    def trial(
        self,
        parameters: Array,
        near: Trial | None = None,
        curves: Sequence[Mapping[str, Function]] = (),
    ) -> Trial | None:
        """None if some experiment cannot be solved there."""
        solutions, tolerance = [], self.tolerance(near)
        for place, experiment in enumerate(self.experiments):
            start = near and near.predictions[place], curves[place] if curves else None
            if (sensitive := experiment.solved(parameters, tolerance, *start)) is None:
                return None
            solutions.append(sensitive)
        return self.of(parameters, solutions)

    def of(self, parameters: Array, solutions: list[Sensitive]) -> Trial | None:
        groups = zip(self.experiments, solutions, self._points, strict=True)
        try:
            predictions = [each.predict(parameters, own, points) for each, own, points in groups]
        except np.linalg.LinAlgError:
            return None
        table = np.empty(
            (max(len(self.scaled_data), len(parameters) + 1), len(parameters) + 1), order="F"
        )
        table[len(self.scaled_data) :], row = 0, 0
        pairs = (
            pair for each in predictions for pair in zip(each.values, each.partials, strict=True)
        )
        for column, (values, partials) in zip(self.all_columns, pairs, strict=True):
            table[row : row + len(values), :-1] = partials / column.sigma[:, None]
            table[row : row + len(values), -1] = (values - column.values) / column.sigma
            row += len(values)
        if not np.abs(table).max() < 1 / TINY:
            return None
        residuals = table[:row, -1].copy()
        triangle = qr(table, mode="raw", overwrite_a=True, check_finite=False)[1]
        return Trial(predictions, residuals, triangle)

    def newton_step(self, trial: Trial) -> tuple[Array, float]:
        """The Gauss-Newton step within the bounds, and its length in standard errors."""
        partials, residuals = trial.triangle[:, :-1], trial.triangle[:, -1]
        lengths = np.linalg.norm(partials, axis=0)
        lengths = np.where(lengths > 0, lengths, 1.0)
        rows = np.vstack([partials / lengths, UNDETERMINED**0.75 * np.eye(len(lengths))])
        target = np.append(-residuals, 0 * lengths)
        low, high = (self.bounds - trial.parameters) * lengths
        step = np.linalg.lstsq(rows, target)[0]
        if ((step < low) | (step > high)).any():
            step = lsq_linear(rows, target, (low, np.maximum(high, low + TINY)), "bvls").x
        noise = _EXACT**2 * (self.scaled_data @ self.scaled_data) / _CLOSE**2
        variance = trial.rss / max(len(trial.residuals) - len(step), 1) + noise
        gain = residuals @ residuals - np.square(rows @ step - target).sum()
        return step / lengths, float(np.sqrt(max(gain, 0) / (variance + TINY**2)))

    def descend(self, best: Trial, close: float = _CLOSE) -> tuple[Trial, bool]:
        """The lowest trial found, and whether it is a minimum."""
        for _ in range(_ROUNDS):
            if self.newton_step(best)[1] <= close:
                return best, True
            before, best = best.rss, self._round(best, close)
            if not best.rss < before * (1 - _EXACT):
                break
        return best, self.newton_step(best)[1] <= max(close, _CLOSE_ENOUGH)

    def _round(self, first: Trial, close: float) -> Trial:
        """In units in which the start is 1, and a step of 1 can undo the residuals."""
        start, lengths = first.parameters, np.linalg.norm(first.triangle[:, :-1], axis=0)
        reach = np.where(lengths > 0, first.rss**0.5 / (lengths + TINY), np.inf)
        # Where the others would undo most of a parameter's effect, its steps can be longer.
        reach = np.maximum(reach, np.abs(self.newton_step(first)[0]) * (start != 0))
        units = np.minimum(reach, np.where(start != 0, np.abs(start) / 2, np.inf))
        known = units[np.isfinite(units)]
        units = np.where(np.isfinite(units), units, np.median(known) if len(known) else 1.0)
        best = last = first

        def residuals(point: Array) -> Array:
            nonlocal best, last
            parameters = (start + units * (point - 1)).clip(*self.bounds)
            trial = first if np.array_equal(parameters, start) else self.trial(parameters, best)
            if trial is None:
                return np.full(len(start) + 1, np.inf)  # a rejected step
            last = trial
            if trial.rss < best.rss:
                best = trial
                if self.newton_step(best)[1] <= close:
                    raise _Reached
            return trial.triangle[:, -1]

        bounds = 1 + (self.bounds - start) / units
        try:
            least_squares(
                residuals, np.ones(len(start)), lambda _: last.triangle[:, :-1] * units, bounds,
                x_scale=1.0, ftol=1e-13, xtol=1e-12, gtol=None, max_nfev=_TRIALS,
            )  # fmt: skip
        except _Reached:
            pass
        except ValueError:
            return best  # its own move off a bound could not be solved
        return best
