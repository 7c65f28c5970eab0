"""Made-up problems with known solutions: SymPy derives each equation and its conditions.

Every operator is chosen so that the solution is unique. Constants are short decimals, so that the
text is the problem exactly, and solutions are evaluated in extended precision.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy as sp
from scipy.special import erf

import anf
from anf.arrays import EPSILON, Array

x = sp.Symbol("x", real=True)
HAS_LONG_DOUBLE = np.finfo(np.longdouble).eps < EPSILON
_WORST_POINTS = 5
Random = np.random.Generator
Y = sp.symbols("y y' y'' y''' y'''' y''''' y'''''' y''''''' y''''''''")
Z = sp.symbols("z z' z''")


def extended(expression: Any) -> Callable[[Array], Array]:
    """The expression as a function whose constants are in extended precision too."""
    constants = [
        atom for atom in expression.atoms(sp.Number, sp.NumberSymbol) if not atom.is_Integer
    ]
    names = sp.symbols(f"c:{len(constants)}")
    function = sp.lambdify(
        [x, *names], expression.xreplace(dict(zip(constants, names, strict=True)))
    )
    return lambda points: function(points, *(np.longdouble(str(c.evalf(25))) for c in constants))


@dataclass
class Generated:
    arguments: dict[str, Any]
    solutions: dict[str, Any]
    parameters: dict[str, float] = field(default_factory=dict)
    # The right end of the domain, if it is found with the solution.
    end: float | None = None

    def exact(self, name: str, points: Array) -> Array:
        solution = self.solutions[name]
        function = extended(solution) if isinstance(solution, sp.Expr) else solution
        with np.errstate(all="ignore"):
            return function(points.astype(np.longdouble)) + 0 * points


@dataclass(frozen=True)
class Verdict:
    # Relative to each unknown's largest magnitude; the worst of the unknowns and parameters.
    error: float
    # Per unknown: its estimate over its true error, and that error relative to its magnitude.
    ratios: list[tuple[float, float]]

    @property
    def understated(self) -> bool:
        return any(ratio < 1 for ratio, _ in self.ratios)


def judge(problem: Generated, solution: anf.Solution) -> Verdict:
    ratios = []
    for name in problem.solutions:
        points = solution[name].sample_points()
        if np.isinf(solution.domain[1]):
            points = np.append(points, points[-1] * 10.0 ** np.arange(1, 6))
        truth = problem.exact(name, points)
        size = float(np.abs(truth).max())
        if not HAS_LONG_DOUBLE and isinstance(formula := problem.solutions[name], sp.Expr):
            # The formula's own round-off may exceed the error, so SymPy settles the worst points.
            points = points[np.argsort(np.abs(solution[name](points) - truth))[-_WORST_POINTS:]]
            truth = np.array([float(formula.evalf(20, subs={x: sp.Rational(p)})) for p in points])
        error = float(np.abs(solution[name](points) - truth).max())
        ratios.append(
            (solution[name].error_estimate / max(error, EPSILON * size / 4), error / size)
        )
    misses = [
        abs(solution.parameters[name] / value - 1) for name, value in problem.parameters.items()
    ]
    misses += [abs(solution.domain[1] / problem.end - 1)] if problem.end else []
    return Verdict(max([*(error for _, error in ratios), *misses]), ratios)


def number(random: Random, low: float, high: float) -> Any:
    return sp.Rational(f"{random.uniform(low, high):.3g}")


def scale(random: Random, low: float, high: float) -> Any:
    """Log-uniform between the two powers of ten."""
    return sp.Rational(f"{10 ** random.uniform(low, high):.2g}")


def smooth(random: Random, t: Any = x) -> Any:
    shapes = [
        sp.sin(number(random, 1, 9) * t + number(random, 0, 3)),
        sp.exp(number(random, -3, 1) * t),
        1 / (1 + number(random, 1, 30) * (t - number(random, 0, 1)) ** 2),
        sp.tanh(number(random, 1, 8) * (t - number(random, 0, 1))),
        t ** int(random.integers(1, 5)),
    ]
    return sum(number(random, 0.3, 1.5) * shapes[i] for i in random.choice(5, 2, replace=False))


def text(expression: Any) -> str:
    return str(expression).replace("**", "^").replace("Heaviside", "step")


def value(expression: Any, point: Any) -> str:
    return str(sp.N(sp.sympify(expression).subs(x, point), 20))


def forced(left: Any, y: Any, z: Any = x) -> str:
    """The equation with this left side that the given functions solve."""
    used = [(s, f, d) for symbols, f in ((Y, y), (Z, z)) for d, s in enumerate(symbols)]
    jets = {symbol: sp.diff(f, x, d) for symbol, f, d in used if left.has(symbol)}
    return f"{text(left)} = {text(left.xreplace(jets))}"


def at(y: Any, point: Any, order: int = 0, name: str = "y") -> str:
    return f"{name}{chr(39) * order}({point}) = {value(sp.diff(y, x, order), point)}"


def made(equations: Any, ends: Sequence[Any], conditions: list[str], **solutions: Any) -> Generated:
    domain = [str(end) for end in ends]
    return Generated(
        {"equations": equations, "domain": domain, "conditions": conditions}, solutions
    )


def two_point(random: Random) -> Generated:
    """Dirichlet, Neumann, Robin or radiating ends, on any scale of x and y."""
    length, size = scale(random, -6, 6), scale(random, -8, 8)
    a = length * number(random, -2, 2)
    b, t = a + length, (x - a) / length
    y = size * smooth(random, t)
    left = length**2 * Y[2] + number(random, -5, 5) * length * Y[1] - (1 + t**2) * Y[0]
    left -= int(random.integers(2)) * Y[0] ** 3 / size**2
    conditions = []
    for end, outwards in ((a, -1), (b, 1)):
        here, slope = sp.Symbol(f"y({end})"), sp.Symbol(f"y'({end})")
        flux = outwards * length * slope
        side = [here, slope, here + flux, flux + here**3 / size**2][random.integers(4)]
        conditions.append(f"{text(side)} = {value(side.subs({here: y, slope: y.diff(x)}), end)}")
    return made(forced(left, y), (a, b), conditions, y=y)


def high_order(random: Random) -> Generated:
    order, y = int(random.integers(3, 9)), smooth(random)
    left = Y[order] + number(random, -1, 1) * x * Y[1] + sp.sin(Y[0])
    split = order // 2 * int(random.integers(2))
    conditions = [at(y, 0, d) for d in range(order - split)] + [at(y, 1, d) for d in range(split)]
    return made(forced(left, y), (0, 1), conditions, y=y)


def mixed_system(random: Random) -> Generated:
    """Orders two and one, with an interior and a coupling condition."""
    y, z, inside = smooth(random), smooth(random), number(random, 0.1, 0.9)
    lefts = [Y[2] - 2 * Y[0] - sp.sin(Z[0]) / 2, Z[1] + Z[0] + sp.tanh(Y[0]) / 2]
    coupling = f"y(1) + z(0)/5 = {value(y.subs(x, 1) + z.subs(x, 0) / 5, 0)}"
    conditions = [at(y, 0), at(z, inside, name="z"), coupling]
    return made([forced(left, y, z) for left in lefts], (0, 1), conditions, y=y, z=z)


def implicit(random: Random) -> Generated:
    y = smooth(random) / 10
    return made(forced(Y[2] + sp.atan(Y[2]) / 2 - Y[0], y), (0, 1), [at(y, 0), at(y, 1)], y=y)


def periodic(random: Random) -> Generated:
    y = sp.exp(number(random, 0.2, 2) * sp.sin(x)) + sp.cos(int(random.integers(1, 6)) * x)
    left = Y[2] + number(random, -1, 1) * Y[1] - number(random, 0.1, 3) * Y[0] - Y[0] ** 3 / 5
    return made(forced(left, y), (0, "2*pi"), ["y(0) = y(2*pi)", "y'(0) = y'(2*pi)"], y=y)


def singular(random: Random) -> Generated:
    y, end = smooth(random, x**2), number(random, 0.5, 2)
    left = Y[2] + int(random.integers(1, 4)) * Y[1] / x - sp.atan(Y[0])
    return made(forced(left, y), (0, end), ["y'(0) = 0", at(y, end * int(random.integers(2)))], y=y)


def eigenvalue(random: Random) -> Generated:
    """Euler's equation, whose modes are sines of log x."""
    mode, end = int(random.integers(1, 12)), number(random, 2, 9)
    rate = mode * sp.pi / sp.log(end)
    y = sp.sin(sp.N(rate, 25) * sp.log(x)) / sp.N(rate, 25)
    conditions = ["y(1) = 0", f"y({end}) = 0", "y'(1) = 1"]
    problem = made("x^2*y'' + x*y' + lam*y = 0", (1, end), conditions, y=y)
    problem.arguments["parameters"] = {
        "lam": float(rate**2 * (1 + number(random, -0.3, 0.3) / mode))
    }
    if random.integers(2):
        problem.arguments["guess"] = {"y": f"sin({mode}*pi*log(x)/log({end}))/{2 * mode}"}
    problem.parameters = {"lam": float(rate**2)}
    return problem


