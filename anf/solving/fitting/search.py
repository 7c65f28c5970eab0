"""The search for the least rss: which starts to descend from, and when to stop looking."""

import logging
import operator
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from anf.arrays import TINY, Array
from anf.progress import Progress
from anf.solving.fitting.data import Column
from anf.solving.fitting.descent import Objective, Trial
from anf.solving.fitting.experiment import Experiment
from anf.solving.fitting.smoothing import can_smooth, smoothed

_log = logging.getLogger(__name__)

# The search reads no more points of a column than this: the means of neighbours stand for more.
_MOST_POINTS = 200
# A start is poor if it leaves more than this share of the data's own variance.
_POOR = 0.5
# Smoothing that moves no parameter by more than this share has kept to the user's start, and
# spares a march from it. Otherwise a good start comes first, or its minimum might be missed.
_NEAR = 0.6
# Residuals are taken for noise unless neighbours agree beyond this many standard deviations.
_PATTERN = 1.5
# Residuals below this share of the variance are taken for noise, whatever their pattern.
_PERFECT = 1e-10
# Further starts lie within this factor of the user's. There are so many at most.
_SCATTER, _MOST_STARTS = 10.0, 10
# A minimum that fits badly, or has not converged, stands once it has come again so many times.
_REPEATS = 3
# Minima whose rss differ by less than this share are one.
_SAME = 2e-3
# A search only has to tell minima apart, so its descents stop this many standard errors short.
_ROUGH = 5e-2
# The solutions' truncation as a share of the residuals: in the search, and in the last descent.
_COARSE, _FINE = 1e-4, 1e-7
# The sensitivities' truncation. Their errors, which are far smaller, must not hide a dependence.
_SENSITIVITY = 1e-7


class Minimum(NamedTuple):
    trial: Trial
    has_converged: bool
    strategy: str


def best_minimum(
    experiments: Sequence[Experiment], starts: Array, bounds: Array, progress: Progress
) -> tuple[Objective, Minimum | None]:
    """Descends from one start after another, until the residuals look like noise, or the same
    lowest minimum has come twice with a pattern that the model itself then seems to leave.
    """
    whole = Objective(experiments, [each.columns for each in experiments], starts, bounds, _FINE)
    thinned = [[_thinned(column) for column in each.columns] for each in experiments]
    objective, minima = Objective(experiments, thinned, starts, bounds, _COARSE), []
    for strategy, first in _starts(objective, starts):
        if first is not None:
            _require_continuous_code(first)
            minima.append(Minimum(*objective.descend(first, _ROUGH), strategy))
            _log.debug(
                "%s: rss %g at %s", strategy, minima[-1].trial.rss, minima[-1].trial.parameters
            )
        if minima:
            least = min(each.trial.rss for each in minima)
            lowest = [each for each in minima if each.trial.rss <= least * (1 + _SAME)]
            progress.show(note=f"{len(minima)} starts, least rss {least:.6g}")
            is_plausible = least < _POOR / 2 * _variance(objective)
            is_sure = _is_noise(objective, lowest[0].trial) or (is_plausible and len(lowest) > 1)
            # A parameter may have no effect only where it is, as a delay that starts at zero.
            is_sure &= bool(lowest[0].trial.triangle[:, :-1].any(axis=0).all())
            if (is_sure and any(each.has_converged for each in lowest)) or len(lowest) > _REPEATS:
                break
    if not minima:
        return whole, None
    best = max(lowest, key=lambda each: each.has_converged)
    step = objective.newton_step(best.trial)[0] * best.has_converged
    last = whole.trial((best.trial.parameters + step).clip(*bounds), best.trial)
    last = last or whole.trial(best.trial.parameters, best.trial)
    if last is None:
        # Solved more closely, the equations fail there.
        rough = whole.of(best.trial.parameters, [p.sensitive for p in best.trial.predictions])
        return whole, None if rough is None else Minimum(rough, False, best.strategy)
    for _ in range(2):
        if last is None:
            return whole, None
        best = Minimum(*whole.descend(last), best.strategy)
        coarse = [each.sensitive for each in best.trial.predictions]
        finer = [each.resolved(whole.tolerance(best.trial), _SENSITIVITY) for each in coarse]
        if all(map(operator.is_, coarse, finer)):
            break
        last = whole.of(best.trial.parameters, finer)
    _require_continuous_code(best.trial)
    return whole, best._replace(trial=_onto_bounds(whole, best.trial))


