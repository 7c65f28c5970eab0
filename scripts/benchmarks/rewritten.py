"""Made-up problems for each thing that anf rewrites, from definitions to impulses, and spectra."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp
from scipy.interpolate import CubicSpline, PPoly

from anf.arrays import EPSILON, Array
from scripts.benchmarks.generated import Generated, Random, extended, number, smooth, text, value, x


def _problem(
    equation: str, domain: Any, conditions: list[str], y: Any, **keywords: Any
) -> Generated:
    stated = {"equations": equation, "domain": domain, "conditions": conditions}
    return Generated(stated | keywords, {"y": y})


def _ends(left: Any, right: Any) -> list[str]:
    return [f"y(0) = {value(left, 0)}", f"y(1) = {value(right, 1)}"]


def _either(place: Any, left: Any, right: Any) -> Callable[[Array], Array]:
    return lambda at: np.where(at <= float(place), extended(left)(at), extended(right)(at))


def _cases(place: Any, left: Any, right: Any) -> str:
    return f"if(x < {place}, {text(left)}, {text(right)})"


def definitions(random: Random) -> Generated:
    y, k, c = smooth(random), 2 + sp.sin(number(random, 1, 9) * x), number(random, 0.1, 3)
    source = text((k * y.diff(x)).diff(x) - c * y**3)
    named = {"k": text(k), "q": "-k*y'", "r(u, c)": "c*u^3", "s": source}
    conditions = [f"y(0) = {value(y, 0)}", f"q(1) = {value(-k * y.diff(x), 1)}"]
    return _problem(f"-q' = r(y, {c}) + s", (0, 1), conditions, y, definitions=named)


def cases(random: Random) -> Generated:
    """Half of them have a branch that is undefined where it is not taken."""
    place, left = number(random, 0.1, 0.9), smooth(random)
    right = left + number(random, -9, 9) * (x - place) ** sp.Rational(random.choice([4, 7]), 2)
    sources = _cases(place, *(each.diff(x, 2) - each**3 for each in (left, right)))
    return _problem(
        f"y'' - y^3 = {sources}", (0, 1), _ends(left, right), _either(place, left, right)
    )


def table(random: Random) -> Generated:
    """The solution is the exponential of the table's integral, which is piecewise polynomial."""
    kind, count = str(random.choice(["linear", "cubic", "step"])), int(random.integers(4, 300))
    places = np.cumsum(np.append(0, random.uniform(0.2, 1, count)))
    places, values = places / places[-1], random.uniform(-9, 9, count + 1)
    lines = PPoly(
        np.array([np.diff(values) / np.diff(places) * (kind == "linear"), values[:-1]]), places
    )
    powers = (CubicSpline(places, values) if kind == "cubic" else lines).c.astype(np.longdouble)

    def y(at: Array) -> Array:
        ways = (at[:, None] - places[:-1]).clip(0, np.diff(places.astype(np.longdouble)))
        return np.exp(sum(ways ** (n + 1) @ row / (n + 1) for n, row in enumerate(powers[::-1])))

    given = {"x": places, "y": values, "interpolation": kind}
    return _problem("y' = u(x)*y", (0, 1), ["y(0) = 1"], y, functions={"u": given})


def code(random: Random) -> Generated:
    width, place = number(random, 1e-4, 1e-2), number(random, 0.1, 0.9)
    y = smooth(random) + width * sp.tanh((x - place) / width)
    functions = {"f": sp.lambdify(x, y.diff(x) + sp.sinh(y)), "g": lambda u, s: s - np.sinh(u)}
    return _problem("y' = g(y, f(x))", (0, 1), _ends(y, y)[:1], y, functions=functions)


def integral(random: Random) -> Generated:
    total, c, low = smooth(random), number(random, 1, 9), number(random, 0, 0.5)
    y = total.diff(x) / (1 + x)
    area = value(total - total.subs(x, low), 1)
    conditions = [*_ends(y, y), f"integral((1 + x)*y, {low}, 1) = {area}"]
    equation = f"y'' - y^3 + c = {text(y.diff(x, 2) - y**3 + c)}"
    problem = _problem(equation, (0, 1), conditions, y, parameters={"c": 1})
    return replace(problem, parameters={"c": float(c)})


def _rising(random: Random) -> tuple[Any, Any]:
    """A function with a slope of at least 1/2, and a point."""
    wave = number(random, 1, 9)
    return x + sp.sin(wave * x) / wave / 2 + number(random, 0, 1) * x**2, number(random, 0.5, 4)


