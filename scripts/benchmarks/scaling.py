"""How time and memory grow with the pieces of a solution, and with the points of an evaluation."""

import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch

import anf
from scripts.benchmarks.timing import timed

# Each has a period near 2*pi.
OSCILLATORS = {"linear": "y'' + y = 0", "nonlinear": "y'' + y + y^3/10 = 0"}


def _peak_megabytes(work: Callable[[], Any]) -> float:
    """Of NumPy and Python. Torch's tables for one chunk of points, about 3 MB, are not traced."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    torch.set_num_threads(1)
    print("| Equation | Oscillations | Pieces | Seconds | Peak MB |\n" + "|---" * 5 + "|")
    for name, equation in OSCILLATORS.items():
        for count in (100, 1000):
            arguments = (equation, (0, 2 * np.pi * count), ["y(0) = 1", "y'(0) = 0"])
            work = partial(anf.solve, *arguments, progress=False)
            solution, seconds = timed(work)
            pieces = len(solution["y"].form.panels()) - 1
            print(f"| {name} | {count} | {pieces} | {seconds:.3f} | {_peak_megabytes(work):.1f} |")
    print("\n| Equation | Rows of the table | Seconds | ms per row |\n" + "|---" * 4 + "|")
    for equation in ("y' = u(x) - y", "y' = u(x) - y^3"):
        for rows in (100, 1_000, 10_000):
            x = np.linspace(0, rows / 10, rows)
            table = {"u": {"x": x, "y": np.random.default_rng(0).standard_normal(rows)}}
            _, seconds = timed(
                partial(anf.solve, equation, (0, x[-1]), "y(0) = 0", functions=table)
            )
            print(f"| `{equation}` | {rows} | {seconds:.2f} | {1e3 * seconds / rows:.2f} |")
    print("\n| Points | Seconds | Peak MB |\n|---|---|---|")
    for count in (100_000, 1_000_000):
        evaluate = partial(solution["y"], np.linspace(0, solution.domain[1], count))
        print(f"| {count} | {timed(evaluate)[1]:.2f} | {_peak_megabytes(evaluate):.1f} |")


if __name__ == "__main__":
    main()