def _starts(objective: Objective, starts: Array) -> Iterator[tuple[str, Trial | None]]:
    """Trials to descend from, each with the name of its strategy."""
    experiments, bounds = objective.experiments, objective.bounds

    def from_data(parameters: Array) -> Trial | None:
        found, curves = smoothed(experiments, objective.columns, parameters, bounds)
        return objective.trial(found, curves=curves)

    smooths = can_smooth(experiments)
    smooth = from_data(starts) if smooths else None
    if smooth is not None and np.allclose(smooth.parameters, starts, rtol=_NEAR, atol=0):
        yield "smoothing", smooth
        yield "the given start", objective.trial(starts)
    else:
        both = [("the given start", given := objective.trial(starts)), ("smoothing", smooth)]
        is_good = given is not None and given.rss < _POOR * _variance(objective)
        yield from both if is_good else reversed(both)
    generator = np.random.default_rng(0)
    for count in range(_MOST_STARTS):
        factors = _SCATTER ** generator.uniform(-1, 1, len(starts))
        # A start at zero shows no scale, but the data's span gives that of a time or a rate.
        length = np.ptp([x for column in objective.columns[0] for x in column.x]) or 1.0
        scattered = (
            np.where(starts != 0, starts, (length / 10) ** (1 - count % 3)) * factors
        ).clip(*bounds)
        yield "a scattered start", from_data(scattered) if smooths else objective.trial(scattered)


def _require_continuous_code(trial: Trial) -> None:
    for prediction in trial.predictions:
        prediction.sensitive.require_continuous_code()


def _thinned(column: Column) -> Column:
    """In the order of x, with at most `_MOST_POINTS` weighted means of neighbours."""
    order = np.argsort(column.x, kind="stable")
    x, values, sigma = column.x[order], column.values[order], column.sigma[order]
    if len(x) <= _MOST_POINTS:
        return Column(column.name, x, values, sigma)
    first, weights = (
        np.linspace(0, len(x), _MOST_POINTS, endpoint=False).astype(np.intp),
        sigma**-2.0,
    )
    total, x, values = np.add.reduceat([weights, weights * x, weights * values], first, axis=1)
    return Column(column.name, x / total, values / total, total**-0.5)


def _variance(objective: Objective) -> float:
    """The rss of a constant for each column."""
    columns = (column for own in objective.columns for column in own)
    return sum(
        float(np.square((c.values - np.average(c.values, weights=c.sigma**-2.0)) / c.sigma).sum())
        for c in columns
    )


def _is_noise(objective: Objective, trial: Trial) -> bool:
    """By the correlation of neighbours, in each column and in all together."""
    sizes = [len(column.x) for own in objective.columns for column in own]
    parts = np.split(trial.residuals, np.cumsum(sizes)[:-1])
    if trial.rss <= _PERFECT * _variance(objective):
        return True
    together = sum(part[1:] @ part[:-1] for part in parts) / trial.rss
    alone = [part[1:] @ part[:-1] / (part @ part + TINY**2) * len(part) ** 0.5 for part in parts]
    is_unrelated = together * sum(sizes) ** 0.5 < _PATTERN and max(alone) < 2 * _PATTERN
    # Few points, or few to a period, hide a pattern. Then the model must at least follow the data.
    return is_unrelated and (trial.rss < _POOR / 5 * _variance(objective) or min(sizes) > 50)


def _onto_bounds(objective: Objective, trial: Trial) -> Trial:
    """`least_squares` stays just inside a bound. This puts a parameter that presses on it there."""
    step = objective.newton_step(trial)[0]
    moved, near = trial.parameters + step, 1e-6 * np.abs(step)
    low, high = objective.bounds
    snapped = np.where(
        moved <= low + near, low, np.where(moved >= high - near, high, trial.parameters)
    )
    if np.array_equal(snapped, trial.parameters):
        return trial
    there = objective.trial(snapped, trial)
    return there if there is not None and there.rss <= trial.rss * (1 + 1e-9) else trial
