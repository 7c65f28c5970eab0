"""Made-up problems whose known solutions have a front, a peak, a corner or several oscillations.

A shape is written in t, the domain mapped to [-1, 1], and lies anywhere in it. The narrowest are
sigmoid(40 t), erf(10 t) and 1/(0.02 + t^2), or like them. Conditions are chosen so that no error
grows by more than a few digits, since no method can undo that in float64.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from anf.study.case import Case
from scripts.benchmarks.generated import Random, Y, forced, number, scale, text, value, x

y, dy, ddy = Y[:3]


@dataclass(frozen=True)
class Setting:
    """The random choices that every kind of problem makes."""

    random: Random
    left: Any
    right: Any
    # Of the feature, in t.
    place: Any
    amplitude: Any

    @classmethod
    def draw(cls, random: Random) -> "Setting":
        left, length = round(number(random, -3, 2), 1), scale(random, -0.3, 1)
        left = sp.Rational(str(left))
        return cls(random, left, left + length, number(random, -0.9, 0.9), scale(random, -1, 1.3))

    @property
    def unit(self) -> Any:
        """The length in x of a unit of t."""
        return (self.right - self.left) / 2

    @property
    def t(self) -> Any:
        return (x - self.left) / self.unit - 1

    @property
    def offset(self) -> Any:
        """t, counted from the feature."""
        return self.t - self.place

    @property
    def centre(self) -> Any:
        return self.left + (self.place + 1) * self.unit

    def pick(self, *choices: Any) -> Any:
        return choices[self.random.integers(len(choices))]

    def steepness(self, most: float) -> Any:
        return number(self.random, most / 3, most)

    def scaled(self, most: float) -> Any:
        return self.steepness(most) * self.offset

    def ends(self) -> list[tuple[int, Any]]:
        return [(0, self.left), (0, self.right)]

    def initial(self) -> list[tuple[int, Any]]:
        return [(0, self.left), (1, self.left)]


# The equation, its solution, and the conditions as pairs of a derivative's order and a point.
Parts = tuple[str, Any, list[tuple[int, Any]]]


def front(s: Setting) -> Any:
    return s.pick(sp.tanh(s.scaled(20)), sp.erf(s.scaled(10)), sp.atan(s.scaled(8)))


def peak(s: Setting) -> Any:
    return s.pick(
        sp.exp(-(s.scaled(10) ** 2)),
        1 / (1 + s.scaled(7.1) ** 2),
        1 / sp.cosh(s.scaled(14)),
        1 / sp.cosh(s.scaled(10)) ** 2,
    )


def corner(s: Setting) -> Any:
    slope = s.steepness(40)
    softplus = sp.log(1 + sp.exp(slope * s.offset)) / slope
    return s.pick(softplus, sp.sqrt(s.offset**2 + s.steepness(8) ** -2))


def oscillation(s: Setting) -> Any:
    """Two to seven periods: even, speeding up, or dying away."""
    wave, phase = s.steepness(22), number(s.random, 0, 6)
    return s.pick(
        sp.sin(wave * s.t + phase),
        sp.sin(wave * (s.t + 1) ** 2 / 3 + phase),
        sp.sin(wave * s.t + phase) * sp.exp(-number(s.random, 0.5, 2) * (s.t + 1)),
    )


def two_features(s: Setting) -> Any:
    other = Setting(s.random, s.left, s.right, number(s.random, -0.9, 0.9), s.amplitude)
    return s.pick(front, peak, corner)(s) - s.pick(front, peak, corner)(other) / 2


def manufactured(shape: Callable[[Setting], Any]) -> Callable[[Setting], Parts]:
    """The shape on a smooth background, as the solution of a forced equation."""

    def parts(s: Setting) -> Parts:
        a, b = number(s.random, 0.5, 3), number(s.random, -1, 1)
        background = s.pick(0, b * s.t, sp.sin(a * s.t + b) / 2, sp.exp(b * s.t) / 2)
        solution = s.amplitude * (shape(s) + background)
        u, du, ddu = y / s.amplitude, dy * s.unit / s.amplitude, ddy * s.unit**2 / s.amplitude
        left, conditions = s.pick(
            (du + a * u, s.initial()[:1]),
            (du + (a + sp.sin(3 * s.t)) * u + u**3, s.initial()[:1]),
            (ddu + b * du - a * u, s.ends()),
            (ddu + s.t * du - (a + s.t**2) * u, [(0, s.left), (1, s.right)]),
            (ddu + du + a * u, s.initial()),
            (ddu - a * u - u**3, s.ends()),
            (ddu + b * u * du - 4 * u, s.ends()),
            (ddu + a * sp.sin(u), s.initial()),
        )
        return forced(left, solution), solution, conditions

    return parts


def homogeneous(s: Setting) -> Parts:
    """Linear equations in which variable coefficients make the feature."""
    z, du, ddu = s.offset, dy * s.unit, ddy * s.unit**2
    k, square, wave = s.steepness(10), s.steepness(7.1) ** -2, s.steepness(22)
    at_centre = [(0, s.centre)]
    chirp = wave * ((s.t + 2) ** 2 - 1) / 5
    left, solution, conditions = s.pick(
        (ddu / (2 * k**2) + z * du, 1 + sp.erf(k * z), s.ends()),
        ((square + z**2) * ddu + 4 * z * du + 2 * y, square / (square + z**2), s.ends()),
        ((square + z**2) * du + 2 * z * y, square / (square + z**2), s.initial()[:1]),
        ((square + z**2) * ddu + 2 * z * du, sp.atan(z / sp.sqrt(square)), s.ends()),
        ((square + z**2) * ddu + z * du - y, sp.sqrt(square + z**2), s.ends()),
        (du + 2 * k**2 * z * y, sp.exp(-((k * z) ** 2)), at_centre),
        (ddu + 4 * k * sp.tanh(2 * k * z) * du, sp.tanh(2 * k * z), s.ends()),
        (
            ddu / (2 * k**2) + z * du - y,
            z * sp.erf(k * z) + sp.exp(-((k * z) ** 2)) / (k * sp.sqrt(sp.pi)),
            s.ends(),
        ),
        (ddu + wave**2 * y, sp.cos(wave * z), s.initial()),
        (ddu - du / (s.t + 2) + (2 * wave * (s.t + 2) / 5) ** 2 * y, sp.sin(chirp), s.initial()),
    )
    return f"{text(left)} = 0", s.amplitude * solution, conditions


def nonlinear(s: Setting) -> Parts:
    """Unforced equations in which the nonlinearity makes the feature."""
    z, u = s.offset, y / s.amplitude
    du, ddu = dy * s.unit / s.amplitude, ddy * s.unit**2 / s.amplitude
    k, width = s.steepness(20), s.steepness(7.1)
    # Such a front is free to move unless a condition lies within a few of its widths.
    near = s.centre + number(s.random, -1, 1) * s.unit * sp.Rational(1, 10)
    gentle = s.steepness(5)
    left, solution, conditions = s.pick(
        # Logistic, Riccati and Bernoulli equations.
        (du - 2 * k * u * (1 - u), 1 / (1 + sp.exp(-2 * k * z)), [(0, near)]),
        (du - gentle * u * (1 - u), 1 / (1 + sp.exp(-gentle * z)), [(0, s.left)]),
        (du - k * (1 - u**2), sp.tanh(k * z), [(0, near)]),
        (du + 2 * width**2 * z * u**2, 1 / (1 + (width * z) ** 2), [(0, s.left)]),
        (du - k * u * (1 - u**2), 1 / sp.sqrt(1 + sp.exp(-2 * k * z)), [(0, near)]),
        # Burgers' shock, from inside and from both ends.
        (ddu + 2 * k * u * du, sp.tanh(k * z), [(0, near), (1, near)]),
        (ddu + 2 * gentle * u * du, sp.tanh(gentle * z), s.ends()),
        # Allen and Cahn's front: free, and pinned by a coefficient.
        (ddu + 2 * gentle**2 * (u - u**3), sp.tanh(gentle * z), s.ends()),
        (
            ddu + 2 * k**2 * (1 - u**2) * u - 4 * k**2 * (u - sp.tanh(k * z)),
            sp.tanh(k * z),
            s.ends(),
        ),
        # A corner between two straight lines.
        (ddu - k * (1 - du**2), sp.log(sp.cosh(k * z)) / k, [(0, near), (1, near)]),
    )
    return f"{text(left)} = 0", s.amplitude * solution, conditions


KINDS: dict[str, Callable[[Setting], Parts]] = {
    "front": manufactured(front),
    "peak": manufactured(peak),
    "corner": manufactured(corner),
    "oscillation": manufactured(oscillation),
    "two features": manufactured(two_features),
    "homogeneous": homogeneous,
    "nonlinear": nonlinear,
}


def generate(seed: int) -> Case:
    """The kinds take turns, and the case is named after its kind."""
    kind = list(KINDS)[seed % len(KINDS)]
    setting = Setting.draw(np.random.default_rng(seed))
    equation, solution, readings = KINDS[kind](setting)
    conditions = [
        f"{Y[order]}({float(point)!r}) = {value(solution.diff(x, order), point)}"
        for order, point in readings
    ]
    definition = {
        "equations": equation,
        "domain": [float(setting.left), float(setting.right)],
        "conditions": conditions,
        "exact": text(solution),
    }
    return Case.define(kind, definition, None)


def _named(name: str, equation: str, conditions: list[str], exact: str) -> Case:
    keys = {"equations": equation, "domain": [-1, 1], "conditions": conditions, "exact": exact}
    return Case.define(name, keys, None)


# The problems that set the narrowest widths.
NARROWEST = [
    _named("logistic", "y' = 40*y*(1 - y)", ["y(0) = 0.5"], "1/(1 + exp(-40*x))"),
    _named("erf", "0.005*y'' + x*y' = 0", ["y(-1) = 0", "y(1) = 2"], "1 + erf(10*x)"),
    _named(
        "Lorentzian",
        "(0.02 + x^2)*y'' + 4*x*y' + 2*y = 0",
        ["y(-1) = 1/1.02", "y(1) = 1/1.02"],
        "1/(0.02 + x^2)",
    ),
]
