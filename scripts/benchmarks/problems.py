"""The problems of the speed benchmark, as anf takes them and as SciPy does.

The boundary value problems are from J. R. Cash's test set, under their numbers there.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy import cos, e, exp, pi, sin, sinh, sqrt, tan
from scipy.special import erf


@dataclass(frozen=True)
class Timed:
    name: str
    equations: Sequence[str]
    domain: tuple[float, float]
    # (unknown and primes, place in SciPy's state, end, value)
    conditions: Sequence[tuple[str, int, int, float]]
    # The derivative of SciPy's state, from x and the state.
    slope: Callable[..., Any]
    is_stiff: bool = False
    exact: Callable[[Any], Any] | None = None

    def curvature(self, x: Any, y: Any, slope: Any) -> Any:
        return self.slope(x, (y, slope))[1]

    @property
    def arguments(self) -> tuple[Any, ...]:
        texts = [
            f"{y}({self.domain[end]!r}) = {float(value)!r}" for y, _, end, value in self.conditions
        ]
        return self.equations, self.domain, texts


def _two_point(
    number: int,
    equation: str,
    domain: tuple[float, float],
    values: tuple[float, float],
    curvature: Callable[..., Any],
) -> Timed:
    conditions = [("y", 0, end, value) for end, value in enumerate(values)]
    return Timed(
        f"cash {number}", [equation], domain, conditions, lambda x, u: [u[1], curvature(x, *u)]
    )


def _initial(
    name: str,
    equations: Sequence[str],
    end: float,
    start: dict[str, float],
    slope: Callable[..., Any],
    is_stiff: bool = False,
) -> Timed:
    conditions = [(y, place, 0, value) for place, (y, value) in enumerate(start.items())]
    return Timed(name, equations, (0, end), conditions, slope, is_stiff)


def _wave(eps: float, x: Any) -> Any:
    return -(1 + eps * pi**2) * cos(pi * x)


def _corner(x: Any) -> Any:
    return x * erf(x / sqrt(2e-4)) + sqrt(2e-4 / pi) * exp(-(x**2) / 2e-4)


def _orbit(_: float, u: Any) -> Any:
    pull = -((u[0] ** 2 + u[2] ** 2) ** -1.5)
    return [u[1], pull * u[0], u[3], pull * u[2]]


def _kinetics(_: float, u: Any) -> Any:
    first, second = 1e4 * u[1] * u[2] - 0.04 * u[0], 3e7 * u[1] ** 2
    return [first, -first - second, second]


PAPER = replace(
    _two_point(0, "y'' = y*y' + y^3", (0, 9.5), (0.1, 2), lambda x, y, v: y * v + y**3),
    name="problem 2, Dirichlet",
    exact=lambda x: 1 / (10 - x),
)

# fmt: off
BOUNDARY = [
    _two_point(1, "1e-4*y'' = y", (0, 1), (1, 0), lambda x, y, v: 1e4 * y),
    _two_point(3, "1e-3*y'' + (2 + cos(pi*x))*(y' + pi*sin(pi*x)) - y"
                  " = -(1 + 1e-3*pi^2)*cos(pi*x)", (-1, 1), (-1, -1),
               lambda x, y, v: 1e3 * (_wave(1e-3, x) + y
                                      - (2 + cos(pi * x)) * (v + pi * sin(pi * x)))),
    _two_point(5, "1e-3*y'' - x*y' - y = -(1 + 1e-3*pi^2)*cos(pi*x) + pi*x*sin(pi*x)", (-1, 1),
               (-1, -1), lambda x, y, v: 1e3 * (_wave(1e-3, x) + y + x * (v + pi * sin(pi * x)))),
    _two_point(7, "1e-4*y'' + x*y' - y = -(1 + 1e-4*pi^2)*cos(pi*x) - pi*x*sin(pi*x)", (-1, 1),
               (-1, 1), lambda x, y, v: 1e4 * (_wave(1e-4, x) + y - x * (v + pi * sin(pi * x)))),
    _two_point(9, "(0.01 + x^2)*y'' + 4*x*y' + 2*y = 0", (-1, 1), (1 / 1.01, 1 / 1.01),
               lambda x, y, v: -(4 * x * v + 2 * y) / (0.01 + x**2)),
    _two_point(11, "1e-5*y'' - y = -(1 + 1e-5*pi^2)*cos(pi*x)", (-1, 1), (-1, -1),
               lambda x, y, v: 1e5 * (_wave(1e-5, x) + y)),
    _two_point(13, "1e-5*y'' - y = -(1 + 1e-5*pi^2)*cos(pi*x)", (-1, 1), (0, -1),
               lambda x, y, v: 1e5 * (_wave(1e-5, x) + y)),
    _two_point(15, "1e-3*y'' = x*y", (-1, 1), (1, 1), lambda x, y, v: 1e3 * x * y),
    _two_point(17, "y'' = -3e-4*y/(1e-4 + x^2)^2", (-0.1, 0.1),
               (-0.1 / sqrt(0.0101), 0.1 / sqrt(0.0101)),
               lambda x, y, v: -3e-4 * y / (1e-4 + x**2) ** 2),
    _two_point(19, "0.01*y'' + exp(y)*y' = pi/2*sin(pi*x/2)*exp(2*y)", (0, 1), (0, 0),
               lambda x, y, v: 100 * (pi / 2 * sin(pi * x / 2) * exp(2 * y) - exp(y) * v)),
    # The peers evaluate this one on their own arrays, which take no function of NumPy.
    _two_point(21, "1e-4*y'' = y + y^2 - exp(-200*x)", (0, 1), (1, exp(-100)),
               lambda x, y, v: 1e4 * (y + y**2 - e ** (-200 * x))),
    _two_point(23, "y'' = 8*sinh(8*y)", (0, 1), (0, 1), lambda x, y, v: 8 * sinh(8 * y)),
    *(
        _two_point(number, "0.01*y'' + y*y' = y", (0, 1), values, lambda x, y, v: 100 * y * (1 - v))
        for number, values in ((25, (-1 / 3, 1 / 3)), (27, (1, 1 / 3)), (29, (0, 1.5)))
    ),
    Timed("cash 31",
          ["y' = sin(h)", "h' = M", "0.05*M' = -Q",
           "0.05*Q' = (y - 1)*cos(h) - M*(1/cos(h) + 0.05*Q*tan(h))"], (0, 1),
          [("y", 0, 0, 0), ("y", 0, 1, 0), ("M", 2, 0, 0), ("M", 2, 1, 0)],
          lambda x, u: np.array([
              sin(u[1]), u[2], -20 * u[3],
              20 * ((u[0] - 1) * cos(u[1]) - u[2] * (1 / cos(u[1]) + 0.05 * u[3] * tan(u[1])))])),
    Timed("cash 33", ["0.01*y'' = y*z' - z*y'", "0.01*z'''' = -z*z''' - y*y'"], (0, 1),
          [("y", 0, 0, -1), ("y", 0, 1, 1), ("z", 2, 0, 0), ("z", 2, 1, 0),
           ("z'", 3, 0, 0), ("z'", 3, 1, 0)],
          lambda x, u: np.array([u[1], 100 * (u[0] * u[3] - u[2] * u[1]), u[3], u[4], u[5],
                                 -100 * (u[2] * u[5] + u[0] * u[1])])),
    _two_point(35, "0.05*y'' = x*y' - y", (-1, 1), (1, 2), lambda x, y, v: 20 * (x * v - y)),
]

INITIAL = [
    _initial("cosine", ["y'' + 3*y = 0"], 250, {"y": 1, "y'": 0}, lambda x, u: [u[1], -3 * u[0]]),
    _initial("pendulum", ["y'' + sin(y) = 0"], 200, {"y": 2, "y'": 0},
             lambda x, u: [u[1], -sin(u[0])]),
    _initial("predator and prey", ["y' = 1.5*y - 0.03*y*p", "p' = 0.02*y*p - 1.2*p"], 30,
             {"y": 120, "p": 12},
             lambda x, u: [u[0] * (1.5 - 0.03 * u[1]), u[1] * (0.02 * u[0] - 1.2)]),
    _initial("Kepler", ["y'' = -y/(y^2 + z^2)^1.5", "z'' = -z/(y^2 + z^2)^1.5"], 60,
             {"y": 0.5, "y'": 0, "z": 0, "z'": sqrt(3)}, _orbit),
    _initial("Lorenz", ["y' = 10*(v - y)", "v' = y*(28 - w) - v", "w' = y*v - 8/3*w"], 10,
             {"y": 1, "v": 1, "w": 1},
             lambda x, u: [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1],
                           u[0] * u[1] - 8 / 3 * u[2]]),
    _initial("van der Pol", ["y'' - 50*(1 - y^2)*y' + y = 0"], 100, {"y": 2, "y'": 0},
             lambda x, u: [u[1], 50 * (1 - u[0] ** 2) * u[1] - u[0]], is_stiff=True),
    _initial("Robertson",
             ["y' = -0.04*y + 1e4*v*w", "v' = 0.04*y - 1e4*v*w - 3e7*v^2", "w' = 3e7*v^2"], 1e5,
             {"y": 1, "v": 0, "w": 0}, _kinetics, is_stiff=True),
]

_CLOSED_FORMS = {
    "cash 1": lambda x: sinh(100 * (1 - x)) / sinh(100),
    **dict.fromkeys(("cash 3", "cash 5", "cash 11"), lambda x: cos(pi * x)),
    "cash 7": lambda x: cos(pi * x) + x + _corner(x) / _corner(1.0),
    "cash 9": lambda x: 1 / (0.01 + x**2),
    "cash 13": lambda x: cos(pi * x) + exp(-(1 + x) / sqrt(1e-5)),
    "cash 17": lambda x: x / sqrt(1e-4 + x**2),
    "cash 21": lambda x: exp(-100 * x),
    "cosine": lambda x: cos(sqrt(np.longdouble(3)) * x),
}
BOUNDARY, INITIAL = (
    [replace(problem, exact=_CLOSED_FORMS.get(problem.name)) for problem in problems]
    for problems in (BOUNDARY, INITIAL)
)
# fmt: on
