"""The search for the least rss: descents from one start after another, and when to stop."""

import logging
import operator
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from anf.arrays import Array
from anf.progress import Progress
from anf.solving.fitting.descent import Objective, Trial
from anf.solving.fitting.experiment import Experiment
from anf.solving.fitting.patterns import is_noise, is_useless, thinned
from anf.solving.fitting.starts import first_trials

_log = logging.getLogger(__name__)

# A minimum is plausible if it leaves less than this share of the data's own variance.
_PLAUSIBLE = 0.25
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
    fewer = [[thinned(column) for column in each.columns] for each in experiments]
    objective, minima = Objective(experiments, fewer, starts, bounds, _COARSE), []
    for strategy, first in first_trials(objective):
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
            is_plausible = least < _PLAUSIBLE * objective.variance
            is_sure = is_noise(objective, lowest[0].trial) or (is_plausible and len(lowest) > 1)
            # A parameter may have no effect only where it is, as a delay that starts at zero.
            is_sure &= bool(lowest[0].trial.triangle[:, :-1].any(axis=0).all())
            # Minima that explain nothing all have about the same rss, and are no repeats.
            repeats = sum(not (m.has_converged and is_useless(objective, m.trial)) for m in lowest)
            if repeats > _REPEATS or (is_sure and any(each.has_converged for each in lowest)):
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


def _require_continuous_code(trial: Trial) -> None:
    for prediction in trial.predictions:
        prediction.sensitive.require_continuous_code()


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
