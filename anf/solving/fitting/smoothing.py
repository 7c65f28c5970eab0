"""Getting near the optimum without solving anything: curves that follow data and equations both.

Each unknown is a spline. Gauss-Newton steps move the splines and the parameters together, to lower
the data's residuals plus those of the equations and conditions. The equations count for little at
first, so that the curves stay by the data, and then for more and more. Nothing can blow up, and
an oscillation cannot slip out of phase.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.interpolate import BSpline
from scipy.linalg import block_diag, cho_factor, cho_solve

from anf.arrays import TINY, Array
from anf.forms.starting_curves import starting_curves
from anf.numerics.mesh import points_of
from anf.numerics.newton import Newton
from anf.problems.problem import Function
from anf.solving.fitting.data import Column
from anf.solving.fitting.experiment import Experiment

# Intervals of each spline: at least the first, and fewer where the coefficients of all unknowns
# would pass the third, as the work grows with their cube.
_LEAST_INTERVALS, _MOST_INTERVALS, _MOST_COEFFICIENTS = 12, 60, 200
_NODES = np.array([-0.7746, 0.0, 0.7746])
# In each stage, an error in the equations over so many intervals counts like one in the data.
_REACHES = (1.0, 4.0, 16.0)
_STEPS, _SETTLED = 25, 2e-2
# A step changes the logarithm of a parameter by at most this.
_LONGEST_STEP = 1.0
# The ridge on steps, which are in natural units: the first, and its least.
_RIDGE, _LEAST_RIDGE = 1e-3, 1e-9


class _Curves:
    """The splines of one experiment, and their rows of the least squares problem."""

    def __init__(
        self, experiment: Experiment, columns: Sequence[Column], starts: Array, share: int
    ) -> None:
        self._experiment, self._columns, problem = experiment, columns, experiment.problem
        layout, self._x = problem.layout, np.concatenate([column.x for column in columns])
        distinct = np.union1d(self._x.clip(*problem.domain), problem.domain)
        most = min(_MOST_INTERVALS, _MOST_COEFFICIENTS // (share * layout.unknowns))
        count = max(min(len(distinct), most), _LEAST_INTERVALS)
        # Mostly as the data lie, but no long gap is left without knots.
        ranks = np.linspace(0, 0.8, len(distinct)) + 0.2 * (distinct - distinct[0]) / np.ptp(
            distinct
        )
        knots = np.interp(np.linspace(0, 1, count + 1), ranks, distinct)
        degree = max(problem.orders) + 2
        self._spline = BSpline(np.pad(knots, degree, "edge"), np.eye(count + degree), degree)
        self._nodes, self._widths = (
            points_of(knots, _NODES).ravel(),
            np.diff(knots).repeat(len(_NODES)),
        )
        self._read, points = map(np.array, zip(*problem.conditions.readings, strict=True))
        self._tables = [
            np.array([self._spline(x, d) for d in range(max(problem.orders) + 1)])
            for x in (self._nodes, self._x, points)
        ]
        self._owner = np.repeat(np.arange(len(columns)), [len(column.x) for column in columns])
        self._measured = np.concatenate([column.values for column in columns])
        spreads = [np.std(c.values) or np.abs(c.values).max() or 1.0 for c in columns]
        self._weights = np.concatenate(
            [np.full(len(c.x), len(c.x) ** -0.5 / s) for c, s in zip(columns, spreads, strict=True)]
        )
        self.first = self._first_coefficients(starts)
        self.size = self.first.size

    def curves(self, coefficients: Array) -> dict[str, Function]:
        pairs = zip(
            self._experiment.problem.names, coefficients.reshape(self.first.shape), strict=True
        )
        return {name: BSpline(self._spline.t, row, self._spline.k) for name, row in pairs}

    def weigh(self, coefficients: Array, parameters: Array, reach: float) -> Array:
        """Fix the rows' weights for one stage. Returns the natural unit of each coefficient."""
        problem, rows = self._experiment.problem, coefficients.reshape(self.first.shape)
        layout, sizes = problem.layout, np.maximum(rows.std(axis=1), np.abs(rows).max(axis=1) / 10)
        sizes = np.where(sizes > 1e-9 * sizes.max(), sizes, sizes.max() or 1.0)
        partials = problem.equations.linearise(self._nodes, self._slots(0, rows, parameters))[1]
        natural = sizes[:, None] / (reach * self._widths) ** np.array(problem.orders)[:, None]
        leads = np.abs(np.nan_to_num(partials[:, layout.highest], posinf=0, neginf=0))
        terms = (leads.mean(axis=2, keepdims=True) * natural).sum(axis=1)
        self._equation_weights = len(self._nodes) ** -0.5 / np.where(terms > 0, terms, np.inf)
        natural = (
            np.append(sizes, 0 * parameters)[layout.owners]
            / self._widths.mean() ** layout.derivatives
        )
        partials = problem.conditions.linearise(self._readings(rows, parameters))[1]
        terms = np.nan_to_num(np.abs(partials)) @ natural[self._read]
        self._condition_weights = (
            reach * len(self._widths) ** -0.5 / np.where(terms > 0, terms, np.inf)
        )
        return sizes.repeat(self.first.shape[1])

    def linearise(self, coefficients: Array, parameters: Array) -> tuple[Array, Array]:
        """The weighted residuals, and their partials in the coefficients and the parameters."""
        problem, rows = self._experiment.problem, coefficients.reshape(self.first.shape)
        residuals, partials = problem.equations.linearise(
            self._nodes, self._slots(0, rows, parameters)
        )
        in_equations = self._chained(0, partials * self._equation_weights[:, None])
        values, partials = self._experiment.observe(self._x, self._slots(1, rows, parameters))
        own = np.arange(len(self._x))
        in_data = self._chained(1, (partials[self._owner, :, own].T * self._weights)[None])
        misses, partials = problem.conditions.linearise(self._readings(rows, parameters))
        by_slot = self._read == np.arange(problem.layout.slot_count)[:, None]
        in_conditions = (partials * self._condition_weights[:, None]) @ self._chained(
            2, by_slot[None] * 1.0
        )
        parts = (
            (residuals * self._equation_weights).ravel(),
            (values[self._owner, own] - self._measured) * self._weights,
            misses * self._condition_weights,
        )
        return np.concatenate(parts), np.vstack([in_equations, in_data, in_conditions])

    def _slots(self, where: int, rows: Array, parameters: Array) -> Array:
        table, orders = self._tables[where], self._experiment.problem.orders
        jets = [table[: order + 1] @ row for row, order in zip(rows, orders, strict=True)]
        return np.vstack([*jets, parameters[:, None].repeat(table.shape[1], axis=1)])

    def _readings(self, rows: Array, parameters: Array) -> Array:
        return self._slots(2, rows, parameters)[self._read, np.arange(len(self._read))]

    def _chained(self, where: int, partials: Array) -> Array:
        """From partials [row, slot, point] to [row * point, coefficient or parameter]."""
        layout, table = self._experiment.problem.layout, self._tables[where]
        partials = np.where(np.isfinite(partials), partials, 0)
        blocks = [
            np.einsum("rdp,dpc->rpc", partials[:, own], table[: own.stop - own.start])
            for own in layout.of_unknown
        ]
        blocks.append(partials[:, layout.of_unknown[-1].stop :].swapaxes(1, 2))
        return np.concatenate(blocks, axis=2).reshape(-1, self.size + blocks[-1].shape[2])

    def _first_coefficients(self, starts: Array) -> Array:
        """Through the data where an unknown is measured, and else a simple curve."""
        problem, spline = self._experiment.problem, self._spline
        named = dict(zip(problem.parameters, starts.tolist(), strict=True))
        simple = next(starting_curves(replace(problem, parameters=named), problem.domain))
        # A spline follows the values that its coefficients have at these points.
        x = np.convolve(spline.t[1:-1], np.ones(spline.k) / spline.k, "valid")
        rows = dict(zip(problem.names, (curve(x) + 0 * x for curve in simple), strict=True))
        for column in (column for column in self._columns if column.name in rows):
            order = np.argsort(column.x)
            rows[column.name] = np.interp(x, column.x[order], column.values[order])
        return np.array([*rows.values()])