def boundary_layer(random: Random) -> Generated:
    width, length = scale(random, -6, -1), scale(random, -2, 2)
    t, drift = x / length, number(random, 0.5, 3)
    if random.integers(2):
        y = smooth(random, t) + sp.exp(-drift * t / width)
        left = (
            width * length**2 * Y[2]
            + drift * length * Y[1]
            - int(random.integers(2)) * sp.atan(Y[0])
        )
    else:
        y = smooth(random, t) + sp.exp(-t / width) - sp.exp((t - 1) / width)
        left = (width * length) ** 2 * Y[2] - Y[0] - int(random.integers(2)) * Y[0] ** 3
    return made(forced(left, y), (0, length), [at(y, 0), at(y, length)], y=y)


def interior_layer(random: Random) -> Generated:
    """A turning point. The layer is the equation's own: no term of the text shows it."""

    width, place, outer = scale(random, -6, -1), number(random, -0.6, 0.6), smooth(random)
    left = width**2 * Y[2] + 2 * (x - place) * Y[1]
    y = outer + sp.erf((x - place) / width)
    smooth_part = extended(outer)

    def solution(points: Array) -> Array:
        inner = (points - np.longdouble(str(place.evalf(20)))) / float(width)
        return smooth_part(points) + erf(inner.astype(float))

    return made(forced(left, outer), (-1, 1), [at(y, -1), at(y, 1)], y=solution)


