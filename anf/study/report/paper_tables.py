"""The paper's tables on its two forms: levels, best results, statistics and scenarios."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from anf.study.case import LEVELS as LEVEL_NAMES
from anf.study.case import Case
from anf.study.metrics import TEST_POINTS
from anf.study.published import CASES
from anf.study.report.results import CASE, FORMS, LEVELS, Results, by_case
from anf.study.report.table import Table

STATISTICS = ("min", "max", "mean", "median", "std")
# The paper's counts: scenarios per case and form, and rows of its statistics per form.
_SCENARIOS, _SAMPLES = 12, 15
_DEVIATIONS = ("train_msd", "train_mxd", "test_msd", "test_mxd")
_RESIDUALS = ("train_mse", "train_mxe", "test_mse", "test_mxe")


def measures(row: Mapping[str, Any], columns: tuple[str, ...]) -> dict[str, Any]:
    return {f"{column[:-4]} {column[-3:].upper()}": row[column] for column in columns}


def levels_table() -> Table:
    rows = []
    for name in dict(CASES):
        case = Case.named(name)
        levels = {f"{k} {v}": case.level(k, v) for k in ("points", "size") for v in LEVEL_NAMES}
        rows.append({"problem": name, **levels, "test points": TEST_POINTS})
    return Table("levels", "Training points and parameters", "Table 1 of the paper.", rows)


def best_table(results: Results, classical: Table) -> Table:
    rows = []
    for case, runs in by_case(results.best):
        for form, own in runs.groupby("form"):
            # Training losses on different grids do not compare, so the test residual decides.
            winner = own.sort_values("test_mse").iloc[0]
            for _, row in own[(own[LEVELS] == winner[LEVELS]).all(axis=1)].iterrows():
                theirs = own[own.unknown == row.unknown].published.min()
                keys = {"method": form, **row[[*LEVELS, "unknown"]]}
                rows.append(case | keys | measures(row, _DEVIATIONS) | {"published best": theirs})
        rows += [
            case
            | {"method": "Adams, quintic", "grid": "adaptive", "points": row["steps"]}
            | {
                key: row[key]
                for key in ("unknown", *measures(dict.fromkeys(_DEVIATIONS), _DEVIATIONS))
            }
            | {"published best": row["published test MSD"]}
            for row in classical.rows
            if row["degree"] == 5 and case.items() <= row.items()
        ]
    note = (
        f"Optimizer {results.optimizer}. Each scenario's seed is chosen by training loss, and each "
        "form's scenario by the residual on the test points. The published figure is the least "
        "test MSD of the same scenarios."
    )
    found = len(results.best.drop_duplicates([*CASE, "form", *LEVELS]))
    partial = results.lacking(found, len(CASES) * len(FORMS) * _SCENARIOS, "scenarios")
    return Table("best", "Best results", note, rows, partial)


def _pairs(results: Results) -> dict[tuple[str, ...], dict[str, pd.Series]]:
    pairs: dict[tuple[str, ...], dict[str, pd.Series]] = {}
    for row, sample in results.samples():
        pairs.setdefault(tuple(row[[*CASE, "unknown"]]), {})[row.form] = sample
    return {key: forms for key, forms in pairs.items() if len(forms) == len(FORMS)}


def statistics_table(results: Results) -> Table:
    pairs, rows = _pairs(results), []
    for row, sample in results.samples():
        pair = pairs.get(tuple(row[[*CASE, "unknown"]]))
        rows.append(
            {**row[[*CASE, "form", *LEVELS, "unknown"]], "seeds": len(sample)}
            | {name: float(sample.agg(name)) for name in STATISTICS}
            | {"p": float(stats.ranksums(*pair.values()).pvalue) if pair else np.nan}
            | {"published min": row["min"], "published median": row["median"]}
        )
    note = (
        f"Test MSD over seeds, optimizer {results.optimizer}, in the paper's best scenarios. "
        "p is from Wilcoxon's rank-sum test between the two forms."
    )
    partial = results.lacking(len(rows), len(FORMS) * _SAMPLES, "rows")
    return Table("statistics", "Statistics over seeds", note, rows, partial)


def paired_table(results: Results) -> Table:
    pairs, rows = list(_pairs(results).values()), []
    for statistic in STATISTICS if pairs else ():
        columns = pd.DataFrame(
            [{form: pair[form].agg(statistic) for form in FORMS} for pair in pairs]
        )
        differences = (columns.augmented - columns.penalty).dropna()
        p = float(stats.wilcoxon(differences).pvalue) if differences.any() else np.nan
        rows += [
            {"statistic of MSD": statistic, "form": form}
            | {name: float(columns[form].agg(name)) for name in STATISTICS}
            | {"p": p}
            for form in FORMS
        ]
    note = (
        "Each column of the statistics table as a sample over the cases. "
        "p is from Wilcoxon's signed-rank test between the two forms."
    )
    partial = results.lacking(len(pairs), _SAMPLES, "pairs")
    return Table("paired", "Paired comparison of the forms", note, rows, partial)


def scenario_tables(results: Results) -> Iterator[Table]:
    for case, runs in by_case(results.best):
        for form, own in runs.groupby("form"):
            rows = [
                {**row[[*LEVELS, "unknown", "seeds"]]}
                | measures(row, _DEVIATIONS + _RESIDUALS)
                | {"published test MSD": row.published}
                for _, row in own.iterrows()
            ]
            yield Table(
                "scenarios_{problem}_{conditions}_{form}".format(**case, form=form),
                "All scenarios of {problem} ({conditions}), {form} form".format(**case, form=form),
                f"Optimizer {results.optimizer}. Each row is the seed of least training loss.",
                rows,
                results.lacking(len(own.drop_duplicates(LEVELS)), _SCENARIOS, "scenarios"),
            )