class _Point(NamedTuple):
    coefficients: Array
    parameters: Array
    residuals: Array
    partials: Array


class _Descent(Newton[_Point, Array]):
    """A parameter that does not start at zero moves by factors, and so keeps its sign."""

    def __init__(self, curves: list[_Curves], starts: Array, bounds: Array) -> None:
        self._curves, self._bounds, self._by_factors = curves, bounds, starts != 0
        self._cuts, self._ridge = np.cumsum([each.size for each in curves])[:-1], _RIDGE
        self.moves_parameters = True

    def begin(self, coefficients: Array, parameters: Array, reach: float) -> _Point:
        pairs = zip(self._curves, np.split(coefficients, self._cuts), strict=True)
        self._units = np.concatenate([each.weigh(own, parameters, reach) for each, own in pairs])
        self._gain = np.inf
        return self._point(coefficients, parameters)

    def step(self, point: _Point) -> Array | None:
        if not np.isfinite(point.residuals).all():
            return None
        count = len(self._units)
        lengths = np.linalg.norm(point.partials[:, count:], axis=0)
        own = np.where(
            self._by_factors, point.parameters, 1 / np.where(lengths > 0, lengths, np.inf)
        )
        slopes = point.residuals @ point.partials[:, count:]
        low, high = self._bounds
        is_held = ((point.parameters <= low) & (slopes > 0)) | (
            (point.parameters >= high) & (slopes < 0)
        )
        units = np.append(self._units, own * (self.moves_parameters & ~is_held))
        rows = point.partials * units
        matrix, downhill = rows.T @ rows, -point.residuals @ rows
        ridges = np.append(np.full(count, 1 / count), np.ones(len(own)))
        matrix[np.diag_indices(len(units))] += self._ridge * ridges + 1e-13 * matrix.diagonal()
        step = cho_solve(cho_factor(matrix, check_finite=False), downhill, check_finite=False)
        self._gain = downhill @ step / (point.residuals @ point.residuals + TINY)
        return step * np.append(units[:count], np.where(self._by_factors, 1.0, units[count:]))

    def is_last(self, point: _Point, step: Array) -> bool:
        return self._gain < _SETTLED and self._ridge < _RIDGE / 10

    def dampings(self, point: _Point, step: Array) -> Iterable[float]:
        longest = np.abs(step[len(self._units) :][self._by_factors]).max(initial=0)
        return min(1.0, _LONGEST_STEP / (longest + TINY)) * 0.3 ** np.arange(6)

    def trial(self, point: _Point, step: Array, damping: float) -> _Point | None:
        own, change = np.split(damping * step, [len(self._units)])
        moved = np.where(
            self._by_factors,
            point.parameters * np.exp(change * self._by_factors),
            point.parameters + change,
        )
        trial = self._point(point.coefficients + own, moved.clip(*self._bounds))
        if not trial.residuals @ trial.residuals <= point.residuals @ point.residuals:
            self._ridge *= 3
            return None
        self._ridge = max(self._ridge / 5, _LEAST_RIDGE) if damping == 1 else 2 * self._ridge
        return trial

    def _point(self, coefficients: Array, parameters: Array) -> _Point:
        pairs = zip(self._curves, np.split(coefficients, self._cuts), strict=True)
        residuals, partials = zip(
            *(each.linearise(own, parameters) for each, own in pairs), strict=True
        )
        own = [each[:, : -len(parameters)] for each in partials]
        shared = np.vstack([each[:, -len(parameters) :] for each in partials])
        joint = partials[0] if len(own) == 1 else np.hstack([block_diag(*own), shared])
        return _Point(coefficients, parameters, np.concatenate(residuals), joint)


