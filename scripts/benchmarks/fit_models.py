"""Models to fit, as anf takes them and as SciPy does, with data made by SciPy's integrator."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import cos, sin
from typing import Any

import numpy as np
from scipy.integrate import odeint

from anf.arrays import Array


@dataclass(frozen=True)
class Model:
    equations: Sequence[str]
    conditions: str
    truth: dict[str, float]
    end: float
    points: int
    # The measured columns, each with its place in SciPy's state.
    measured: dict[str, int]
    # SciPy's first state from the parameters, and its slope from the state, t and the parameters.
    first: Callable[..., Sequence[float]]
    slope: Callable[..., Sequence[float]]
    # The noise, as a share of the standard deviation of the true values.
    noise: float = 0.05

    def values(self, parameters: Any, t: Array, tol: float = 1e-11) -> Array:
        """[column, point]"""
        numbers = tuple(map(float, parameters))
        states = odeint(self.slope, self.first(*numbers), [0, *t], numbers, rtol=tol, atol=tol)
        return states[1:, [*self.measured.values()]].T

    def data(self, random: np.random.Generator, points: int = 0) -> dict[str, Array]:
        t = np.linspace(0, self.end, (points or self.points) + 1)[1:]
        values = self.values(self.truth.values(), t)
        values += self.noise * values.std(axis=1).mean() * random.standard_normal(values.shape)
        return {"t": t, **dict(zip(self.measured, values, strict=True))}

    def keywords(self, data: dict[str, Array], starts: Any) -> dict[str, Any]:
        problem = {
            "equations": self.equations,
            "domain": (0, self.end),
            "conditions": self.conditions,
        }
        parameters = dict(zip(self.truth, starts, strict=True))
        return problem | {
            "variable": "t",
            "data": data,
            "parameters": parameters,
            "progress": False,
        }


# fmt: off
MODELS = {
    "predator and prey": Model(
        ["u' = a*u - b*u*v", "v' = d*u*v - c*v"], "u(0) = u0; v(0) = v0",
        {"a": 0.6, "b": 0.03, "c": 0.9, "d": 0.025, "u0": 30, "v0": 5}, 25, 26, {"u": 0, "v": 1},
        lambda *p: p[4:],
        lambda y, t, a, b, c, d, *_: [y[0] * (a - b * y[1]), y[1] * (d * y[0] - c)], 0.15),
    "nerve, one of two measured": Model(
        ["v' = c*(v - v^3/3 + r)", "r' = -(v - a + b*r)/c"], "v(0) = -1; r(0) = 1",
        {"a": 0.2, "b": 0.4, "c": 3}, 20, 80, {"v": 0}, lambda *_: [-1, 1],
        lambda y, t, a, b, c: [c * (y[0] - y[0] ** 3 / 3 + y[1]), -(y[0] - a + b * y[1]) / c]),
    "damped spring": Model(
        ["y'' + c*y' + k*y = 0"], "y(0) = y0; y'(0) = 0", {"c": 0.15, "k": 9, "y0": 2}, 15, 90,
        {"y": 0}, lambda c, k, y0: [y0, 0], lambda y, t, c, k, _: [y[1], -c * y[1] - k * y[0]]),
    "forced pendulum": Model(
        ["y'' + c*y' + g*sin(y) = f*sin(1.3*t)"], "y(0) = 2; y'(0) = 0",
        {"c": 0.3, "g": 4, "f": 0.8}, 20, 70, {"y": 0}, lambda *_: [2, 0],
        lambda y, t, c, g, f: [y[1], f * sin(1.3 * t) - c * y[1] - g * sin(y[0])]),
    "epidemic, one of two measured": Model(
        ["s' = -b*s*i", "i' = b*s*i - g*i"], "s(0) = 990; i(0) = i0",
        {"b": 1.5e-3, "g": 0.4, "i0": 3}, 18, 18, {"i": 1}, lambda b, g, i0: [990, i0],
        lambda y, t, b, g, _: [-b * y[0] * y[1], y[1] * (b * y[0] - g)]),
    "saturating elimination": Model(
        ["a' = -k*a", "c' = k*a - v*c/(m + c)"], "a(0) = 10; c(0) = 0",
        {"k": 1.2, "v": 1.5, "m": 2.5}, 12, 24, {"c": 1}, lambda *_: [10, 0],
        lambda y, t, k, v, m: [-k * y[0], k * y[0] - v * y[1] / (m + y[1])], 0.03),
    "Brusselator": Model(
        ["u' = a + k*u^2*v - (b + 1)*u", "v' = b*u - k*u^2*v"], "u(0) = 1; v(0) = 1",
        {"a": 1, "b": 2.6, "k": 1}, 20, 50, {"u": 0, "v": 1}, lambda *_: [1, 1],
        lambda y, t, a, b, k: [a + k * y[0] ** 2 * y[1] - (b + 1) * y[0],
                               b * y[0] - k * y[0] ** 2 * y[1]]),
    "logistic growth": Model(
        ["y' = r*y*(1 - y/m)"], "y(0) = y0", {"r": 0.4, "m": 500, "y0": 12}, 25, 15, {"y": 0},
        lambda r, m, y0: [y0], lambda y, t, r, m, _: [r * y[0] * (1 - y[0] / m)]),
}
# Only the order of the search's starts was chosen with these in view.
FRESH_MODELS = {
    "van der Pol": Model(
        ["y'' - m*(1 - y^2)*y' + k*y = 0"], "y(0) = y0; y'(0) = 0", {"m": 1.5, "k": 2, "y0": 0.7},
        18, 70, {"y": 0}, lambda m, k, y0: [y0, 0],
        lambda y, t, m, k, _: [y[1], m * (1 - y[0] ** 2) * y[1] - k * y[0]]),
    "Lorenz": Model(
        ["u' = s*(v - u)", "v' = u*(r - w) - v", "w' = u*v - b*w"],
        "u(0) = -8; v(0) = 7; w(0) = 27",
        {"s": 10, "r": 28, "b": 2.667}, 2.5, 50, {"u": 0, "v": 1, "w": 2}, lambda *_: [-8, 7, 27],
        lambda y, t, s, r, b: [s * (y[1] - y[0]), y[0] * (r - y[2]) - y[1],
                               y[0] * y[1] - b * y[2]]),
    "prey alone measured": Model(
        ["u' = a*u - u*v", "v' = d*u*v - c*v"], "u(0) = 1; v(0) = v0",
        {"a": 1.5, "c": 3, "d": 1, "v0": 1}, 10, 50, {"u": 0}, lambda a, c, d, v0: [1, v0],
        lambda y, t, a, c, d, _: [y[0] * (a - y[1]), y[1] * (d * y[0] - c)]),
    "a chain of reactions": Model(
        ["a' = -p*a^2", "b' = p*a^2 - q*b + r*c", "c' = q*b - r*c"], "a(0) = 2; b(0) = c(0) = 0",
        {"p": 3e-3, "q": 4e-3, "r": 1e-3}, 1500, 16, {"a": 0, "c": 2}, lambda *_: [2, 0, 0],
        lambda y, t, p, q, r: [-p * y[0] ** 2, p * y[0] ** 2 - q * y[1] + r * y[2],
                               q * y[1] - r * y[2]]),
}
# Records of 8 to 150 periods. The search was tuned on the first six.
LONG_RECORDS = {
    "spring, 40 periods": replace(
        MODELS["damped spring"], truth={"c": 0.05, "k": 49, "y0": 1}, end=35, points=350,
        noise=0.1),
    "struck spring, 150 periods": Model(
        ["y'' + c*y' + w^2*y = 0"], "y(0) = 0; y'(0) = v", {"c": 0.02, "w": 9, "v": 3}, 100, 3000,
        {"y": 0}, lambda c, w, v: [0, v],
        lambda y, t, c, w, _: [y[1], -c * y[1] - w * w * y[0]], 0.1),
    "lag, unknown drive": Model(
        ["y' = a*sin(w*t) - k*y"], "y(0) = 0", {"k": 1, "a": 3, "w": 5}, 20, 200, {"y": 0},
        lambda *_: [0], lambda y, t, k, a, w: [a * sin(w * t) - k * y[0]]),
    "spring, unknown drive": Model(
        ["y'' + c*y' + k*y = a*cos(w*t)"], "y(0) = y'(0) = 0",
        {"c": 0.3, "k": 4, "a": 1, "w": 1.3}, 40, 160, {"y": 0}, lambda *_: [0, 0],
        lambda y, t, c, k, a, w: [y[1], a * cos(w * t) - c * y[1] - k * y[0]]),
    "predator and prey, long": replace(MODELS["predator and prey"], end=220, points=250, noise=0.1),
    "pendulum, 40 periods": Model(
        ["y'' + c*y' + g*sin(y) = 0"], "y(0) = a; y'(0) = 0", {"c": 0.02, "g": 20, "a": 1.2}, 60,
        600, {"y": 0}, lambda c, g, a: [a, 0],
        lambda y, t, c, g, _: [y[1], -c * y[1] - g * sin(y[0])]),
    "van der Pol, long": replace(FRESH_MODELS["van der Pol"], end=150, points=600),
    "Brusselator, long": replace(MODELS["Brusselator"], end=200, points=400),
    "beats, one of two measured": Model(
        ["u'' = c*(v - u) - k*u", "v'' = c*(u - v) - k*v"], "u(0) = a; u'(0) = v(0) = v'(0) = 0",
        {"k": 16, "c": 1.5, "a": 0.5}, 45, 400, {"u": 0}, lambda k, c, a: [a, 0, 0, 0],
        lambda y, t, k, c, _: [y[2], y[3], c * (y[1] - y[0]) - k * y[0],
                               c * (y[0] - y[1]) - k * y[1]]),
    "seasonal growth": Model(
        ["y' = y*(r + s*sin(w*t)) - y^2"], "y(0) = 0.2", {"r": 0.8, "s": 0.9, "w": 2}, 60, 240,
        {"y": 0}, lambda *_: [0.2],
        lambda y, t, r, s, w: [y[0] * (r + s * sin(w * t)) - y[0] ** 2]),
    "hardening spring": Model(
        ["y'' + c*y' + k*y + b*y^3 = 0"], "y(0) = 1; y'(0) = 0", {"c": 0.04, "k": 6, "b": 3}, 80,
        500, {"y": 0}, lambda *_: [1, 0],
        lambda y, t, c, k, b: [y[1], -c * y[1] - k * y[0] - b * y[0] ** 3], 0.1),
}
# fmt: on
