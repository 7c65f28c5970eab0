"""Marching with many unknowns: the ring modulator of the Bari test set for stiff problems."""

import argparse
from functools import partial
from math import exp, pi, sin
from typing import Any

from threadpoolctl import threadpool_limits

from scripts.benchmarks.against_scipy import our_point
from scripts.benchmarks.problems import Timed
from scripts.benchmarks.references import reference_for, run_solve_ivp
from scripts.benchmarks.timing import timed

_CARRIER = "2*sin(20000*pi*x)"
_VOLTAGES = (
    f"y - y5 - y7 - {_CARRIER}",
    f"y6 - y4 - y7 - {_CARRIER}",
    f"y4 + y5 + y7 + {_CARRIER}",
    f"y7 - y - y6 + {_CARRIER}",
)
_A, _B, _C, _D = (f"40.67286402e-9*(exp(17.7493332*({u})) - 1)" for u in _VOLTAGES)
# The third unknown, y, comes first, to be measured: it carries the fast oscillation.
_SLOPES = {
    "y": f"(y10 - {_A} + {_D})/2e-12",
    "y1": "(y8 - y10/2 + y11/2 + y14 - y1/25000)/1.6e-8",
    "y2": "(y9 - y12/2 + y13/2 + y15 - y2/25000)/1.6e-8",
    "y4": f"({_B} - {_C} - y11)/2e-12",
    "y5": f"(y12 + {_A} - {_C})/2e-12",
    "y6": f"({_D} - {_B} - y13)/2e-12",
    "y7": f"({_A} + {_B} - {_C} - {_D} - y7/50)/1e-8",
    "y8": "-y1/4.45",
    "y9": "-y2/4.45",
    "y10": "(y1/2 - y - 17.3*y10)/5e-4",
    "y11": "(y4 - y1/2 - 17.3*y11)/5e-4",
    "y12": "(y2/2 - y5 - 17.3*y12)/5e-4",
    "y13": "(y6 - y2/2 - 17.3*y13)/5e-4",
    "y14": "(sin(2000*pi*x)/2 - y1 - 86.3*y14)/2e-3",
    "y15": "(-y2 - 636.3*y15)/2e-3",
}


def _slope(x: float, state: Any) -> list[float]:
    y, y1, y2, y4, y5, y6, y7, y8, y9, y10, y11, y12, y13, y14, y15 = state.tolist()
    u = y7 + 2 * sin(20000 * pi * x)
    voltages = (y - y5 - u, y6 - y4 - u, y4 + y5 + u, u - y - y6)
    # The cap keeps a wild trial step from overflowing.
    a, b, c, d = (40.67286402e-9 * (exp(min(17.7493332 * v, 300)) - 1) for v in voltages)
    return [
        (y10 - a + d) / 2e-12,
        (y8 - y10 / 2 + y11 / 2 + y14 - y1 / 25000) / 1.6e-8,
        (y9 - y12 / 2 + y13 / 2 + y15 - y2 / 25000) / 1.6e-8,
        (b - c - y11) / 2e-12,
        (y12 + a - c) / 2e-12,
        (d - b - y13) / 2e-12,
        (a + b - c - d - y7 / 50) / 1e-8,
        -y1 / 4.45,
        -y2 / 4.45,
        (y1 / 2 - y - 17.3 * y10) / 5e-4,
        (y4 - y1 / 2 - 17.3 * y11) / 5e-4,
        (y2 / 2 - y5 - 17.3 * y12) / 5e-4,
        (y6 - y2 / 2 - 17.3 * y13) / 5e-4,
        (sin(2000 * pi * x) / 2 - y1 - 86.3 * y14) / 2e-3,
        (-y2 - 636.3 * y15) / 2e-3,
    ]


def ring_modulator(end: float) -> Timed:
    equations = [f"{name}' = {slope}" for name, slope in _SLOPES.items()]
    conditions = [(name, place, 0, 0.0) for place, name in enumerate(_SLOPES)]
    return Timed("ring modulator", equations, (0, end), conditions, _slope, is_stiff=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--end", type=float, default=1e-4, help="the test set's own is 1e-3")
    problem = ring_modulator(parser.parse_args().end)
    with threadpool_limits(1):
        # Radau takes minutes at its tightest.
        reference = reference_for(problem, stiff_method="LSODA")
        ours = our_point(problem, reference)
        print(f"The reference resolves {reference.resolution:.0e}.\n")
        print("| Solver | Error | Seconds | anf's time over it |\n|---|---|---|---|")
        print(f"| anf | {ours.error:.0e} | {ours.seconds:.1f} | |")
        for tol in (1e-8, 1e-10, 1e-11, 1e-12, 1e-13):
            result, seconds = timed(partial(run_solve_ivp, problem, "LSODA", tol))
            figures = f"{reference.error(result.sol):.0e} | {seconds:.1f}"
            print(f"| LSODA, `rtol={tol:g}` | {figures} | {ours.seconds / seconds:.1f} |")


if __name__ == "__main__":
    main()
