"""Tables that compare methods: estimates, the classical baseline, optimizers, forms and grids."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from anf.study.baseline import solve_by_adams
from anf.study.case import Case
from anf.study.metrics import TEST_POINTS
from anf.study.published import CASES, published
from anf.study.report.results import CASE, LEVELS, Results, by_case
from anf.study.report.table import Table
from anf.study.runs import FIRST_RUN_KEY, SCENARIO_COLUMNS

EXACT_FORMS = ("augmented", "rigid", "reduced")
# The paper estimates the deviation in this many cases, at these sizes and points.
_BOUND_CASES, _BOUND_LEVELS = 6, ((36, 80), (180, 270))
# Those of the experiment `optimizers`.
_OPTIMIZERS = 5


def _theirs(method: str, case: dict[str, str], unknown: str, metric: str = "msd") -> float:
    wanted = {"method": method, **case, "unknown": unknown, "metric": metric}
    others = published("others")
    return float(others.value[(others[list(wanted)] == pd.Series(wanted)).all(axis=1)].min())


def bounds_table(results: Results) -> Table:
    rows = []
    for case, runs in by_case(results.estimated[results.estimated.test_mxed.notna()]):
        groups = runs.groupby(["form", "optimizer", "budget", *LEVELS, "perturbation", "unknown"])
        for (form, optimizer, budget, *levels, perturbation, unknown), own in groups:
            best, true = own.sort_values("loss").iloc[0], np.sqrt(own.test_mxd)
            paper, sharp = np.sqrt(own.test_mxed) / true, own.error_estimate / true
            rows.append(
                case
                | {"form": form, "optimizer": optimizer, "budget": budget}
                | dict(zip(LEVELS, levels, strict=True))
                | {"perturbation": perturbation or None, "unknown": unknown}
                | {
                    metric.upper(): best[f"test_{metric}"]
                    for metric in ("msd", "mxd", "msed", "mxed")
                }
                | {"bound holds": f"{(paper >= 1).sum()}/{len(own)}", "ratio": paper.median()}
                | {"sharp holds": f"{(sharp >= 1).sum()}/{len(own)}"}
                | {"sharp ratio": sharp.dropna().quantile()}
                | {
                    f"published {m.upper()}": _theirs("bound", case, unknown, m)
                    for m in ("mxd", "mxed")
                    if tuple(levels[1:]) in _BOUND_LEVELS
                }
            )
    note = (
        "The measures are those of the seed with the least training loss. An estimate holds if its "
        "maximum is no less than the true maximum deviation; the ratios of the two are medians."
    )
    partial = results.lacking(len(rows), _BOUND_CASES, "cases")
    return Table("bounds", "Deviation bounds", note, rows, partial)


def adams_table(results: Results) -> Table:
    rows, wanted = [], [key for key in CASES if key[0] != "nonlinear"]
    present = [case for case, _ in by_case(results.standard) if tuple(case.values()) in wanted]
    for keys in present:
        case = Case.named(*keys.values())
        solution, x = solve_by_adams(case.problem), np.linspace(*case.problem.domain, TEST_POINTS)
        for index, name in enumerate(case.problem.names):
            at_steps = (solution.values[index] - case.exact[name](solution.steps)) ** 2
            for degree in (3, 5, 7):
                between = (solution.spline(degree, x)[index] - case.exact[name](x)) ** 2
                rows.append(
                    keys
                    | {"unknown": name, "steps": len(at_steps), "degree": degree}
                    | {"train MSD": at_steps.mean(), "train MXD": at_steps.max()}
                    | {"test MSD": between.mean(), "test MXD": between.max()}
                    | {"published test MSD": _theirs(f"spline{degree}", keys, name)}
                )
    note = (
        "SciPy's VODE at a tolerance of 1e-14, with shooting for boundary conditions. Train is at "
        "its own steps, and test through a spline that skips the tiny first steps. Problem 2 "
        "appears as its first-order system. The published figures are MATLAB's ode113."
    )
    partial = f"{len(present)} of {len(wanted)} cases." if len(present) < len(wanted) else ""
    return Table("adams", "Adams steps and splines", note, rows, partial)


def _spread(own: pd.DataFrame) -> dict[str, Any]:
    return {
        "seeds": len(own),
        "budget": int(own.budget.iloc[0]),
        "best test MSD": own.sort_values("loss").test_msd.iloc[0],
        "median test MSD": own.test_msd.median(),
        "median seconds": own.seconds.median(),
    }


def optimizers_table(results: Results) -> Table:
    scenarios = published("statistics").query("form == 'augmented'")[[*CASE, "form", *LEVELS]]
    runs = results.in_paper[results.in_paper.variant.str.fullmatch(r"(gradient=\w+)?")]
    runs = runs.drop_duplicates([*FIRST_RUN_KEY, "unknown"]).merge(scenarios.drop_duplicates())
    runs = runs[runs.unknown.isin(["y", "y1"])]
    rows: list[dict[str, Any]] = []
    for case, own in by_case(runs):
        if set(own.optimizer) - {"varpro", "bfgs"}:
            rows += [
                case
                | {"optimizer": optimizer, "variant": variant, **_spread(group)}
                | {"published": _theirs(optimizer, case, group.unknown.iloc[0])}
                for (optimizer, _, variant), group in own.groupby(
                    ["optimizer", "budget", "variant"]
                )
            ]
    note = (
        "The augmented form in the paper's best scenario; the first unknown. The best seed is "
        "chosen by training loss. The published Merlin figure is the best of 100 seeds."
    )
    partial = results.lacking(len(rows), _OPTIMIZERS * len(CASES), "rows")
    return Table("optimizers", "Optimizers", note, rows, partial)


def compared_forms(results: Results) -> pd.DataFrame:
    """The runs of scenarios in which more than one exact form ran, on the seeds that all share."""
    runs = results.standard[results.standard.form.isin([*EXACT_FORMS, "penalty"])]
    together = [*CASE, *LEVELS, "optimizer", "budget", "unknown", "seed"]
    exact = runs.assign(is_exact=runs.form.isin(EXACT_FORMS)).groupby(together).is_exact
    return runs[exact.transform("sum") > 1]


def forms_table(results: Results) -> Table:
    rows = []
    for case, runs in by_case(compared_forms(results)):
        for (optimizer, _, *levels), own in runs.groupby(
            ["optimizer", "budget", *LEVELS, "unknown"]
        ):
            augmented = own[own.form == "augmented"].test_msd
            for form, group in own.groupby("form"):
                tested = form != "augmented" and len(augmented) > 0
                rows.append(
                    case
                    | dict(zip([*LEVELS, "unknown"], levels, strict=True))
                    | {"optimizer": optimizer, "form": form, **_spread(group)}
                    | {
                        "p": float(stats.ranksums(group.test_msd, augmented).pvalue)
                        if tested
                        else np.nan
                    }
                )
    note = (
        "p is from Wilcoxon's rank-sum test against the augmented form. varpro trains an augmented "
        "form as a rigid one, so under it those two differ by round-off alone."
    )
    return Table("forms", "The forms compared", note, rows, results.unfinished)


def runs_table(results: Results) -> Table:
    """Every scenario that ran, the paper's or not."""
    keys = [*SCENARIO_COLUMNS, "budget", "variant", "perturbation", "fingerprint", "unknown"]
    rows = [
        dict(zip(keys, values, strict=True))
        | {"runs": len(own), "failed": int((own.status != "ok").sum())}
        | {
            "median test MSE": own[own.status == "ok"].test_mse.dropna().quantile(),
            "median test MSD": own[own.status == "ok"].test_msd.dropna().quantile(),
        }
        for values, own in results.runs.groupby(keys)
    ]
    return Table("runs", "All scenarios that ran", "Medians over seeds.", rows, results.unfinished)
