"""The operations and functions of the equation language, each with its derivative."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

# Takes terms of the graph and gives a term or a number.
Rule = Callable[..., Any]


class Operation(NamedTuple):
    evaluate: Callable[..., Any]
    # One rule per operand, called with the result `f` and then the operands.
    partials: tuple[Rule, ...]
    # Of a *switch*: the values of its argument at which it jumps. Its result is a side: -1 below
    # the first level, 0 on it, 1 up to the second, 2 on that, and so on.
    levels: Any = None
    # Of a table's value: whether it is continuous where its switch jumps, and its argument's range.
    is_continuous: bool = False
    span: tuple[float, float] | None = None
    # Of the user's functions: the name in messages, the `Code` if it is one, and its tensor form.
    label: str = ""
    code: Any = None
    on_tensors: Callable[..., Any] | None = None


def _unary(evaluate: Callable[..., Any], derivative: Rule) -> Operation:
    return Operation(evaluate, (derivative,))


def _bessel(name: str, evaluate: Callable[..., Any], lower: float, upper: float) -> Operation:
    """A family whose derivative is a sum of its neighbours. The order is always a constant."""

    def derivative(_: Any, order: Any, u: Any) -> Any:
        return (order - 1).call(name, u) * lower + (order + 1).call(name, u) * upper

    return Operation(evaluate, (lambda *_: 0, derivative))


def _gaussian(u: Any) -> Any:
    return (-u * u).call("exp") * (2 / math.sqrt(math.pi))


ARITHMETIC = {
    "+": Operation(np.add, (lambda f, u, v: 1, lambda f, u, v: 1)),
    "-": Operation(np.subtract, (lambda f, u, v: 1, lambda f, u, v: -1)),
    "*": Operation(np.multiply, (lambda f, u, v: v, lambda f, u, v: u)),
    "/": Operation(np.divide, (lambda f, u, v: v**-1, lambda f, u, v: -f / v)),
    "^": Operation(np.power, (lambda f, u, v: v * u ** (v - 1), lambda f, u, v: f * u.call("log"))),
}

BESSEL_FUNCTIONS = {
    "besselj": _bessel("besselj", special.jv, 0.5, -0.5),
    "bessely": _bessel("bessely", special.yv, 0.5, -0.5),
    "besseli": _bessel("besseli", special.iv, 0.5, 0.5),
    "besselk": _bessel("besselk", special.kv, -0.5, -0.5),
}

PRIMITIVE_FUNCTIONS = {
    "exp": _unary(np.exp, lambda f, u: f),
    "expm1": _unary(np.expm1, lambda f, u: u.call("exp")),
    "log": _unary(np.log, lambda f, u: u**-1),
    "log1p": _unary(np.log1p, lambda f, u: (u + 1) ** -1),
    "sqrt": _unary(np.sqrt, lambda f, u: f**-1 / 2),
    "cbrt": _unary(np.cbrt, lambda f, u: f**-2 / 3),
    "sin": _unary(np.sin, lambda f, u: u.call("cos")),
    "cos": _unary(np.cos, lambda f, u: -u.call("sin")),
    "tan": _unary(np.tan, lambda f, u: f * f + 1),
    "asin": _unary(np.arcsin, lambda f, u: (-u * u + 1) ** -0.5),
    "acos": _unary(np.arccos, lambda f, u: -((-u * u + 1) ** -0.5)),
    "atan": _unary(np.arctan, lambda f, u: (u * u + 1) ** -1),
    "sinh": _unary(np.sinh, lambda f, u: u.call("cosh")),
    "cosh": _unary(np.cosh, lambda f, u: u.call("sinh")),
    "tanh": _unary(np.tanh, lambda f, u: u.call("cosh") ** -2),
    "sech": _unary(lambda u: 1 / np.cosh(u), lambda f, u: -f * u.call("tanh")),
    "asinh": _unary(np.arcsinh, lambda f, u: (u * u + 1) ** -0.5),
    "acosh": _unary(np.arccosh, lambda f, u: (u * u - 1) ** -0.5),
    "atanh": _unary(np.arctanh, lambda f, u: (-u * u + 1) ** -1),
    "erf": _unary(special.erf, lambda f, u: _gaussian(u)),
    "erfc": _unary(special.erfc, lambda f, u: -_gaussian(u)),
    # Every switch of the language itself is written with this one.
    "sign": Operation(np.sign, (lambda f, u: 0,), levels=np.zeros(1)),
    **BESSEL_FUNCTIONS,
}

OPERATIONS = {
    **ARITHMETIC,
    **PRIMITIVE_FUNCTIONS,
    # when(c, u) is u, or 0 where c is 0 even if u is not defined there. See `Graph.shielded`.
    "when": Operation(lambda c, u: np.where(c != 0, u, 0.0), (lambda *_: 0, lambda *_: 1)),
    "defined": _unary(lambda u: np.where(np.isfinite(u), 1.0, -1.0), lambda f, u: 0),
}
# Of each operation that is not defined everywhere, from its operands: the term that must not be
# zero, and the term that must not be negative. For powers it depends on the exponent.
DIVISORS: dict[str, Rule] = {"/": lambda u, v: v, "tan": lambda u: u.call("cos")}
EDGES: dict[str, Rule] = {
    **dict.fromkeys(("sqrt", "log"), lambda u: u),
    **dict.fromkeys(("asin", "acos", "atanh"), lambda u: -u * u + 1),
    "bessely": lambda order, u: u,
    "besselk": lambda order, u: u,
    "log1p": lambda u: u + 1,
    "acosh": lambda u: u - 1,
}
# SciPy has no extended precision.
FLOAT64_ONLY = {"erf", "erfc", *BESSEL_FUNCTIONS}


def _step(u: Any) -> Any:
    return (u.call("sign") + 1) / 2


def compared(left: Any, symbol: str, right: Any) -> Any:
    """1 where the comparison holds, and else 0. Both orders of two terms share one switch."""
    sign = (left - right).call("sign") if left.node > right.node else -(right - left).call("sign")
    above, below = sign * (sign + 1) / 2, sign * (sign - 1) / 2
    holds = {">": above, "<": below, "!=": above + below}
    opposites = {"<=": ">", ">=": "<", "=": "!="}
    return holds[symbol] if symbol in holds else -holds[opposites[symbol]] + 1


def _primitive(name: str) -> Rule:
    return lambda first, *others: first.call(name, *others)


# Every function that a text may call: its number of arguments, and how its term is built.
FUNCTIONS: dict[str, tuple[int, Rule]] = {
    **{name: (len(op.partials), _primitive(name)) for name, op in PRIMITIVE_FUNCTIONS.items()},
    **{
        f"arc{name}": (1, _primitive(f"a{name}"))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "ln": (1, _primitive("log")),
    "log10": (1, lambda u: u.call("log") / math.log(10)),
    "log2": (1, lambda u: u.call("log") / math.log(2)),
    "sec": (1, lambda u: u.call("cos") ** -1),
    "csc": (1, lambda u: u.call("sin") ** -1),
    "cot": (1, lambda u: u.call("tan") ** -1),
    "csch": (1, lambda u: u.call("sinh") ** -1),
    "coth": (1, lambda u: u.call("tanh") ** -1),
    "abs": (1, lambda u: u * u.call("sign")),
    "sgn": (1, _primitive("sign")),
    "step": (1, _step),
    "heaviside": (1, _step),
    "max": (2, lambda u, v: u * _step(u - v) + v * (-_step(u - v) + 1)),
    "min": (2, lambda u, v: v * _step(u - v) + u * (-_step(u - v) + 1)),
}
