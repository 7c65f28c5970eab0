"""Plots of solutions. Matplotlib is imported only with this module."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure

from anf.arrays import Array
from anf.errors import require_choice
from anf.files import write_atomically
from anf.solution.curve import Curve

# On an infinite domain, the plot ends where the slope has settled to this share of its range.
_SETTLED = 1e-3
_DOTS_PER_INCH = 130
# A constant that spans more than this factor gets a logarithmic axis.
_DECADES = 100.0


def new_figure(rows: int, columns: int, size: tuple[float, float], *, shown: bool = False) -> Any:
    """A figure and its grid of axes. Only a figure that is to be shown is known to pyplot."""
    if shown:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained")
    else:
        figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False)
    for each in axes.flat:
        each.grid(alpha=0.3)
    return figure, axes


def save_figure(figure: Figure, path: str | os.PathLike[str]) -> None:
    kind = Path(path).suffix.lstrip(".").lower() or "png"
    require_choice("kind of picture", kind, figure.canvas.get_supported_filetypes())
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=_DOTS_PER_INCH)
    write_atomically(path, buffer.getvalue())


def _points(unknown: Curve) -> Array:
    x, is_far = unknown.sample_points(), np.isinf(unknown.form.interval)
    if not is_far.any():
        return x
    slopes = unknown(x, derivative=1)
    gaps = np.abs(slopes[:, None] - slopes[[0, -1]][is_far]).min(axis=1)
    lively = np.flatnonzero(gaps >= _SETTLED * gaps.max())
    return x[lively[0] if is_far[0] else 0 : lively[-1] + 2 if is_far[1] else None]


def plot_unknowns(unknowns: Sequence[Curve], path: str | os.PathLike[str] | None) -> Figure:
    return finished(unknowns_figure(unknowns, shown=path is None), path)


def finished(figure: Figure, path: str | os.PathLike[str] | None) -> Figure:
    if path is not None:
        save_figure(figure, path)
    return figure


def unknowns_figure(unknowns: Sequence[Curve], *, shown: bool) -> Figure:
    """One panel per unknown, as their scales may differ widely."""
    figure, axes = new_figure(len(unknowns), 1, (7, 1.8 + 1.8 * len(unknowns)), shown=shown)
    for panel, unknown in zip(axes[:, 0], unknowns, strict=True):
        x = _points(unknown)
        panel.plot(x, unknown(x))
        panel.set_ylabel(unknown.name)
        panel.set_title(f"error estimate {unknown.error_estimate:.1e}", loc="right", size="small")
    axes[-1, 0].set_xlabel(unknowns[0].variable)
    return figure


def spectrum_figure(spectrum: Any, *, shown: bool) -> Figure:
    """One panel per unknown. A curve swings by less than half of the usual gap between levels."""
    names, values = spectrum[0].names if len(spectrum) else ("",), spectrum.numbers
    figure, (axes,) = new_figure(1, len(names), (2 + 4.5 * len(names), 6), shown=shown)
    gaps = np.diff(values)
    gaps = gaps[gaps > gaps.max(initial=0) / _DECADES]
    swing = 0.45 * (np.median(gaps) if len(gaps) else np.abs(values).max(initial=0) or 1.0)
    for panel, name in zip(axes, names, strict=True):
        curves = [each.curves[name] for each in spectrum]
        ends = np.array([_points(curve)[[0, -1]] for curve in curves])
        for level, curve in zip(values, curves, strict=True):
            x = np.union1d(_points(curve), np.linspace(ends.min(), ends.max(), 200))
            y = curve(x)
            panel.axhline(level, color="grey", linewidth=0.5)
            panel.plot(x, level + swing * y / (np.abs(y).max() or 1.0))
            panel.set(xlabel=curve.variable, ylabel=spectrum.eigenvalue, title=name)
    return figure


def fit_figure(fit: Any, *, shown: bool) -> Figure:
    """One row per measured quantity, with one colour per experiment."""
    names, factor = list(dict.fromkeys(each.name for each in fit.series)), fit.coverage_factor(0.95)
    figure, axes = new_figure(len(names), 2, (11, 1 + 2.8 * len(names)), shown=shown)
    is_several = any(each.experiment for each in fit.series)
    for each in fit.series:
        (curves, residuals), colour = axes[names.index(each.name)], f"C{each.experiment}"
        band = np.nan_to_num(factor * each.curve_errors, posinf=0)
        curves.fill_between(
            each.grid, each.curve - band, each.curve + band, color=colour, alpha=0.25, linewidth=0
        )
        curves.plot(each.grid, each.curve, color=colour, label=f"experiment {each.experiment + 1}")
        dots = {
            "color": colour,
            "marker": "o",
            "linestyle": "",
            "markersize": 4 if len(each.x) < 300 else 1,
        }
        curves.plot(each.x, each.measured, **dots)
        residuals.plot(each.x, (each.measured - each.fitted) / each.sigma, **dots)
        residuals.axhline(0, color="grey", linewidth=0.8)
        curves.set_ylabel(each.name)
        residuals.set_ylabel("(data - fit) / sigma" if fit.has_sigma else "data - fit")
    axes[0, 0].set_title("the fit with its 95% band", size="small")
    if is_several:
        axes[0, 0].legend(fontsize="small")
    for panel in axes[-1] if fit.solution else ():
        panel.set_xlabel(fit.solution.variable)
    return figure


def plot_branch(
    constant: str,
    values: Sequence[float],
    solutions: Sequence[Any],
    path: str | os.PathLike[str] | None,
) -> Figure:
    names, parameters = solutions[0].names, list(solutions[0].parameters)
    rows = len(names) + len(parameters)
    figure, axes = new_figure(rows, 2, (11, 1 + 3 * rows), shown=path is None)
    is_log = max(values) > _DECADES * min(values) > 0
    colours = ScalarMappable((LogNorm if is_log else Normalize)(min(values), max(values)))
    for (curves, extremes), name in zip(axes, names, strict=False):
        drawn = [
            (x, each.curves[name](x)) for each in solutions for x in [_points(each.curves[name])]
        ]
        for (x, y), colour in zip(drawn, colours.to_rgba(np.array(values)), strict=True):
            curves.plot(x, y, color=colour)
        curves.set(xlabel=solutions[0].variable, ylabel=name)
        figure.colorbar(colours, ax=curves, label=constant)
        extremes.plot(values, [y.max() for _, y in drawn], ".-", label=f"max {name}")
        extremes.plot(values, [y.min() for _, y in drawn], ".-", label=f"min {name}")
    for (unused, panel), name in zip(axes[len(names) :], parameters, strict=True):
        unused.set_visible(False)
        panel.plot(values, [each.numbers[name] for each in solutions], ".-", label=name)
    for panel in axes[:, 1]:
        panel.set(xlabel=constant, xscale="log" if is_log else "linear")
        panel.legend()
    return finished(figure, path)
