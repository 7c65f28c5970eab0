"""`anf.fit` beside `least_squares` around `odeint`: poor starts, time, and honest intervals."""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.stats import gmean

import anf
from anf.arrays import Array
from scripts.benchmarks.fit_models import FRESH_MODELS, LONG_RECORDS, MODELS, Model
from scripts.benchmarks.timing import timed

# An rss within the first share of the least counts as the optimum. Within the second, the
# parameters are right to about a thousandth of their standard errors.
_SAME, _ACCURATE = 1e-6, 3e-8
# A customary start is within this factor of the truth, and a poor one within that.
_CUSTOMARY, _POOR = 1.3, 10.0


def scipy_fit(model: Model, data: dict[str, Array], starts: Array, tol: float = 1e-10) -> float:
    """The rss that the pair reaches."""
    measured = np.array([data[name] for name in model.measured])

    def residuals(parameters: Array) -> Array:
        return (
            np.nan_to_num(model.values(parameters, data["t"], tol) - measured)
            .clip(-1e9, 1e9)
            .ravel()
        )

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            found = least_squares(
                residuals, starts, x_scale="jac", diff_step=tol**0.5, max_nfev=100
            )
        except (ValueError, OverflowError, ZeroDivisionError):
            return np.inf
    return float(2 * found.cost)


def anf_fit(model: Model, data: dict[str, Array], starts: Array) -> float:
    try:
        return anf.fit(**model.keywords(data, starts)).rss
    except anf.SolveError:
        return np.inf


def _case(model: Model, seed: int, factor: float) -> tuple[dict[str, Array], Array, float]:
    """Data, starts within the factor of the truth, and the rss of the optimum beside the truth."""
    random, truth = np.random.default_rng(seed), np.array([*model.truth.values()], dtype=float)
    data = model.data(random)
    return (
        data,
        truth * factor ** random.uniform(-1, 1, len(truth)),
        scipy_fit(model, data, truth, 1e-12),
    )


def _poor_starts(models: dict[str, Model], seeds: range, with_scipy: bool) -> None:
    print(
        f"| Of {len(seeds)} poor starts | anf | Median s | SciPy | Median s |\n" + "|---" * 5 + "|"
    )
    totals = np.zeros(2)
    for name, model in models.items():
        runs: list[list[Any]] = [[], []]
        for data, starts, least in (_case(model, seed, _POOR) for seed in seeds):
            for own, method in zip(runs, (anf_fit, scipy_fit)[: 1 + with_scipy], strict=False):
                rss, seconds = timed(partial(method, model, data, starts), 1)
                own.append((rss <= least * (1 + _SAME), seconds))
        tables = [np.array(own or [(0, np.nan)]) for own in runs]
        totals += [table[:, 0].sum() for table in tables]
        cells = (f"{table[:, 0].sum():.0f} | {np.median(table[:, 1]):.2f}" for table in tables)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)
    ours, theirs = totals / len(seeds) / len(models)
    print(f"\nThe optimum is found {ours:.0%} of the time, and by SciPy {theirs:.0%}.\n")


def _customary_starts(models: dict[str, Model], seed: int) -> None:
    """SciPy at the loosest tolerance at which it reaches the optimum."""
    print("| From a customary start | anf ms | SciPy ms | Ratio |\n" + "|---" * 4 + "|")
    ratios = []
    for name, model in models.items():
        data, starts, least = _case(model, seed, _CUSTOMARY)
        rss, ours = timed(partial(anf_fit, model, data, starts), 3)
        for tol in (1e-8, 1e-9, 1e-10, 1e-11, 1e-12):
            reached, theirs = timed(partial(scipy_fit, model, data, starts, tol), 3)
            if abs(reached / least - 1) <= _ACCURATE:
                break
        if max(abs(rss / least - 1), abs(reached / least - 1)) > _ACCURATE:
            print(f"| {name} | rss {rss / least:.3g} | rss {reached / least:.3g} | left out |")
            continue
        ratios.append(ours / theirs)
        print(f"| {name} | {1e3 * ours:.0f} | {1e3 * theirs:.0f} | {ratios[-1]:.2f} |", flush=True)
    print(f"\nGeometric mean of the time ratios: {gmean(ratios):.2f}\n")


def _many_points(model: Model, seed: int) -> None:
    starts = 1.2 * np.array([*model.truth.values()])
    for points in (100, 10_000):
        data = model.data(np.random.default_rng(seed), points)
        print(f"{points} points: {1e3 * timed(partial(anf_fit, model, data, starts), 3)[1]:.0f} ms")


def _coverage(models: dict[str, Model], seeds: range) -> None:
    """The data sets go round the models."""
    held, listed = [], list(models.values())
    for seed in seeds:
        model = listed[seed % len(listed)]
        data = model.data(np.random.default_rng(seed))
        intervals = anf.fit(**model.keywords(data, model.truth.values())).intervals(0.95)
        held += [low <= model.truth[name] <= high for name, (low, high) in intervals.items()]
    print(f"\nOf {len(held)} intervals of {len(seeds)} fits, {np.mean(held):.1%} hold the truth.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--starts", type=int, default=20, help="poor starts for each model")
    parser.add_argument("--data-sets", type=int, default=200, help="for the intervals")
    parser.add_argument("--first-seed", type=int, default=1000, help="tuning used those below 100")
    options = parser.parse_args()
    first, models = options.first_seed, MODELS | FRESH_MODELS
    _customary_starts(models, first)
    _poor_starts(models, range(first, first + options.starts), with_scipy=True)
    _poor_starts(LONG_RECORDS, range(first, first + options.starts // 2), with_scipy=True)
    _many_points(MODELS["predator and prey"], first)
    _coverage(models, range(first, first + options.data_sets))


if __name__ == "__main__":
    main()
