"""The eigenvalues of a string: `anf.eigen` beside finite differences and `eigh_tridiagonal`."""

import argparse
from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal

import anf
from anf.arrays import Array
from scripts.benchmarks.timing import timed

# Finer grids only lose to round-off, and take minutes.
_MOST_WORK = 4e7


def _error(values: Array) -> float:
    return float(np.abs(values / (np.pi * np.arange(1, len(values) + 1)) ** 2 - 1).max())


def _differences(count: int, points: int) -> Array:
    """The values alone, which spares SciPy the eigenvectors."""
    ones = np.full(points, float(points + 1) ** 2)
    return eigh_tridiagonal(2 * ones, -ones[1:], True, "i", (0, count - 1))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--counts", type=int, nargs="+", default=[10, 100, 1000])
    print(
        "| Eigenvalues | anf error | s | Best of differences: points | Error | s |\n"
        + "|---" * 6
        + "|"
    )
    for count in parser.parse_args().counts:
        work = partial(anf.eigen, "-y'' = lam*y", (0, 1), "y(0) = y(1) = 0", count=count)
        spectrum, seconds = timed(work, 3)
        ours, points = _error(spectrum.values), 10 * count
        runs: list[tuple[float, int, float]] = []
        # SciPy gets ever finer grids, until it matches our error or stops gaining.
        while points * count <= _MOST_WORK and (len(runs) < 2 or ours < runs[-1][0] < runs[-2][0]):
            values, time = timed(partial(_differences, count, points), 1)
            runs, points = [*runs, (_error(values), points, time)], 2 * points
        error, points, time = min(runs)
        print(
            f"| {count} | {ours:.0e} | {seconds:.2f} | {points} | {error:.0e} | {time:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
