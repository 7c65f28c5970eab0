"""What one run leaves: its summary, `result.json`, `solution.json`, `history.csv` and plots."""

import csv
import io
import json
import math
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from anf.files import write_atomically
from anf.study.case import Case
from anf.study.metrics import errors_at
from anf.study.scenario import Outcome
from anf.training.history import Entry


def write_result(result: dict[str, Any], folder: Path) -> None:
    write_atomically(folder / "result.json", json.dumps(_strict(result), indent=2) + "\n")


def write_history(history: list[Entry], folder: Path) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([Entry._fields, *history])
    write_atomically(folder / "history.csv", text.getvalue())


def _strict(value: Any) -> Any:
    """JSON has no infinity or NaN."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return None if isinstance(value, float) and not math.isfinite(value) else value


def summary(result: dict[str, Any], folder: Path) -> str:
    lines = [
        "{problem} ({conditions}): {form} form, {optimizer}, {grid} grid, "
        "size {size}, {points} points, seed {seed}".format(**result)
    ]
    if result["status"] != "ok":
        lines.append(f"  {result['status']}: {result['message']}")
    if "test" not in result:
        return "\n".join([*lines, f"  output: {folder}"])
    train, test = result["train"], result["test"]
    rows = [(metric.upper(), train[metric], test[metric]) for metric in ("mse", "mxe")]
    rows += [
        (f"{metric.upper()} {name}", train[metric][name], test[metric][name])
        for name in test["msd"]
        for metric in ("msd", "mxd")
    ]
    lines.append(f"  {'':12} {'train':>9} {'test':>9}")
    lines += [f"  {label:12} {on_train:9.1e} {on_test:9.1e}" for label, on_train, on_test in rows]
    lines += [
        f"  {metric.upper() + ' ' + name:12} {'':9} {value:9.1e}"
        for metric in ("msed", "mxed")
        for name, value in test.get(metric, {}).items()
    ]
    estimates = [f"{name} {e:.1e}" for name, e in result["error_estimate"].items() if e < math.inf]
    if estimates:
        lines.append(f"  estimated maximum error: {', '.join(estimates)}")
    if "warning" in result:
        lines.append(f"  WARNING: {result['warning']}")
    lines.append(f"  error in the conditions: {result['condition_error']:.1e}")
    return "\n".join([*lines, f"  time: {result['seconds']:.2f} s", f"  output: {folder}"])


def plot_outcome(outcome: Outcome, case: Case, path: Path) -> None:
    """The solution, its residual and its deviation, true and estimated."""
    from anf.solution.plots import new_figure, save_figure

    solution, x = outcome.solution, outcome.test_points
    assert solution is not None and x is not None
    residuals, deviations = errors_at(solution, case, x)
    figure, axes = new_figure(3, 1, (7, 8))
    top, middle, bottom = axes[:, 0]
    for index, name in enumerate(solution):
        colour = f"C{index}"
        top.plot(x, solution[name](x), color=colour, label=name)
        middle.plot(
            x, np.abs(residuals[index]), color=colour, lw=0.8, label=f"equation {index + 1}"
        )
        if name in deviations:
            bottom.plot(x, np.abs(deviations[name]), color=colour, lw=0.8, label=name)
        for (kind, estimate), style in zip(outcome.estimates.items(), ("--", ":"), strict=False):
            bottom.plot(
                x, estimate[index], style, color="black", lw=0.8, label=f"{name}, {kind} estimate"
            )
    for panel, label in zip(axes[:, 0], ("solution", "|residual|", "|deviation|"), strict=True):
        panel.set_ylabel(label)
        if panel is not top and any((line.get_ydata() > 0).any() for line in panel.lines):
            panel.set_yscale("log", nonpositive="mask")
        if panel.lines:
            panel.legend(fontsize="small")
    top.set_title(f"{case.name} ({case.conditions})", parse_math=False)
    bottom.set_xlabel(solution.variable)
    save_figure(figure, path)


def plot_history(history: list[Entry], path: Path) -> None:
    """The loss of each evaluation, and the least so far in each stage's colour."""
    from anf.solution.plots import new_figure, save_figure

    figure, ((panel,),) = new_figure(1, 1, (7, 4.5))
    shown = [entry for entry in history if 0 < entry.best_loss <= entry.loss < math.inf]
    if shown:
        counts, _, losses, _ = zip(*shown, strict=True)
        panel.loglog(counts, losses, ".", color="0.8", markersize=2, label="each evaluation")
        for stage, entries in groupby(shown, key=lambda entry: entry.stage):
            counts, _, _, least = zip(*entries, strict=True)
            panel.loglog(counts, least, label=f"{stage}, least so far")
        # A line search's wildest trials would flatten the rest.
        panel.set_ylim(top=100 * shown[0].loss)
        panel.legend(fontsize="small")
    panel.set(xlabel="evaluations", ylabel="loss")
    save_figure(figure, path)
