"""`anf.fit`: the constants with which equations best match measured data."""

import time
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError, SolveError, require_choice, suggestion
from anf.problems import limits
from anf.problems.language.scope import Scope, find_name
from anf.problems.statement import Statement
from anf.problems.values import as_list, as_named, as_number, detached
from anf.progress import Progress
from anf.solution.fit import Fit, Series
from anf.solving.fitting.descent import Objective
from anf.solving.fitting.experiment import Experiment
from anf.solving.fitting.patterns import misfit_notes
from anf.solving.fitting.search import Minimum, best_minimum
from anf.solving.fitting.statistics import statistics_of
from anf.solving.settings import DEFAULT_TOL, Number, settings_for
from anf.solving.task.failure import UnsolvedError

MAX_EXPERIMENTS = 200
# An experiment may have its own of these. Its constants, definitions and functions add to the rest.
_OWN_KEYS = ("data", "sigma", "domain", "conditions", "equations", "guess", "breakpoints")
_ADDED_KEYS = ("constants", "definitions", "functions")
# The curve and its band are kept at so many even points, and at these shares of each piece.
_GRID, _SHARES = 201, np.linspace(0, 1, 9)


def fit(
    equations: str | Sequence[str],
    domain: Sequence[Number] | None = None,
    conditions: str | Sequence[str] | None = None,
    *,
    parameters: Mapping[str, Number],
    data: Any = None,
    sigma: Any = None,
    bounds: Mapping[str, Sequence[Number]] | None = None,
    experiments: Sequence[Mapping[str, Any]] | None = None,
    variable: str = "x",
    constants: Mapping[str, Number] | None = None,
    definitions: Mapping[str, Number] | None = None,
    functions: Mapping[str, Any] | None = None,
    guess: Any = None,
    breakpoints: Sequence[Number] = (),
    tol: float = DEFAULT_TOL,
    max_pieces: int | None = None,
    progress: bool = True,
) -> Fit:
    """Fit the `parameters`, from their starting values, by least squares.

    Args:
        data: A mapping of columns, a DataFrame, or a CSV, TSV or xlsx file. One column is named as
            the variable, and the others as unknowns, their derivatives, or definitions.
        sigma: The data's standard deviations: a number, a list with one per row, the name of a
            column, or a mapping from each measured column to one of those.
        bounds: A pair of limits for some parameters, such as `{"k": (0, "inf")}`.
        experiments: Several that share the parameters. Each is a mapping with its own `data`, and
            any of `conditions`, `domain`, `constants`, `sigma` and the like.

    The other arguments are those of `anf.solve`. The parameters need no conditions.

    Raises:
        ProblemError: The problem or the data are malformed.
        SolveError: No minimum was reached. Its `fit` is the best attempt, if any.
    """
    started, shared = time.perf_counter(), locals()
    given = as_named(parameters, "parameters", limits.MAX_PARAMETERS)
    scope = Scope("x")
    starts = {k: as_number(detached(v), f"the parameter {k}", scope) for k, v in given.items()}
    if not starts:
        raise ProblemError("parameters must name at least one number to fit, with its start.")
    ranges = _bounds(bounds, starts)
    parts = _keywords(shared, experiments)
    built = [_experiment(part, starts, place, len(parts)) for place, part in enumerate(parts)]
    for name in sorted(set.intersection(*(each.unused for each in built))):
        raise ProblemError(f"The parameter '{name}' appears nowhere.")
    if len({part["sigma"] is None for part in parts}) > 1:
        raise ProblemError("sigma is given for some experiments, but not for all.")
    for note in (note for each in built for note in each.notes):
        warnings.warn(note, stacklevel=2)
    with ExitStack() as stack:
        for each in built:
            each.use(stack.enter_context(settings_for(each.problem, tol, max_pieces, False)))
        bar = stack.enter_context(Progress("fitting", enabled=progress))
        try:
            objective, best = best_minimum(built, np.array([*starts.values()]), ranges, bar)
        except (UnsolvedError, np.linalg.LinAlgError) as failure:
            raise SolveError(
                f"The sensitivities at the best parameters were not found. {failure}"
            ) from None
        if best is None:
            cause = next(
                (each.failure for each in built if each.failure),
                "A measured definition is not finite.",
            )
            raise SolveError(f"The equations could not be solved from any start. {cause}")
        return _result(objective, best, list(starts), parts[0]["sigma"] is not None, started)


