"""One unknown of a solution, as a function."""

import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from scipy.special import roots_legendre
from torch import Tensor, nn
from torch.func import functional_call

from anf.arrays import EPSILON, Array
from anf.errors import ProblemError, require_count
from anf.forms.form import Form
from anf.forms.neural_form import NeuralForm
from anf.problems.limits import MAX_ORDER
from anf.solution import export
from anf.tensors import as_array, through_numpy

# Points evaluated at once: their tables of neurons fit in the processor's cache.
_CHUNK = 1024
MAX_DERIVATIVE = 2 * MAX_ORDER
# A point computed by the user, such as 3*0.1, may miss an end by a few roundings.
_END_SLACK = 4 * EPSILON
# Gauss points on a panel: they integrate a piece to round-off.
_NODES, _NODE_WEIGHTS = roots_legendre(24)
# An integral to infinity is refused if the part beyond the last knot may exceed this share of
# the integral of the absolute value.
_NEGLIGIBLE_TAIL = 1e-6
# An estimate holds while the values at so many points stay within this share of it.
_PROBES, _DRIFT = 17, 0.25
# Enough for a smooth curve on a wide screen, and for every bend within a piece.
_EVEN_POINTS, _POINTS_PER_PANEL = 2001, 32


class Unknown(nn.Module):
    """Call it with a number, a list, an array or a tensor, and it returns the like.

    `network_state` is the `state_dict` of the form that this one is a stored copy of, if any.
    """

    def __init__(
        self,
        name: str,
        variable: str,
        form: Form,
        error_estimate: float,
        network_state: Mapping[str, Tensor] | None = None,
    ) -> None:
        super().__init__()
        self.name = name
        self.variable = variable
        self.form = form.requires_grad_(False)
        self.error_estimate = error_estimate
        self.network_state = network_state

    @property
    def error_estimate(self) -> float:
        """Bounds the absolute error of the values.

        It is infinite where no estimate could be trusted, and while the weights are not those
        that it was made for.
        """
        if self._estimate == math.inf or _digest(self.form) != self._estimated_digest:
            return math.inf
        drift = np.abs(self._probed() - self._estimated_values).max(initial=0)
        return self._estimate if drift <= _DRIFT * self._estimate else math.inf

    @error_estimate.setter
    def error_estimate(self, estimate: float) -> None:
        self._estimate, self._estimated_digest = estimate, _digest(self.form)
        self._estimated_values = self._probed()

    def _probed(self) -> Array:
        """Some values. They show a change that is not in the weights, such as a hook."""
        if self._estimate == math.inf or not isinstance(self.form, NeuralForm):
            return np.zeros(0)
        return self._evaluate(np.linspace(*self.form.interval, _PROBES), 0)

    def forward(self, x: Any, derivative: int = 0) -> Any:
        order = require_count("derivative", derivative, 0, MAX_DERIVATIVE)
        if isinstance(x, Tensor):
            return self._on_tensor(x, order)
        array = _real_array(x)
        self._require_inside(array, _END_SLACK)
        values = self._evaluate(array, order)
        if isinstance(x, list | tuple | range):
            return values.tolist()
        return values if isinstance(x, np.ndarray) or values.ndim else float(values)

    def integral(self, start: float | None = None, end: float | None = None) -> float:
        """The integral between two points, by default over the whole domain."""
        low, high = self.form.interval
        limits = _real_array([low if start is None else start, high if end is None else end])
        self._require_inside(limits, _END_SLACK)
        panels = self.form.panels()
        for limit in limits[np.isinf(limits)]:
            self._require_negligible_tail(limit)
        # An infinite limit moves in to its end knot, but not past the other limit.
        reach = np.append(panels[[0, -1]], limits[np.isfinite(limits)])
        first, last = np.sort(limits.clip(reach.min(), reach.max()))
        terms = self._terms(np.array([first, *panels[(first < panels) & (panels < last)], last]))
        return math.fsum(terms.ravel()) * (1 if limits[0] <= limits[1] else -1)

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
        if next(self.form.buffers()).is_meta:
            return f"<{self.name}({self.variable}) on the meta device>"
        low, high = self.form.interval
        return f"<{self.name}({self.variable}) on [{low:g}, {high:g}] ± {self.error_estimate:.1e}>"

    def _on_tensor(self, x: Tensor, order: int) -> Tensor:
        if x.is_complex():
            raise ProblemError("A solution takes real numbers, not complex ones.")
        kind = next(self.form.buffers())
        slack = max(_rounding(x.dtype), _rounding(kind.dtype))

        def checked(points: Array) -> Array:
            self._require_inside(points, slack)
            return points.clip(*self.form.interval)

        points = through_numpy(x.to(kind.dtype), checked, torch.ones_like)
        weights = dict(self.form.named_parameters())
        # `torch.func` swaps in plain tensors for the weights that it transforms.
        is_frozen = all(type(w) is nn.Parameter and not w.requires_grad for w in weights.values())
        if not is_frozen or kind.device.type != "cpu":
            return self.form(points, order)
        return self._without_tables(points, order, weights | dict(self.form.named_buffers()))

    def _without_tables(self, x: Tensor, order: int, state: dict[str, Tensor]) -> Tensor:
        """Autograd takes the next derivative as the slope, so it keeps nothing but x."""
        return through_numpy(
            x,
            lambda points: self._evaluate(points, order, state),
            lambda points: self._without_tables(points, order + 1, state),
        )

    @torch.no_grad()
    def _evaluate(self, x: Array, order: int, state: dict[str, Tensor] | None = None) -> Array:
        """`state` is for a backward pass, by which time the form may hold other weights."""
        flat, values = x.reshape(-1), np.empty(x.size)
        interval = self.form.interval if state is None else (-math.inf, math.inf)
        kind = next(self.form.buffers())
        for start in range(0, x.size, _CHUNK):
            chunk = torch.from_numpy(flat[start : start + _CHUNK].clip(*interval)).to(kind)
            values[start : start + _CHUNK] = as_array(
                self.form(chunk, order)
                if state is None
                else functional_call(self.form, state, (chunk, order))
            )
        return values.reshape(x.shape)

    def _require_inside(self, x: Array, slack: float) -> None:
        low, high = self.form.interval
        margin = slack * max((abs(end) for end in (low, high) if math.isfinite(end)), default=0)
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


def _digest(form: Form) -> int | None:
    """Of all that defines the function. It changes with any bit or type of a weight."""
    digest = 0
    for tensor in (*form.parameters(), *form.buffers()):
        if tensor.is_meta:
            return None
        digest = zlib.crc32(f"{tensor.dtype}{tensor.shape}".encode(), digest)
        digest = zlib.crc32(as_array(tensor).tobytes(), digest)
    return digest


def _rounding(dtype: torch.dtype) -> float:
    return max(_END_SLACK, torch.finfo(dtype).eps) if dtype.is_floating_point else _END_SLACK


def _real_array(x: Any) -> Array:
    try:
        if np.iscomplexobj(x) or x is None or isinstance(x, str):
            raise TypeError
        return np.asarray(x, dtype=np.float64)
    except (TypeError, ValueError):
        raise ProblemError(
            "A solution takes real numbers: one, a list, an array or a tensor."
        ) from None
