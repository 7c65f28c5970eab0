"""Training through autograd: Tolmin beside L-BFGS on two tanh layers, and an evaluation's cost."""

import argparse
import sys
from collections.abc import Callable

import numpy as np
import torch
from torch import nn

import anf
from anf.forms.own_network import OwnNetworks
from anf.progress import Progress
from anf.study.case import Case
from anf.study.scenario import Scenario
from anf.training.collocation import Collocation
from anf.training.objective import Objective
from anf.training.optimizers.lbfgs import Lbfgs
from anf.training.optimizers.tolmin import Tolmin
from scripts.benchmarks.timing import timed

CASES = (("nonlinear", "dirichlet"), ("bessel", "cauchy"), ("stiff_decay", "cauchy"))
EVALUATIONS, POINTS, WIDTH = 4_000, 90, 8
# The gain in MSD below which the benchmark fails.
LEAST_GAIN = 100.0
_CALLS = 50


def two_tanh_layers() -> nn.Module:
    hidden = [nn.Linear(1, WIDTH), nn.Tanh(), nn.Linear(WIDTH, WIDTH), nn.Tanh()]
    return nn.Sequential(*hidden, nn.Linear(WIDTH, 1))


def compare_optimizers(seeds: int) -> float:
    """Prints the median MSD of both, and returns Tolmin's median gain."""
    print("| Case | L-BFGS | Tolmin | Ratio | Time ratio |\n" + "|---" * 5 + "|")
    gains = []
    for name, conditions in CASES:
        case, medians = Case.named(name, conditions), []
        for optimizer in (Lbfgs(EVALUATIONS), Tolmin(EVALUATIONS, gradient="autograd")):
            network, levels = OwnNetworks(two_tanh_layers), ("chebyshev", 0, POINTS)
            scenario = Scenario(case, anf.nn.Rigid(), network, optimizer, *levels, estimate=False)
            results = [scenario.run(seed).result for seed in range(seeds)]
            medians.append(np.median([(r["test"]["msd"]["y"], r["seconds"]) for r in results], 0))
        (theirs, their_time), (ours, our_time) = medians
        gains.append(theirs / ours)
        figures = f"{theirs:.0e} | {ours:.0e} | {ours / theirs:.0e} | {our_time / their_time:.2f}"
        print(f"| {name} {conditions} | {figures} |", flush=True)
    return float(np.median(gains))


def compare_gradients() -> None:
    problem = anf.load_problem("nonlinear")
    model, x = anf.nn.build(problem, size=90), anf.nn.grid(problem, "chebyshev", 270)
    collocation = Collocation(problem, x.numpy())

    def by_hand() -> None:
        slots = model.trial(x)
        adjoint = collocation.linearise(slots.detach().numpy()).slot_gradient()
        torch.autograd.grad(slots, list(model.parameters()), torch.tensor(adjoint))

    ways: dict[str, Callable[[], object]] = {
        "`model.loss(x).backward()`": lambda: model.loss(x).backward(),
        "autograd through the form alone, with the equation in NumPy": by_hand,
        "the closed form": Objective(model.trial, collocation, 10**9, Progress("")).closure,
    }
    print("\n| An evaluation at size 90 on 270 points | ms |\n|---|---|")
    for label, way in ways.items():
        seconds = timed(lambda way=way: [way() for _ in range(_CALLS)], 20)[1]  # type: ignore[misc]
        print(f"| {label} | {1e3 * seconds / _CALLS:.2f} |")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    torch.set_num_threads(1)
    gain = compare_optimizers(seeds)
    compare_gradients()
    return int(not gain >= LEAST_GAIN)


if __name__ == "__main__":
    sys.exit(main())
