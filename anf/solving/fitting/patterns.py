"""Telling signal from noise, in the data and in the residuals."""

import numpy as np

from anf.arrays import TINY, Array
from anf.solving.fitting.data import Column
from anf.solving.fitting.descent import Objective, Trial

# The search reads so many means of neighbours in place of a longer column. It takes more of them
# while they would average out more than this share of the column's variance, apart from noise.
_MEANS, _MOST_LOST = 200, 0.05
# Residuals are taken for noise unless neighbours agree beyond this many standard deviations.
_PATTERN = 1.5
# Noise agrees beyond this many in fewer than one of 10,000 fits.
_CLEAR_PATTERN = 3.8
# Residuals below this share of the variance are taken for noise, whatever their pattern.
_PERFECT = 1e-10
# Up to this many points may hide a pattern. Their residuals must then be below this share of the
# variance.
_FEW_POINTS, _FOLLOWS = 50, 0.1
# A fit that leaves more than this share of the variance is hardly better than a constant.
_USELESS = 0.8


def thinned(column: Column) -> Column:
    """In the order of x, as few weighted means of neighbours as keep the signal."""
    order = np.argsort(column.x, kind="stable")
    x, values, sigma = column.x[order], column.values[order], column.sigma[order]
    if len(x) <= _MEANS:
        return Column(column.name, x, values, sigma)
    count, weights, most_lost = _MEANS, sigma**-2.0, _MOST_LOST * column.spread
    # Second differences hold six times the variance of the noise, and little of the signal.
    noise = np.mean(np.diff(values, 2) ** 2 / np.convolve(sigma**2, [1, 4, 1], "valid"))
    while count < len(x):
        first = np.linspace(0, len(x), count, endpoint=False).astype(np.intp)
        total, places, means = np.add.reduceat([weights, weights * x, weights * values], first, 1)
        lost = weights @ (values - (means / total).repeat(np.diff(first, append=len(x)))) ** 2
        if lost - noise * (len(x) - count) <= most_lost:
            return Column(column.name, places / total, means / total, total**-0.5)
        count *= 2
    return Column(column.name, x, values, sigma)


def is_noise(objective: Objective, trial: Trial) -> bool:
    """By the correlation of neighbours, in each column and in all together."""
    if trial.rss <= _PERFECT * objective.variance:
        return True
    parts = _in_order(objective, trial)
    alone = [_agreement([part]) for part in parts]
    is_unrelated = _agreement(parts) < _PATTERN and max(alone) < 2 * _PATTERN
    return is_unrelated and (
        trial.rss < _FOLLOWS * objective.variance or min(map(len, parts)) > _FEW_POINTS
    )


def is_useless(objective: Objective, trial: Trial) -> bool:
    return trial.rss > _USELESS * objective.variance > 0


def misfit_notes(objective: Objective, trial: Trial) -> list[str]:
    """A warning if the residuals are clearly no noise."""
    advice = "The model may be wrong or the minimum local, so do not trust the standard errors."
    if trial.rss <= _PERFECT * objective.variance or not objective.variance:
        return []
    if is_useless(objective, trial):
        return [f"The fit is hardly better than a constant, or worse. {advice}"]
    if _agreement(_in_order(objective, trial)) > _CLEAR_PATTERN:
        return [f"The residuals follow a pattern. {advice}"]
    return []


def _in_order(objective: Objective, trial: Trial) -> list[Array]:
    """The residuals of each column, in the order of x."""
    columns = objective.all_columns
    parts = np.split(trial.residuals, np.cumsum([len(column.x) for column in columns])[:-1])
    return [part[np.argsort(c.x, kind="stable")] for part, c in zip(parts, columns, strict=True)]


def _agreement(parts: list[Array]) -> float:
    """The correlation of neighbours, in standard deviations of what noise gives."""
    products, squares = sum(p[1:] @ p[:-1] for p in parts), sum(p @ p for p in parts)
    return float(products / (squares + TINY**2) * sum(map(len, parts)) ** 0.5)