def shock(random: Random) -> Generated:
    """Burgers' equation, with the shock at one end."""
    width, height = scale(random, -6, -1), scale(random, -1, 1)
    y = height * sp.tanh(x / width)
    return made(f"{height * width / 2}*y'' + y*y' = 0", (0, 1), [at(y, 0), at(y, 1)], y=y)


def oscillation(random: Random) -> Generated:
    rate, cycles = scale(random, -3, 3), int(random.integers(5, 400))
    damping, end = rate * number(random, 0, 0.5) / cycles, 6 * cycles / rate
    y = sp.exp(-damping * x) * sp.sin(rate * x + number(random, 0, 3))
    equation = f"y'' + {2 * damping}*y' + {rate**2 + damping**2}*y = 0"
    return made(equation, (0, end), [at(y, 0), at(y, 0, 1)], y=y)


def stiff(random: Random) -> Generated:
    rate, end = scale(random, 1, 8), number(random, 1, 30)
    y, z = 2 + sp.sin(number(random, 0.5, 3) * x) + sp.exp(-rate * x), sp.cos(x) / 2
    lefts = [Y[1] + rate * (Y[0] - Z[0] ** 2), Z[1] + Z[0] * Y[0]]
    return made(
        [forced(left, y, z) for left in lefts], (0, end), [at(y, 0), at(z, 0, name="z")], y=y, z=z
    )


