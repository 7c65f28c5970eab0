"""One unknown of a solution, as a function of numbers and arrays. It needs no torch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from anf.arrays import EPSILON, Array
from anf.errors import ProblemError, require_count
from anf.problems.limits import MAX_ORDER
from anf.solution import export, landmarks

# Points evaluated at once: their tables of neurons fit in the processor's cache.
_CHUNK = 384
MAX_DERIVATIVE = 2 * MAX_ORDER
# A point computed by the user, such as 3*0.1, may miss an end by a few roundings.
END_SLACK = 4 * EPSILON
# Gauss points on a panel: they integrate a piece to round-off.
_NODES, _NODE_WEIGHTS = legendre.leggauss(24)
# An integral to infinity is refused if the part beyond the last knot may exceed this share of
# the integral of the absolute value.
_NEGLIGIBLE_TAIL = 1e-6
# Enough for a smooth curve on a wide screen, and for every bend within a piece.
_EVEN_POINTS, _POINTS_PER_PANEL = 2001, 32


class Curve:
    """`form` is a `PiecewiseFormula` of arrays, or in the subclass `Unknown` a module."""

    # The error of an end that was found. A point that far beyond it is read at the end.
    margin = 0.0

    def __init__(self, name: str, variable: str, form: Any, error_estimate: float) -> None:
        self.name = name
        self.variable = variable
        self.form = form
        self.error_estimate = error_estimate

    @property
    def weight_count(self) -> int:
        return self.form.knot_values.size + self.form.weights.size

    def __call__(self, x: Any, derivative: int = 0) -> Any:
        order = require_count("derivative", derivative, 0, MAX_DERIVATIVE)
        array = _real_array(x)
        self._require_inside(array, END_SLACK)
        values = self._evaluate(array, order)
        if isinstance(x, list | tuple | range):
            return values.tolist()
        return values if isinstance(x, np.ndarray) or values.ndim else float(values)

    def integral(self, start: float | None = None, end: float | None = None) -> float:
        """The integral between two points, by default over the whole domain."""
        low, high = self.form.interval
        limits = _real_array([low if start is None else start, high if end is None else end])
        self._require_inside(limits, END_SLACK)
        panels = self.form.panels()
        for limit in limits[np.isinf(limits)]:
            self._require_negligible_tail(limit)
        # An infinite limit moves in to its end knot, but not past the other limit.
        reach = np.append(panels[[0, -1]], limits[np.isfinite(limits)])
        first, last = np.sort(limits.clip(reach.min(), reach.max()))
        terms = self._terms(np.array([first, *panels[(first < panels) & (panels < last)], last]))
        return math.fsum(terms.ravel()) * (1 if limits[0] <= limits[1] else -1)

    def roots(self, level: float = 0) -> Array:
        """The points, in rising order, at which the function takes the level.

        Those at which it only touches it count. Wiggles within the error estimate do not.
        """
        return landmarks.roots(self, float(_real_array(level)))

    def extrema(self) -> Array:
        """The points, in rising order, of the maxima and minima inside the domain."""
        return landmarks.extrema(self)

    def sample_points(self) -> Array:
        """Points that show thin layers too: an even grid, and some in each piece."""
        panels = self.form.panels()
        shares = np.linspace(0, len(panels) - 1, _POINTS_PER_PANEL * len(panels))
        in_pieces = np.interp(shares, np.arange(len(panels)), panels)
        return np.union1d(in_pieces, np.linspace(panels[0], panels[-1], _EVEN_POINTS))

    def to_sympy(self) -> Any:
        """The formula as a SymPy expression, a `Piecewise` if there are several pieces."""
        return export.to_sympy(self.form.closed_form(), self.variable)

    def to_latex(self) -> str:
        return export.to_latex(self.form.closed_form(), self.variable)

    def to_numpy(self) -> str:
        """The source of a module that needs only NumPy and defines this function, by its name."""
        return export.to_numpy({self.name: self.form.closed_form()})

    def __repr__(self) -> str:
        low, high = self.form.interval
        return f"<{self.name}({self.variable}) on [{low:g}, {high:g}] ± {self.error_estimate:.1e}>"

    def _evaluate(self, x: Array, order: int) -> Array:
        return in_chunks(self.form.derivative, x, order, self.form.interval)

    def _require_inside(self, x: Array, slack: float) -> None:
        low, high = self.form.interval
        margin = slack * max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)
        margin += self.margin if self.margin < math.inf else 0
        for extreme in (x.min(), x.max()) if x.size else ():
            if not low - margin <= extreme <= high + margin:
                raise ProblemError(
                    f"{self.variable} = {extreme} is outside the domain [{low}, {high}]."
                )

    def _terms(self, edges: Array) -> Array:
        """Those of Gauss's rule on each interval, [interval, node]."""
        halves = np.diff(edges)[:, None] / 2
        return self._evaluate(edges[:-1, None] + halves * (_NODES + 1), 0) * halves * _NODE_WEIGHTS

    def _require_negligible_tail(self, limit: float) -> None:
        panels = self.form.panels()
        magnitude = np.abs(self._terms(panels)).sum()
        end, other = (panels[-1], panels[0]) if limit > 0 else (panels[0], panels[-1])
        # The end knot itself carries the condition at infinity, so look some way inside it.
        heights = self._evaluate(np.linspace(end, (3 * end + other) / 4, 9), 0)
        if np.abs(heights).max() * abs(end - other) > _NEGLIGIBLE_TAIL * magnitude:
            raise ProblemError(
                f"{self.name} does not vanish quickly enough to integrate it to {limit}. "
                "Give a finite limit, or solve with a smaller tol."
            )


def in_chunks(
    derivative: Callable[[Array, int], Array], x: Array, order: int, ends: tuple[float, float]
) -> Array:
    """A function of flat arrays, on an array of any shape and size that is clipped to the ends."""
    flat, values = x.reshape(-1), np.empty(x.size)
    for start in range(0, x.size, _CHUNK):
        values[start : start + _CHUNK] = derivative(flat[start : start + _CHUNK].clip(*ends), order)
    return values.reshape(x.shape)


def _real_array(x: Any) -> Array:
    try:
        if np.iscomplexobj(x) or x is None or isinstance(x, str):
            raise TypeError
        return np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError):
        raise ProblemError(
            "A solution takes real numbers: one, a list, an array or a tensor."
        ) from None
