"""Optimizers compared by their loss against the evaluations that they have spent."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from anf.solution.plots import new_figure
from anf.study.report.results import CASE, LEVELS, Results
from anf.study.report.table import Table
from anf.study.runs import RUN_KEY, history_from

_SETTING = [*CASE, "form", *LEVELS]
_CONTENDER = ["optimizer", "budget", "variant", "fingerprint"]
_COLUMNS = (100, 1_000, 10_000, 100_000)
# More panels than this are too small to read. The table has every setting.
_MOST_PANELS, _PANELS_PER_ROW = 16, 4
_NOTE = (
    "The least training loss so far, as the median over seeds. An evaluation of varpro is a whole "
    "least-squares fit, and its loss is that of the linearised equation."
)


def _curves(results: Results) -> Iterator[tuple[dict[str, Any], dict[tuple[Any, ...], pd.Series]]]:
    """Each setting in which optimizers met, with each one's median loss by evaluation."""
    runs = results.runs[(results.runs.status == "ok") & (results.runs.history != "")]
    runs = runs.drop_duplicates([key for key in RUN_KEY if key != "perturbation"])
    for setting, own in runs.groupby(_SETTING):
        if len(own.drop_duplicates(_CONTENDER)) > 1:
            # A run that has ended keeps its last loss.
            curves = {
                contender: pd.DataFrame(map(history_from, group.history))
                .sort_index(axis=1)
                .ffill(axis=1)
                .median()
                for contender, group in own.groupby(_CONTENDER)
            }
            yield dict(zip(_SETTING, setting, strict=True)), curves


def convergence_table(results: Results) -> Table:
    rows = [
        setting
        | {"optimizer": optimizer, "budget": budget, "variant": variant}
        | {f"loss at {count}": curve.asof(count) for count in _COLUMNS if count <= budget}
        | {"last loss": curve.iloc[-1]}
        for setting, curves in _curves(results)
        for (optimizer, budget, variant, _), curve in curves.items()
    ]
    return Table("convergence", "Loss against evaluations", _NOTE, rows, results.unfinished)


def convergence_figures(results: Results) -> Iterator[tuple[str, str, Figure]]:
    settings = sorted(_curves(results), key=lambda entry: -len(entry[1]))[:_MOST_PANELS]
    if not settings:
        return
    columns = min(len(settings), _PANELS_PER_ROW)
    rows = -(-len(settings) // columns)
    figure, axes = new_figure(rows, columns, (2 + 3.5 * columns, 1 + 3 * rows))
    colours: dict[str, str] = {}
    for panel, (setting, curves) in zip(axes.flat, settings, strict=False):
        names = [optimizer for optimizer, *_ in curves]
        for (optimizer, budget, variant, _), curve in curves.items():
            label = f"{optimizer} {variant}".strip()
            label += f" ({budget})" * (names.count(optimizer) > 1)
            colour = colours.setdefault(label, f"C{len(colours)}")
            panel.loglog(curve.index, np.where(curve > 0, curve, np.nan), color=colour, label=label)
        title = "{problem} ({conditions}), {form}\n{grid}, size {size}, {points} points"
        panel.set_title(title.format(**setting), size="small", parse_math=False)
        panel.set(xlabel="evaluations", ylabel="loss")
    for unused in axes.flat[len(settings) :]:
        unused.set_visible(False)
    entries = {line.get_label(): line for panel in axes.flat for line in panel.lines}
    legend = figure.legend(entries.values(), entries, ncols=2 * columns, loc="outside upper center")
    for text in legend.get_texts():
        text.set_parse_math(False)
    yield "convergence", _NOTE, figure
