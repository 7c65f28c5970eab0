"""The figures of a report: the paper's two, and those that compare seeds and methods."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.solution.plots import new_figure
from anf.study.case import Case
from anf.study.metrics import TEST_POINTS, errors_at
from anf.study.published import CASES
from anf.study.report.comparison_tables import compared_forms
from anf.study.report.convergence import convergence_figures
from anf.study.report.results import CASE, FORMS, LEVELS, Results
from anf.study.scenario import Scenario
from anf.training.optimizers.varpro import Varpro


def figures(results: Results) -> Iterator[tuple[str, str, Figure]]:
    """(name, caption, figure) for those that the runs allow."""
    yield "solutions", "The exact solutions of the six problems.", _solutions()
    caption = "Problem 2 with Dirichlet conditions, seed 0: the deviation and its two estimates."
    yield "deviation", caption, _deviation()
    if any(True for _ in results.samples()):
        yield (
            "seeds",
            "Test MSD of every seed, in the scenarios of the statistics table.",
            _seeds(results),
        )
    if len(compared_forms(results)):
        yield "forms", "Test MSD of every seed, by form and optimizer.", _forms(results)
    yield from convergence_figures(results)


def _solutions() -> Figure:
    figure, axes = new_figure(2, 3, (11, 5.5))
    for number, (panel, name) in enumerate(zip(axes.flat, dict(CASES), strict=True), start=1):
        case = Case.named(name)
        x = np.linspace(*case.problem.domain, TEST_POINTS)
        for unknown, exact in case.exact.items():
            panel.plot(x, exact(x), label=unknown)
        panel.set(title=f"{number}: {name}", xlabel="x")
        panel.legend()
    return figure


def _deviation() -> Figure:
    case = Case.named("nonlinear", "dirichlet")
    figure, (axes,) = new_figure(1, 2, (12, 4.5))
    # The paper's size, which trains to round-off here, and one that leaves an error to estimate.
    for panel, size in zip(axes, (180, 45), strict=True):
        levels = ("equidistant", size, 270)
        setting = Scenario(case, Augmented(), Architecture(), Varpro(), *levels, True, size // 3)
        outcome = setting.run(0, show_progress=False)
        solution, x = outcome.solution, outcome.test_points
        assert solution is not None and x is not None
        true = np.abs(errors_at(solution, case, x)[1]["y"])
        panel.semilogy(x, true, lw=0.8, label="true deviation")
        for (kind, estimate), style in zip(outcome.estimates.items(), (":", "--"), strict=True):
            panel.semilogy(x, estimate[0], style, lw=1.0, label=f"{kind} estimate")
        # The deviation passes through zero, which a logarithmic axis cannot show.
        limits = (true.max() / 1e4, true.max() * 30)
        panel.set(title=f"size {size}", xlabel="x", ylabel="|deviation|", ylim=limits)
    axes[0].legend(loc="upper left")
    return figure


def _strip(panel: Any, place: float, sample: Any, colour: str, label: str | None = None) -> None:
    spread = np.linspace(-0.12, 0.12, len(sample))
    panel.semilogy(place + spread, sample, ".", color=colour, markersize=3, label=label)


def _seeds(results: Results) -> Figure:
    figure, ((panel,),) = new_figure(1, 1, (12, 5.5))
    for row, sample in results.samples():
        if row.component == 1:
            side = FORMS.index(row.form)
            place = CASES.index((row.problem, row.conditions)) + 0.4 * side - 0.2
            _strip(panel, place, sample, f"C{side}", row.form)
            panel.plot(place, row["median"], "k_", markersize=14, label="published median")
            panel.plot(place, row["min"], "kv", fillstyle="none", label="published best")
    panel.set_xticks(range(len(CASES)), [" ".join(case) for case in CASES], rotation=35, ha="right")
    panel.set_ylabel("test MSD")
    entries = {line.get_label(): line for line in panel.lines}
    figure.legend(entries.values(), entries, ncols=4, loc="outside upper center", markerscale=1.3)
    return figure


def _forms(results: Results) -> Figure:
    runs = compared_forms(results)
    groups = list(runs.groupby([*CASE, *LEVELS]))
    figure, axes = new_figure(len(groups), 1, (8, 0.5 + 2.5 * len(groups)))
    for panel, (keys, own) in zip(axes[:, 0], groups, strict=True):
        samples = list(own.groupby(["optimizer", "form"]).test_msd)
        for place, ((optimizer, _), sample) in enumerate(samples):
            _strip(panel, place, sample, "C0" if optimizer == "varpro" else "C1")
        panel.set_xticks(range(len(samples)), [f"{form}\n{by}" for (by, form), _ in samples])
        panel.set(title="{} ({}), {} grid, size {}, {} points".format(*keys), ylabel="test MSD")
    return figure
