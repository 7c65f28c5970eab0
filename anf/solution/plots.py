"""Plots of solutions. Matplotlib is imported only with this module."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from anf.arrays import Array
from anf.errors import require_choice
from anf.files import write_atomically
from anf.solution.unknown import Unknown

# Enough for a smooth curve on a wide screen, and for every bend within a piece.
_POINTS, _POINTS_PER_PANEL = 2000, 16
# On an infinite domain, the plot ends where the slope has settled to this share of its range.
_SETTLED = 1e-3
_DOTS_PER_INCH = 130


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


def plot_points(unknowns: Sequence[Unknown]) -> Array:
    """Points that show thin layers too: an even grid, and some in each piece."""
    panels = unknowns[0].form.panels()
    shares = np.linspace(0, len(panels) - 1, _POINTS_PER_PANEL * len(panels))
    x = np.interp(shares, np.arange(len(panels)), panels)
    if np.isinf(unknowns[0].form.interval).any():
        slopes = np.array([unknown(x, derivative=1) for unknown in unknowns])
        far = np.isinf(unknowns[0].form.interval)
        gaps = np.min([abs(slopes - slopes[:, [end]]) for end in np.array([0, -1])[far]], axis=0)
        lively = np.flatnonzero((gaps >= _SETTLED * gaps.max(axis=1, keepdims=True)).any(axis=0))
        x = x[lively[0] if far[0] else 0 : lively[-1] + 2 if far[1] else None]
    return np.union1d(x, np.linspace(x[0], x[-1], _POINTS))


def plot_unknowns(unknowns: Sequence[Unknown], path: str | os.PathLike[str] | None) -> Figure:
    """One panel per unknown, as their scales may differ widely."""
    figure, axes = new_figure(len(unknowns), 1, (7, 1.8 + 1.8 * len(unknowns)), shown=path is None)
    x = plot_points(unknowns)
    for panel, unknown in zip(axes[:, 0], unknowns, strict=True):
        panel.plot(x, unknown(x))
        panel.set_ylabel(unknown.name)
        panel.set_title(f"error estimate {unknown.error_estimate:.1e}", loc="right", size="small")
    axes[-1, 0].set_xlabel(unknowns[0].variable)
    if path is not None:
        save_figure(figure, path)
    return figure