def _bounds(given: Any, starts: dict[str, float]) -> Array:
    """[low or high, parameter]"""
    ranges = dict.fromkeys(starts, (-np.inf, np.inf))
    for key, pair in as_named(given, "bounds", limits.MAX_PARAMETERS).items():
        if (name := find_name(key, starts)) is None:
            raise ProblemError(f"'{key}' under bounds is not a parameter.{suggestion(key, starts)}")
        ends, what = as_list(pair, f"bounds of {name}", 2), f"a bound of {name}"
        if len(ends) != 2:
            raise ProblemError(f'The bounds of {name} must be a pair, such as (0, "inf").')
        low, high = (
            default
            if end in (None, "null", "~")
            else as_number(end, what, Scope("x"), finite=False)
            for end, default in zip(ends, ranges[name], strict=True)
        )
        if not (low <= starts[name] <= high and low < high):
            raise ProblemError(
                f"The bounds of {name}, {low:g} to {high:g}, must rise and hold its start."
            )
        ranges[name] = (low, high)
    return np.array([*ranges.values()]).T


def _keywords(shared: dict[str, Any], experiments: Any) -> list[dict[str, Any]]:
    """Those of each experiment. A list under `data` stands for repeats of one."""
    if experiments is None:
        is_several = isinstance(shared["data"], list | tuple)
        experiments = [{"data": each} for each in shared["data"]] if is_several else [{}]
    parts = []
    for own in as_list(experiments, "experiments", MAX_EXPERIMENTS):
        if not isinstance(own, Mapping):
            raise ProblemError("Each experiment must be a mapping, with its own data.")
        for key in own:
            require_choice("key of an experiment", key, (*_OWN_KEYS, *_ADDED_KEYS))
        part = {key: own.get(key, shared[key]) for key in _OWN_KEYS} | {
            "variable": shared["variable"]
        }
        for key in _ADDED_KEYS:
            both = (
                as_named(each.get(key), key, limits.MAX_CONSTANTS, str) for each in (shared, own)
            )
            part[key] = next(both) | next(both)
        parts.append(part)
    if not parts:
        raise ProblemError("There must be at least one experiment, with data.")
    return parts


def _experiment(
    part: dict[str, Any], starts: dict[str, float], place: int, count: int
) -> Experiment:
    try:
        for key in (key for key in ("data", "domain", "conditions") if part[key] is None):
            raise ProblemError(f"The fit needs {key}.")
        statement = Statement(**{k: v for k, v in part.items() if k not in ("data", "sigma")})
        for name in (name for name in starts if name in statement.named_constants()):
            raise ProblemError(f"'{name}' is both a constant and a parameter.")
        return Experiment(statement, starts, part["data"], part["sigma"])
    except ProblemError as error:
        raise (
            ProblemError(f"In experiment {place + 1}: {error}") if count > 1 else error
        ) from error.__cause__


def _result(
    objective: Objective, best: Minimum, names: list[str], has_sigma: bool, started: float
) -> Fit:
    trial, experiments = best.trial, objective.experiments
    statistics = statistics_of(objective, trial, names, has_sigma)
    failure = (
        ""
        if best.has_converged
        else (
            "The fit did not converge: rss still falls, but no step that can be solved lowers it. "
            "A parameter may be running away, or to where the equations fail. Give bounds, or "
            "other starts."
        )
    )
    try:
        solutions = [
            each.solution(own) for each, own in zip(experiments, trial.predictions, strict=True)
        ]
    except SolveError as cause:
        solutions, failure = (
            [],
            failure or f"At the best parameters the equations are not solved. {cause}",
        )
    series = []
    for place, (each, own) in enumerate(zip(experiments, trial.predictions, strict=True)):
        knots = own.sensitive.pieces.knots
        grid = np.union1d(
            np.linspace(knots[0], knots[-1], _GRID),
            knots[:-1, None] + np.diff(knots)[:, None] * _SHARES,
        )
        grid = grid.clip(knots[0], knots[-1])
        along = each.predict(trial.parameters, own.sensitive, [grid] * len(each.columns))
        for column, fitted, curve, partials in zip(
            each.columns, own.values, along.values, along.partials, strict=True
        ):
            errors = np.sqrt(
                np.abs((partials @ statistics.finite_covariance * partials).sum(axis=1))
            )
            series.append(Series(place, *column, fitted, grid, curve, errors))
    covariance = statistics.covariance
    if failure:
        covariance = np.where(np.eye(len(names)), np.inf, np.nan)
    result = Fit(
        dict(zip(names, trial.parameters.tolist(), strict=True)),
        covariance,
        trial.rss,
        statistics.degrees_of_freedom,
        has_sigma,
        dict(zip(names, map(tuple, objective.bounds.T.tolist()), strict=True)),
        statistics.at_bounds,
        statistics.undetermined,
        [
            *filter(None, [failure]),
            *([] if failure else misfit_notes(objective, trial)),
            *statistics.notes,
            *(note for each in experiments for note in each.notes),
        ],
        solutions,
        series,
        {"strategy": best.strategy, "seconds": time.perf_counter() - started},
    )
    if failure:
        error = SolveError(failure, result.solution)
        error.fit = result
        raise error
    return result
