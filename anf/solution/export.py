"""A closed form as SymPy, LaTeX or NumPy source. The user's names never become code."""

import keyword
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from anf.forms.form import ClosedForm
from anf.problems.scope import spelled_out

# Reproduces every float64 exactly.
_DIGITS = 17

_NUMPY_HEAD = '''"""A closed-form solution, exported by anf. Each function takes (x, derivative=0)."""

import numpy as np
from numpy import inf
from numpy.polynomial import polynomial as _poly


def _evaluate(x, derivative, domain, knots, polynomials, weights, slopes, biases, tails):
    """polynomial(t) + sum(weights * sigmoid(slopes*t + biases)), with t in [-1, 1] on a piece."""
    x = np.asarray(x, dtype=np.float64)
    if not np.all((domain[0] <= x) & (x <= domain[1])):
        raise ValueError(f"x is outside the domain {domain}")
    knots, polynomials, weights = np.array(knots), np.array(polynomials), np.array(weights)
    inside = np.clip(x, knots[0], knots[-1])
    piece = np.minimum(np.searchsorted(knots, inside, side="right") - 1, weights.shape[0] - 1)
    stretch = 2 / (knots[piece + 1] - knots[piece])
    t = (inside - knots[piece]) * stretch - 1
    shape = [0.0, 1.0]  # a derivative of the sigmoid is a polynomial in the sigmoid
    for _ in range(derivative):
        shape = _poly.polymul(_poly.polyder(shape), [0.0, 1.0, -1.0])
    y = _poly.polyval(t, _poly.polyder(polynomials.T, derivative)[:, piece], tensor=False)
    for weight, slope, bias in zip(weights.T, slopes, biases):
        sigmoid = 1 / (1 + np.exp(np.minimum(-slope * t - bias, 700)))
        y = y + weight[piece] * slope**derivative * _poly.polyval(sigmoid, shape)
    y = y * stretch**derivative
    for tail, beyond in zip(tails, (x < knots[0], x > knots[-1])):
        if tail:
            far = _poly.polyval(np.nan_to_num(x - inside), _poly.polyder(tail, derivative))
            y = np.where(beyond, far, y)
    return y[()]
'''
_TAKEN_NAMES = {"np", "inf", "zip", "range", "ValueError"}


def to_numpy(forms: Mapping[str, ClosedForm]) -> str:
    parts = [_NUMPY_HEAD]
    taken = set(_TAKEN_NAMES)
    for name, form in forms.items():
        function = re.sub(r"\W", "_", name).lstrip("_0123456789") or "unknown"
        while keyword.iskeyword(function) or function in taken or not function.isidentifier():
            function = f"{function}_" if function.isidentifier() else "unknown"
        taken.add(function)
        arguments = {
            "domain": _domain(form),
            "knots": form.knots.tolist(),
            "polynomials": form.polynomials.tolist(),
            "weights": form.weights.tolist(),
            "slopes": form.slopes.tolist(),
            "biases": form.biases.tolist(),
            "tails": [tail.tolist() for tail in form.tails],
        }
        lines = "".join(f"        {key}={value!r},\n" for key, value in arguments.items())
        parts.append(
            f"def {function}(x, derivative=0):\n"
            f"    return _evaluate(\n        x,\n        derivative,\n{lines}    )\n"
        )
    return "\n\n".join(parts)


def to_sympy(form: ClosedForm, variable: str) -> Any:
    import sympy

    x = sympy.Symbol(variable)
    knots = [sympy.Float(knot, _DIGITS) for knot in form.knots]

    def polynomial(coefficients: Any, argument: Any) -> list[Any]:
        return [sympy.Float(c, _DIGITS) * argument**k for k, c in enumerate(coefficients)]

    branches = []
    if len(form.tails[0]):
        branches.append((sympy.Add(*polynomial(form.tails[0], x - knots[0])), x < knots[0]))
    for piece, weights in enumerate(form.weights):
        # Multiplying t out would lose digits on a narrow piece far from zero.
        left, right = knots[piece : piece + 2]
        t = sympy.Mul(2 / (right - left), x - left, evaluate=False) - 1
        terms = polynomial(form.polynomials[piece], t)
        for weight, slope, bias in zip(weights, form.slopes, form.biases, strict=True):
            argument = sympy.Float(-slope, _DIGITS) * t - sympy.Float(bias, _DIGITS)
            terms.append(sympy.Float(weight, _DIGITS) / (1 + sympy.exp(argument, evaluate=False)))
        branches.append((sympy.Add(*terms), x <= right))
    if len(form.tails[1]):
        branches.append((sympy.Add(*polynomial(form.tails[1], x - knots[-1])), True))
    *earlier, (last, _) = branches
    return sympy.Piecewise(*earlier, (last, True), evaluate=False) if earlier else last


def to_latex(form: ClosedForm, variable: str) -> str:
    """An amsmath `aligned` block for math mode: per piece its range, its t and its terms."""
    x = latex_name(variable)
    rows = [r"&\sigma(z) = \frac{1}{1 + e^{-z}}"]
    for piece, weights in enumerate(form.weights):
        left, right = form.knots[piece : piece + 2]
        rows.append(rf"&\text{{for }} {_number(left)} \le {x} \le {_number(right)}")
        stretch = _number(2 / (right - left))
        rows.append(rf"&\text{{with }} \tau = {stretch}\,({x} {_signed(-left)}) - 1:")
        rows += [
            rf"&\quad {_signed(c)}\,\tau^{{{k}}}" for k, c in enumerate(form.polynomials[piece])
        ]
        rows += [
            rf"&\quad {_signed(weight)}\,\sigma({_number(slope)}\,\tau {_signed(bias)})"
            for weight, slope, bias in zip(weights, form.slopes, form.biases, strict=True)
        ]
    for tail, end, side in zip(form.tails, form.knots[[0, -1]], "<>", strict=True):
        if len(tail):
            rows.append(rf"&\text{{for }} {x} {side} {_number(end)}:")
            rows += [
                rf"&\quad {_signed(c)}\,({x} {_signed(-end)})^{{{k}}}" for k, c in enumerate(tail)
            ]
    return "\\begin{aligned}\n" + " \\\\\n".join(rows) + "\n\\end{aligned}"


def latex_name(name: str) -> str:
    """A name for math mode, in which no character can be markup."""
    plain = re.sub(r"[^A-Za-z0-9]", r"\\_", spelled_out(name))
    return plain if len(plain) == 1 else rf"\mathrm{{{plain}}}"


def _domain(form: ClosedForm) -> tuple[float, float]:
    return (
        -math.inf if len(form.tails[0]) else float(form.knots[0]),
        math.inf if len(form.tails[1]) else float(form.knots[-1]),
    )


def _number(value: float) -> str:
    mantissa, _, exponent = repr(float(value)).partition("e")
    return rf"{mantissa} \cdot 10^{{{int(exponent)}}}" if exponent else mantissa


def _signed(value: float) -> str:
    return f"{'-' if value < 0 else '+'} {_number(np.abs(value))}"