def can_smooth(experiments: Sequence[Experiment]) -> bool:
    """A spline has no jumps and no moving ends, and many of them would take long."""
    coefficients = sum(len(each.problem.names) for each in experiments) * _LEAST_INTERVALS
    are_plain = all(
        each.has_fixed_ends and not each.problem.equations.jumps for each in experiments
    )
    return are_plain and coefficients <= 4 * _MOST_COEFFICIENTS


def smoothed(
    experiments: Sequence[Experiment],
    columns: Sequence[Sequence[Column]],
    starts: Array,
    bounds: Array,
) -> tuple[Array, list[dict[str, Function]]]:
    """Parameters near the optimum, and each experiment's curves for them."""
    pairs = zip(experiments, columns, strict=True)
    curves = [_Curves(each, own, starts, len(experiments)) for each, own in pairs]
    descent, coefficients = (
        _Descent(curves, starts, bounds),
        np.concatenate([c.first.ravel() for c in curves]),
    )
    parameters = starts
    if any(
        {c.name for c in e.columns}.isdisjoint([n]) for e in experiments for n in e.problem.names
    ):
        # The unknowns that are not measured first take the shapes that their equations give them.
        descent.moves_parameters = False
        coefficients = descent.run(descent.begin(coefficients, starts, _REACHES[0]), 3)[
            0
        ].coefficients
        descent.moves_parameters = True
    for reach in _REACHES:
        coefficients, parameters, *_ = descent.run(
            descent.begin(coefficients, parameters, reach), _STEPS
        )[0]
    parts = np.split(coefficients, np.cumsum([each.size for each in curves])[:-1])
    return parameters, [each.curves(own) for each, own in zip(curves, parts, strict=True)]
