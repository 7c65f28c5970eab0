"""The trials that the search descends from, in the order in which it tries them."""

from collections.abc import Iterator

import numpy as np

from anf.arrays import Array
from anf.solving.fitting.data import Column
from anf.solving.fitting.descent import Objective, Trial
from anf.solving.fitting.smoothing import can_smooth, smoothed

# A start is poor if it leaves more than this share of the data's own variance.
_POOR = 0.5
# Smoothing that moves no parameter by more than this share has kept to the user's start, and
# spares a march from it. Otherwise a good start comes first, or its minimum might be missed.
_NEAR = 0.6
# Further starts lie within this factor of the user's. There are so many at most.
_SCATTER, _MOST_STARTS = 10.0, 10
# A growing horizon first holds one of these numbers of points, in turn: about one period, whether
# that has many points or few.
_FIRST_POINTS = (24, 48, 12)
# A descent on a part of the data only has to come within this many standard errors.
_WITHIN_REACH = 0.5


def first_trials(objective: Objective) -> Iterator[tuple[str, Trial | None]]:
    """Each with the name of its strategy. The objective's columns are in the order of x."""
    starts, smooths = objective.starts, can_smooth(objective.experiments)
    smooth = _near_data(objective, starts) if smooths else None
    if smooth is not None and np.allclose(smooth.parameters, starts, rtol=_NEAR, atol=0):
        yield "smoothing", smooth
        yield "the given start", objective.trial(starts)
    else:
        both = [("the given start", given := objective.trial(starts)), ("smoothing", smooth)]
        is_good = given is not None and given.rss < _POOR * objective.variance
        yield from both if is_good else reversed(both)
    generator, scattered = np.random.default_rng(0), starts
    longest = max(len(column.x) for column in objective.all_columns)
    # A start at zero shows no scale, but the data's span gives that of a time or a rate.
    length = np.ptp([x for column in objective.columns[0] for x in column.x]) or 1.0
    for count in range(_MOST_STARTS):
        share = _FIRST_POINTS[count % len(_FIRST_POINTS)] / longest
        if share <= 0.5 and all(each.is_initial for each in objective.experiments):
            yield "a growing horizon", _by_degrees(objective, scattered, share)
        factors = _SCATTER ** generator.uniform(-1, 1, len(starts))
        scales = np.where(starts != 0, starts, (length / 10) ** (1 - count % 3))
        scattered = (scales * factors).clip(*objective.bounds)
        yield "a scattered start", _near_data(objective, scattered)


def _near_data(objective: Objective, parameters: Array) -> Trial | None:
    """After smoothing, where that can be done."""
    if not can_smooth(objective.experiments):
        return objective.trial(parameters)
    found, curves = smoothed(objective.experiments, objective.columns, parameters, objective.bounds)
    return objective.trial(found, curves=curves)


def _by_degrees(objective: Objective, parameters: Array, share: float) -> Trial | None:
    """Fit the first share of the points, then twice as many, and so on.

    Over many periods, rss has a minimum for each period by which the phase can slip, and a spline
    cannot follow the data. Over the first few, neither holds, and each fit keeps the next in phase.
    """
    part = _leading(objective, share)
    trial = _near_data(part, parameters)
    while trial is not None and share < 1:
        trial, share = part.descend(trial, _WITHIN_REACH)[0], 2 * share
        part = _leading(objective, share) if share < 1 else objective
        trial = part.trial(trial.parameters)
    return trial


def _leading(objective: Objective, share: float) -> Objective:
    """That share of each column, on a domain that ends with it."""
    columns = [
        [Column(c.name, *(each[: int(share * len(c.x)) + 1] for each in c[1:])) for c in own]
        for own in objective.columns
    ]
    pairs = zip(objective.experiments, columns, strict=True)
    experiments = [each.ending_at(max(column.x[-1] for column in own)) for each, own in pairs]
    return Objective(experiments, columns, objective.starts, objective.bounds, objective.precision)
