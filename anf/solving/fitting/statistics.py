"""What the data say of the parameters, and of which they say nothing."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from anf.arrays import TINY, Array, Flags
from anf.solving.fitting.descent import UNDETERMINED, Objective, Trial

# A parameter takes part in an undetermined direction if it has this share of it.
_TAKES_PART = 1e-4
# Doubling a parameter must change the predictions by this share, or it has no effect.
_NO_EFFECT = 1e-9
# A parameter within this many standard errors of a bound that rss falls towards is at that bound.
_AT_BOUND = 1e-2
# The residuals contradict sigma if an rss as large has less than this chance.
_UNLIKELY = 1e-3
# Beyond this many times its value, a standard error only says that the data do not fix it.
_VAGUE = 10.0


class Statistics(NamedTuple):
    # Infinite on the diagonal and NaN elsewhere for a parameter that is not determined.
    covariance: Array
    # Of the directions that are determined, which is all that predictions depend on.
    finite_covariance: Array
    degrees_of_freedom: int
    at_bounds: list[str]
    undetermined: list[str]
    notes: list[str]


def statistics_of(
    objective: Objective, trial: Trial, names: list[str], has_sigma: bool
) -> Statistics:
    """From the problem linearised there. For the others, a parameter at a bound counts as free."""
    partials, parameters = trial.triangle[:, :-1], trial.parameters
    lengths = np.linalg.norm(partials, axis=0)
    has_effect = lengths * np.where(
        parameters != 0, np.abs(parameters), 1 / TINY
    ) > _NO_EFFECT * np.linalg.norm(objective.scaled_data)
    # A value that is itself all but zero, as an offset's may be, is no measure of its effect.
    has_effect |= lengths * np.abs(objective.starts) > _NO_EFFECT * np.linalg.norm(
        objective.scaled_data
    )
    has_effect |= (objective.starts == 0) & (lengths > 0)
    units = np.where(has_effect, 1 / (lengths + TINY), 0)
    _, singular, directions = np.linalg.svd(partials * units, full_matrices=False)
    is_seen = singular > UNDETERMINED * singular[0]
    freedom = len(trial.residuals) - int(is_seen.sum())
    variance = 1.0 if has_sigma else trial.rss / freedom if freedom else np.inf
    root = directions[is_seen] / singular[is_seen, None] * units
    finite = (
        root.T @ root * variance if np.isfinite(variance) else np.full((len(names),) * 2, np.nan)
    )
    shared = directions[~is_seen].T @ directions[~is_seen]
    is_free = shared.diagonal() > _TAKES_PART**2
    errors = np.sqrt(finite.diagonal())
    gaps = np.abs(objective.bounds - parameters)
    slopes = trial.triangle[:, -1] @ partials * [[1], [-1]]
    at_bound = ((gaps <= _AT_BOUND * np.nan_to_num(errors)) & ((slopes > 0) | (gaps == 0))).any(
        axis=0
    )
    lacks = is_free | at_bound | (not np.isfinite(variance))
    covariance = np.where(lacks[:, None] | lacks, np.nan, finite)
    covariance[lacks, lacks] = np.inf
    notes = [
        f"{name} is at a bound, so it has no standard error." for name in _named(names, at_bound)
    ]
    notes += _undetermined_notes(names, is_free, shared)
    if not freedom and not has_sigma:
        notes.append(
            "There are no more points than parameters, so no error can be told without sigma."
        )
    is_vague = (
        ~lacks
        & (errors > _VAGUE * np.maximum(np.abs(parameters), np.abs(objective.starts)))
        & (objective.starts != 0)
    )
    if is_vague.any():
        notes.append(f"The data barely determine {', '.join(_named(names, is_vague))}.")
    if has_sigma and freedom and chdtrc(freedom, trial.rss) < _UNLIKELY:
        factor = (trial.rss / freedom) ** 0.5
        notes.append(
            f"The residuals are {factor:.3g} times sigma, so the standard errors may be too "
            "small by as much."
        )
    return Statistics(
        covariance, finite, freedom, _named(names, at_bound), _named(names, is_free), notes
    )


def _named(names: list[str], chosen: Flags) -> list[str]:
    return [names[place] for place in np.flatnonzero(chosen)]


def _undetermined_notes(names: list[str], is_free: Flags, shared: Array) -> list[str]:
    """One for each group of parameters that can make up for each other."""
    notes, left = [], is_free.copy()
    while left.any():
        group = np.arange(len(names)) == left.argmax()
        for _ in names:
            group = group | (is_free & (np.abs(shared[group]) > _TAKES_PART**2).any(axis=0))
        listed, left = ", ".join(_named(names, group)), left & ~group
        notes.append(
            f"The data do not determine {listed} one by one, but only in combination."
            if group.sum() > 1
            else f"The data do not determine {listed}: it has no effect on them."
        )
    return notes