def orbit(random: Random) -> Generated:
    """Kepler's problem, against the solution of Kepler's equation."""
    exact_e = number(random, 0, 0.85)
    e = np.longdouble(str(exact_e.evalf(20)))

    def anomaly(time: Array) -> Array:
        angle = time + e * np.sign(np.sin(time))
        for _ in range(40):
            angle = angle - (angle - e * np.sin(angle) - time) / (1 - e * np.cos(angle))
        return angle

    return made(
        ["y'' = -y/(y^2 + z^2)^1.5", "z'' = -z/(y^2 + z^2)^1.5"],
        (0, int(random.integers(10, 100))),
        [
            f"y(0) = {1 - exact_e}",
            "z(0) = 0",
            "y'(0) = 0",
            f"z'(0) = sqrt({(1 + exact_e) / (1 - exact_e)})",
        ],
        y=lambda time: np.cos(anomaly(time)) - e,
        z=lambda time: np.sqrt(1 - e * e) * np.sin(anomaly(time)),
    )


def ignition(random: Random) -> Generated:
    """Logistic growth from a tiny start, where every early error is amplified."""
    start, rate = scale(random, -25, -1), scale(random, -2, 2)
    y = 1 / (1 + (1 / start - 1) * sp.exp(-rate * x))
    return made(f"y' = {rate}*y*(1 - y)", (0, 100 / rate), [f"y(0) = {start}"], y=y)


def jump(random: Random) -> Generated:
    start, width, height = number(random, 0.1, 0.8), scale(random, -5, -1), number(random, 1, 9)
    ramps = [(x - edge + sp.Abs(x - edge)) / 2 for edge in (start, start + width)]
    pulse = f"{height / width}*(step(x - {start}) - step(x - {start + width}))"
    if random.integers(2):
        y = height / width * (sp.exp(-ramps[1]) - sp.exp(-ramps[0])) + sp.exp(-x)
        return made(f"y' + y = {pulse}", (0, 1), ["y(0) = 1"], y=y)
    y = height / width * (ramps[0] ** 2 - ramps[1] ** 2) / 2 + sp.Abs(x - start / 2) ** 3
    return made(f"y'' = {pulse} + 6*abs(x - {start / 2})", (0, 1), [at(y, 0), at(y, 1)], y=y)


def narrow_source(random: Random) -> Generated:
    width, place, height = scale(random, -6, -2), number(random, 0.1, 0.9), scale(random, -5, 0)
    y = smooth(random) + height * sp.exp(-(((x - place) / width) ** 2)) * width
    if random.integers(2):
        y = smooth(random) + height * sp.tanh((x - place) / width)
        return made(forced(Y[1] + sp.atan(Y[0]), y), (0, 1), [at(y, 0)], y=y)
    return made(forced(Y[2] - Y[0], y), (0, 1), [at(y, 0), at(y, 1)], y=y)


def half_infinite(random: Random) -> Generated:
    length, level = scale(random, -3, 3), number(random, -2, 2)
    t = x / length
    decays = [
        sp.exp(-t) * sp.cos(number(random, 0, 3) * t),
        1 / (1 + t) ** int(random.integers(1, 4)),
    ]
    y = level + number(random, 1, 3) * decays[random.integers(2)]
    left = length**2 * Y[2] + number(random, -1, 1) * length * Y[1] - Y[0]
    left -= int(random.integers(2)) * Y[0] ** 3
    return made(forced(left, y), (0, "inf"), [at(y, 0), f"y(inf) = {level}"], y=y)


KINDS: dict[str, Callable[[Random], Generated]] = {
    kind.__name__: kind
    for kind in (
        *(two_point, high_order, mixed_system, implicit, periodic, singular, eigenvalue),
        *(boundary_layer, interior_layer, shock, oscillation, stiff, orbit, ignition),
        *(jump, narrow_source, half_infinite),
    )
}


def generate(kind: str, seed: int) -> Generated:
    return KINDS[kind](np.random.default_rng([list(KINDS).index(kind), seed]))
