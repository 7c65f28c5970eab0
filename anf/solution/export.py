"""A closed form as SymPy, LaTeX or NumPy source. The user's names never become code."""

import keyword
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from anf.forms.closed_form import ClosedForm
from anf.problems.language.scope import spelled_out

# Reproduces every float64 exactly.
_DIGITS = 17

_NUMPY_HEAD = '''"""A closed-form solution from anf. Each function takes (x, derivative=0)."""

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
_TAKEN_NAMES = {"np", "inf", "zip", "range", "ValueError", "Piecewise", "Symbol", "exp"}


def _python_names(names: Iterable[str]) -> list[str]:
    """Identifiers that hide neither a keyword nor anything that the exported code uses."""
    chosen: list[str] = []
    for name in names:
        name = name.lstrip("_") if name.lstrip("_").isidentifier() else "unknown"
        while keyword.iskeyword(name) or name in _TAKEN_NAMES or name in chosen:
            name += "_"
        chosen.append(name)
    return chosen


def to_sympy_source(expressions: Mapping[str, Any], variable: str) -> str:
    """A module that defines the variable as a symbol, and each unknown as an expression."""
    import sympy

    x, *names = _python_names([variable, *expressions])
    lines = ["from sympy import Piecewise, Symbol, exp", "", f"{x} = Symbol({variable!r})"]

    class Printer(sympy.printing.StrPrinter):  # type: ignore[misc]
        def _print_Symbol(self, _: Any) -> str:
            return x

        def _print_Float(self, number: Any) -> str:
            return repr(float(number))

    printer = Printer({"order": "none"})
    lines += [
        f"{n} = {printer.doprint(e)}" for n, e in zip(names, expressions.values(), strict=True)
    ]
    return "\n".join(lines) + "\n"


def to_numpy(forms: Mapping[str, ClosedForm]) -> str:
    parts = [_NUMPY_HEAD]
    for function, form in zip(_python_names(forms), forms.values(), strict=True):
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

    # Nothing is multiplied out: that would lose digits on a narrow piece far from zero.
    def line(slope: float, origin: Any, offset: float) -> Any:
        product = sympy.Mul(sympy.Float(slope, _DIGITS), x - origin, evaluate=False)
        return sympy.Add(product, sympy.Float(offset, _DIGITS), evaluate=False)

    def powers(coefficients: Any, base: Any) -> list[Any]:
        first, *others = (sympy.Float(c, _DIGITS) for c in coefficients)
        raised = (sympy.Pow(base, k + 1, evaluate=False) for k in range(len(others)))
        return [
            first,
            *(sympy.Mul(*pair, evaluate=False) for pair in zip(others, raised, strict=True)),
        ]

    branches = []
    if len(form.tails[0]):
        branches.append((sympy.Add(*powers(form.tails[0], x - knots[0])), x < knots[0]))
    for piece, weights in enumerate(form.weights):
        stretch = 2 / (form.knots[piece + 1] - form.knots[piece])
        terms = powers(form.polynomials[piece], line(stretch, knots[piece], -1))
        for weight, slope, bias in zip(weights, form.slopes, form.biases, strict=True):
            decay = sympy.exp(line(-slope * stretch, knots[piece], slope - bias), evaluate=False)
            sigmoid = sympy.Pow(sympy.Add(1, decay, evaluate=False), -1, evaluate=False)
            terms.append(sympy.Mul(sympy.Float(weight, _DIGITS), sigmoid, evaluate=False))
        branches.append((sympy.Add(*terms, evaluate=False), x <= knots[piece + 1]))
    if len(form.tails[1]):
        branches.append((sympy.Add(*powers(form.tails[1], x - knots[-1])), True))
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
