"""Families of problems that are not built from a smooth answer, each with an independent check.

A reference is a closed form, or else SciPy's `solve_bvp` on a right side that is written out here.
That starts from anf's answer, as a problem may have many solutions, and must converge beside it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

import anf
from anf.arrays import Array

Random = np.random.Generator
# From the answer and some points to the true values there.
Reference = Callable[[Any, Array], Array]

# `solve_bvp` controls its residual, and is then good to about the second share of the solution.
_ORACLE_TOL, ORACLE_ERROR, _ORACLE_NODES = 1e-9, 1e-10, 100_000
# The first zeros of the Lane-Emden functions, by their index.
_LANE_EMDEN_ZEROS = {0.5: 2.752698054, 1.5: 3.653753736, 2.5: 5.355275459}


@dataclass(frozen=True)
class Awkward:
    arguments: tuple[str, tuple[float, float], list[str]]
    # None if the problem has no solution.
    reference: Reference | None
    # The error of the reference, relative to the solution.
    slack: float = 1e-14


def judge(problem: Awkward, solution: anf.Solution, tol: float) -> str:
    """One of "solved", "wrong" and "understated"."""
    if problem.reference is None:
        return "wrong"
    y = solution["y"]
    x = y.sample_points()
    with np.errstate(all="ignore"):
        truth = problem.reference(y, x)
    size, error = np.abs(truth).max(), np.abs(y(x) - truth).max()
    if not error <= (tol + problem.slack) * size:
        return "wrong"
    return "solved" if error <= y.error_estimate + problem.slack * size else "understated"


def _scale(random: Random, low: float, high: float) -> float:
    """Three digits, log-uniform between the two powers of ten."""
    return float(f"{10 ** random.uniform(low, high):.3g}")


def _number(random: Random, low: float, high: float) -> float:
    return round(random.uniform(low, high), 2)


def _by_scipy(
    curvature: Callable[..., Array],
    misses: Callable[[Array, Array], list[Any]],
    geometry: int = 0,
    least: float = -np.inf,
) -> Reference:
    """For y'' + geometry y'/x = curvature(x, y, y'). A solution below `least` does not count."""

    def reference(y: Any, x: Array) -> Array:
        panels = y.form.panels()
        mesh = np.interp(np.arange(0, len(panels) - 0.99, 1 / 32), np.arange(len(panels)), panels)
        found = solve_bvp(
            lambda t, u: np.array([u[1], curvature(t, *u)]),
            lambda left, right: np.array(misses(left, right)),
            mesh,
            np.array([y(mesh), y(mesh, 1)]),
            S=np.diag([0, -geometry]) if geometry else None,
            tol=_ORACLE_TOL,
            max_nodes=_ORACLE_NODES,
        )
        values = found.sol(x)[0]
        return values if found.success and values.min() >= least else np.nan * values

    return reference


def rational_kinetics(random: Random) -> Awkward:
    """Saturating or self-inhibiting reactions, in a slab, a cylinder, a sphere or a tube."""
    rate, half, power = _scale(random, 0, 3), _scale(random, -3, 0), int(random.integers(1, 3))
    text, geometry = f"{rate}*y/({half} + y)^{power}", int(random.integers(4))

    def reaction(y: Array) -> Array:
        return rate * y / (half + y) ** power

    if geometry < 3:
        ends = _by_scipy(lambda _, y, __: reaction(y), _pellet, geometry, -half / 2)
        equation = f"y'' + {geometry}*y'/x = {text}"
        return Awkward((equation, (0, 1), ["y'(0) = 0", "y(1) = 1"]), ends, ORACLE_ERROR)
    flow = _number(random, 1, 20)
    tube = _by_scipy(
        lambda _, y, slope: flow * slope + reaction(y),
        lambda left, right: [left[0] - left[1] / flow - 1, right[1]],
        least=-half / 2,
    )
    conditions = [f"y(0) - y'(0)/{flow} = 1", "y'(1) = 0"]
    return Awkward((f"y'' - {flow}*y' = {text}", (0, 1), conditions), tube, ORACLE_ERROR)


def _pellet(left: Array, right: Array) -> list[Any]:
    return [left[1], right[0] - 1]


def power_kinetics(random: Random) -> Awkward:
    """Reactions of fractional order in a slab. A fast one below order 1 leaves a dead core."""
    rate, order = _scale(random, 0, 2), _number(random, 0.2, 1.8)
    arguments = (f"y'' = {rate}*y^{order}", (0, 1), ["y'(0) = 0", "y(1) = 1"])
    depth = (2 * (1 + order) / rate) ** 0.5 / (1 - order) if order < 1 else np.inf
    if depth < 1:
        return Awkward(arguments, lambda _, x: (1 + (x - 1) / depth).clip(0) ** (2 / (1 - order)))
    scipys = _by_scipy(lambda _, y, __: rate * np.sign(y) * np.abs(y) ** order, _pellet)
    return Awkward(arguments, scipys, ORACLE_ERROR)


def extinction(random: Random) -> Awkward:
    """A tank that drains. The interval ends before it is empty, just after, or long after."""
    rate, order, start = _scale(random, -2, 2), _number(random, 0.1, 0.9), _scale(random, -2, 2)
    empty = start ** (1 - order) / (rate * (1 - order))
    end = empty * (1 + random.choice([-0.5, 1, 5]) * _scale(random, -5, 0))
    return Awkward(
        (f"y' = -{rate}*y^{order}", (0, end), [f"y(0) = {start}"]),
        lambda _, x: start * (1 - x / empty).clip(0) ** (1 / (1 - order)),
    )


def fast_start(random: Random) -> Awkward:
    """A capacitor that discharges through a diode, or a decay of high order."""
    if random.integers(2):
        leak, step, start = (
            _scale(random, -9, -3),
            _number(random, 0.02, 0.1),
            _number(random, 1, 5),
        )
        return Awkward(
            (f"y' = -{leak}*exp(y/{step})", (0, 1), [f"y(0) = {start}"]),
            lambda _, x: -step * np.log(np.exp(-start / step) + leak * x / step),
        )
    rate, order = _scale(random, 10, 60), int(random.integers(2, 12))
    return Awkward(
        (f"y' = -{rate}*y^{order}", (0, 1), ["y(0) = 1"]),
        lambda _, x: (1 + (order - 1) * rate * x) ** (1 / (1 - order)),
    )


def many_solutions(random: Random) -> Awkward:
    """A forced Duffing oscillator between two given values."""
    linear, cubic, force = _number(random, 0, 2), _number(random, 0.3, 2), _number(random, 1, 8)
    pace, end = _number(random, 0.5, 2), _number(random, 3, 12)
    first, last = _number(random, -3, 3), _number(random, -3, 3)
    equation = f"y'' + {linear}*y + {cubic}*y^3 = {force}*cos({pace}*x)"
    scipys = _by_scipy(
        lambda x, y, _: force * np.cos(pace * x) - linear * y - cubic * y**3,
        lambda left, right: [left[0] - first, right[0] - last],
    )
    conditions = [f"y(0) = {first}", f"y({end}) = {last}"]
    return Awkward((equation, (0, end), conditions), scipys, ORACLE_ERROR)


def no_solution(random: Random) -> Awkward:
    """Past a fold, through a pole, beyond the zero of a power, past a blow-up, at a resonance."""
    past, size = 1 + _scale(random, -5, 0), _scale(random, -1, 1)
    index, zero = list(_LANE_EMDEN_ZEROS.items())[random.integers(3)]
    pole = [f"y(0) = {_number(random, 0.5, 2)}", f"y(1) = {_number(random, -2, -0.5)}"]
    problems: list[tuple[str, tuple[float, float], list[str]]] = [
        (f"y'' + {3.513830719 * past}*exp(y) = 0", (0, 1), ["y(0) = y(1) = 0"]),
        (f"y'' = -{size}/y", (0, 1), pole),
        (f"y*y'' = {size}", (0, 1), pole),
        (f"y'' + 2*y'/x + y^{index} = 0", (0, zero * past), ["y(0) = 1", "y'(0) = 0"]),
        ("y' = y^2", (0, past / size), [f"y(0) = {size}"]),
        (f"y'' + ({random.integers(1, 9)}*pi)^2*y = 0", (0, 1), ["y(0) = 0", f"y(1) = {size}"]),
    ]
    return Awkward(problems[random.integers(len(problems))], None)


FAMILIES: dict[str, Callable[[Random], Awkward]] = {
    family.__name__: family
    for family in (
        *(rational_kinetics, power_kinetics, extinction),
        *(fast_start, many_solutions, no_solution),
    )
}


def generate(family: str, seed: int) -> Awkward:
    return FAMILIES[family](np.random.default_rng([100 + list(FAMILIES).index(family), seed]))