def free_end(random: Random) -> Generated:
    y, end = _rising(random)
    conditions = ["y(0) = 0", f"y'(0) = {value(y.diff(x), 0)}", f"y(T) = {value(y, end)}"]
    equation = f"y'' + y' + sin(y)/9 = {text(y.diff(x, 2) + y.diff(x) + sp.sin(y) / 9)}"
    start = {"T": float(end) * random.uniform(0.7, 1.4)}
    problem = _problem(equation, (0, "T"), conditions, y, parameters=start)
    return replace(problem, parameters={"T": float(end)}, end=float(end))


def until(random: Random) -> Generated:
    y, end = _rising(random)
    equation, cap = f"y' + y^3 = {text(y.diff(x) + y**3)}", str(random.choice(["9", "inf"]))
    problem = _problem(equation, (0, cap), ["y(0) = 0"], y, until=f"y = {value(y, end)}")
    return replace(problem, end=float(end))


def _bent(random: Random, jump: Callable[[Any], Any]) -> tuple[Any, Any, Any]:
    """A place, and a function on each side, whose slope jumps by what the left one gives."""
    place, left = number(random, 0.1, 0.9), smooth(random)
    return place, left, left + sp.Rational(value(jump(left), place)) * (x - place)


def impulse(random: Random) -> Generated:
    strength = number(random, 0.5, 20)
    place, left, right = _bent(random, lambda y: strength * y)
    sources = _cases(place, *(each.diff(x, 2) - each**3 for each in (left, right)))
    equation = f"y'' - y^3 = {strength}*y*delta(x - {place}) + {sources}"
    return _problem(equation, (0, 1), _ends(left, right), _either(place, left, right))


def interface(random: Random) -> Generated:
    k = number(random, 0.2, 20)
    place, left, right = _bent(random, lambda y: (1 / k - 1) * y.diff(x))
    sources = (c * ((1 + y**2) * y.diff(x)).diff(x) for c, y in ((1, left), (k, right)))
    equation = f"({_cases(place, 1, k)}*(1 + y^2)*y')' = {_cases(place, *sources)}"
    return _problem(equation, (0, 1), _ends(left, right), _either(place, left, right))


def spectrum(random: Random) -> tuple[dict[str, Any], Array]:
    """The keywords of `anf.eigen`, and the eigenvalues."""
    count, a, shift = int(random.integers(1, 25)), number(random, 0.3, 4), number(random, -20, 20)
    n, depth = np.arange(count), count + number(random, -0.8, 2)
    line, waves = (("-inf", "inf"), "y(-inf) = y(inf) = 0"), ((n + 1) * np.pi / float(a)) ** 2
    kinds = [
        ("-(x^2*y')' = lam*y", (1, f"exp({a})"), f"y(1) = y(exp({a})) = 0", waves + 0.25),
        (f"-y'' + ({a})^2*(x - {shift})^2*y = lam*y", *line, float(a) * (2 * n + 1)),
        (f"-y'' - {depth * (depth + 1)}/cosh(x - {shift})^2*y = lam*y", *line,
         -((float(depth) - n) ** 2)),
        (f"-y'' + ({a * (a + 1)}/x^2 - 2/x)*y = lam*y", (0, "inf"), "y(0) = y(inf) = 0",
         -1 / (n + 1 + float(a)) ** 2),
        (f"-y'' + {shift}*y = lam*y", (0, "2*pi"), "y(0) = y(2*pi); y'(0) = y'(2*pi)",
         ((n + 1) // 2) ** 2 + float(shift)),
        ("y'''' + lam*y'' = 0", (0, str(a)), f"y(0) = y''(0) = y({a}) = y''({a}) = 0", waves),
    ]  # fmt: skip
    equation, domain, conditions, values = kinds[random.integers(len(kinds))]
    return {
        "equations": equation,
        "domain": domain,
        "conditions": conditions,
        "count": count,
    }, values


def judge_spectrum(truth: Array, found: Any, tol: float) -> str:
    """Each value is measured against itself or the mean gap, whichever is larger."""
    errors, scale = (
        np.abs(found.values - truth),
        np.maximum(np.abs(truth), np.ptp(truth) / len(truth)),
    )
    if not (errors <= tol * scale).all():
        return "wrong"
    return (
        "solved" if (errors <= found.error_estimates + 8 * EPSILON * scale).all() else "understated"
    )


_ALL = (definitions, cases, table, code, integral, free_end, until, impulse, interface)
KINDS = {kind.__name__: kind for kind in _ALL}


def generate(kind: str, seed: int) -> Generated:
    return KINDS[kind](np.random.default_rng([100 + list(KINDS).index(kind), seed]))
