"""anf beside SciPy and, if the `peers` extra is installed, TFC, DeepXDE and neurodiffeq."""

import argparse
import os
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import anf
from anf.solution.plots import new_figure, save_figure
from scripts.benchmarks import against_scipy
from scripts.benchmarks.against_scipy import Point
from scripts.benchmarks.peers import PEERS, Run
from scripts.benchmarks.problems import BOUNDARY, INITIAL, PAPER, Timed
from scripts.benchmarks.references import run_solve_bvp
from scripts.benchmarks.timing import timed


def _runs(problem: Timed, with_peers: bool) -> Iterator[Run]:
    for tol in (1e-4, 1e-8, 1e-13):
        solution, seconds = timed(partial(anf.solve, *problem.arguments, tol=tol, progress=False))
        yield "anf", solution["y"], seconds, 0.0
    for tol in (1e-4, 1e-8, 1e-10):
        result, seconds = timed(partial(run_solve_bvp, problem, tol))
        yield "solve_bvp", result.sol, seconds, 0.0
    for module, runs in PEERS.items():
        if with_peers and find_spec(module):
            yield from runs(problem)
        else:
            print(f"({module} is left out)")


def _compare(problem: Timed, with_peers: bool) -> list[Point]:
    assert problem.exact is not None
    x = np.linspace(*problem.domain, 1000)
    truth = problem.exact(x)
    points = []
    print(f"\n{problem.name}\n\n| Solver | MSD | Seconds | Compiling, s |\n|---|---|---|---|")
    for label, function, seconds, compiling in _runs(problem, with_peers):
        msd = float(np.mean((np.atleast_2d(function(x))[0] - truth) ** 2))
        points.append(Point(problem.name, label, msd, seconds))
        print(f"| {label} | {msd:.0e} | {seconds:.3f} | {compiling:.1f} |", flush=True)
    return points


def _draw(comparisons: list[list[Point]], pairs: list[tuple[Point, Point]], path: Path) -> None:
    figure, (axes,) = new_figure(1, len(comparisons) + 1, (13, 4))
    for panel, points in zip(axes, comparisons, strict=False):
        for solver in dict.fromkeys(point.solver for point in points):
            own = [(p.seconds, p.error) for p in points if p.solver == solver and p.error > 0]
            panel.loglog(*zip(*own, strict=True), "o-", label=solver)
        panel.set(title=points[0].problem, xlabel="seconds, without compiling", ylabel="MSD")
    axes[0].legend(fontsize="small")
    for side, label in enumerate(("anf", "SciPy")):
        axes[-1].loglog(
            *zip(*((p[side].seconds, p[side].error) for p in pairs), strict=True), "o", label=label
        )
    for pair in pairs:
        axes[-1].plot([p.seconds for p in pair], [p.error for p in pair], color="grey", lw=0.4)
    axes[-1].set(title=f"{len(pairs)} problems", xlabel="seconds", ylabel="relative maximum error")
    axes[-1].legend(fontsize="small")
    path.parent.mkdir(parents=True, exist_ok=True)
    save_figure(figure, path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plot", type=Path, default=Path("outputs/speed.png"))
    parser.add_argument("--no-peers", action="store_true", help="SciPy alone")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # JAX has no other way to keep to one core
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    torch.set_num_threads(1)
    with threadpool_limits(1):
        boundary, initial = (
            against_scipy.boundary_pairs(),
            [*map(against_scipy.initial_pair, INITIAL)],
        )
        print(against_scipy.table(boundary), against_scipy.table(initial), sep="\n")
        layer = next(problem for problem in BOUNDARY if problem.name == "cash 21")
        comparisons = [_compare(problem, not options.no_peers) for problem in (PAPER, layer)]
    _draw(comparisons, boundary + initial, options.plot)
    print(f"\nwrote {options.plot}")


if __name__ == "__main__":
    main()
