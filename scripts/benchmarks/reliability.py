"""How many generated problems are solved or refused, and whether any answer is wrong."""

import argparse
import sys
import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import anf
from scripts.benchmarks import awkward, generated, rewritten

# Errors below this share of the solution are round-off, where the estimate is only a floor.
ROUND_OFF = 1e-12
# The solver was developed, and its tests run, on seeds below this one.
FIRST_FRESH_SEED = 10_000
VERDICTS = ("solved", "refused", "wrong", "understated")


def attempt(kind: str, seed: int, tol: float, ratios: list[float]) -> tuple[str, float]:
    """The verdict and the solver's seconds. Adds the estimate's ratios to known errors."""
    solve: Callable[..., Any]
    if kind == "spectrum":
        keywords, truth = rewritten.spectrum(np.random.default_rng(seed))
        solve = partial(anf.eigen, **keywords)
    elif kind in awkward.FAMILIES:
        hard = awkward.generate(kind, seed)
        solve = partial(anf.solve, *hard.arguments)
    else:
        smooth = (rewritten if kind in rewritten.KINDS else generated).generate(kind, seed)
        solve = partial(anf.solve, **smooth.arguments)
    started = time.process_time()
    try:
        solution: Any = solve(tol=tol, progress=False)
    except anf.SolveError as error:
        if kind != "no_solution":
            print(f"{kind} {seed} refused: {error}", file=sys.stderr)
        return "refused", time.process_time() - started
    seconds = time.process_time() - started
    if kind == "spectrum":
        return rewritten.judge_spectrum(truth, solution, tol), seconds
    if kind in awkward.FAMILIES:
        return awkward.judge(hard, solution, tol), seconds
    verdict = generated.judge(smooth, solution)
    ratios += [ratio for ratio, error in verdict.ratios if error > ROUND_OFF]
    if not verdict.error <= tol:
        return "wrong", seconds
    return "understated" if verdict.understated else "solved", seconds


def main() -> int:
    kinds = [*generated.KINDS, *awkward.FAMILIES, *rewritten.KINDS, "spectrum"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30, help="problems of each kind")
    parser.add_argument("--first-seed", type=int, default=FIRST_FRESH_SEED)
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    options = parser.parse_args()

    print("| Kind | Solved | Refused | Wrong | Understated | Slowest, s |\n" + "|---" * 6 + "|")
    total: Counter[str] = Counter()
    ratios: list[float] = []
    for kind in options.kinds:
        counts, slowest = Counter[str](), 0.0
        for seed in range(options.first_seed, options.first_seed + options.seeds):
            verdict, seconds = attempt(kind, seed, options.tol, ratios)
            counts[verdict], slowest = counts[verdict] + 1, max(slowest, seconds)
            if verdict in VERDICTS[2:]:
                print(f"{kind} {seed} is {verdict}", file=sys.stderr)
        total += counts
        figures = " | ".join(str(counts[verdict]) for verdict in VERDICTS)
        print(f"| {kind} | {figures} | {slowest:.2f} |", flush=True)
    print(f"\nOf {total.total()}: " + ", ".join(f"{total[each]} {each}" for each in VERDICTS))
    if ratios:
        print(
            f"Of {len(ratios)} errors above round-off, the estimate is within 10 times of "
            f"{np.mean(np.array(ratios) <= 10):.1%}: "
            f"least {min(ratios):.2f}, median {np.median(ratios):.2f}."
        )
    return int(total["wrong"] + total["understated"] > 0)


if __name__ == "__main__":
    sys.exit(main())
