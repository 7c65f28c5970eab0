"""How many generated problems are solved, and whether any answer is wrong or understated."""

import argparse
import sys
import time

import numpy as np

import anf
from scripts.benchmarks.generated import KINDS, generate, judge

# Errors below this share of the solution are round-off, where the estimate is only a floor.
ROUND_OFF = 1e-12


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=60, help="problems of each kind")
    parser.add_argument("--tol", type=float, default=1e-8)
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    options = parser.parse_args()

    print("| Kind | Solved | Wrong | Understated | Largest error | Slowest, s |")
    print("|---" * 6 + "|")
    solved, faults, ratios = 0, 0, []
    for kind in options.kinds:
        verdicts, seconds = [], []
        for seed in range(options.seeds):
            problem = generate(kind, seed)
            started = time.process_time()
            try:
                solution = anf.solve(**problem.arguments, tol=options.tol, progress=False)
            except anf.SolveError as error:
                print(f"{kind} {seed} not solved: {error}", file=sys.stderr)
                continue
            finally:
                seconds.append(time.process_time() - started)
            verdicts.append(judge(problem, solution))
            if verdicts[-1].understated or not verdicts[-1].error <= options.tol:
                print(f"{kind} {seed} is a fault: {verdicts[-1]}", file=sys.stderr)
        wrong = sum(not verdict.error <= options.tol for verdict in verdicts)
        understated = sum(verdict.understated for verdict in verdicts)
        largest = max((verdict.error for verdict in verdicts), default=np.nan)
        print(
            f"| {kind} | {len(verdicts)}/{options.seeds} | {wrong} | {understated} "
            f"| {largest:.0e} | {max(seconds):.2f} |",
            flush=True,
        )
        solved, faults = solved + len(verdicts), faults + wrong + understated
        ratios += [ratio for v in verdicts for ratio, error in v.ratios if error > ROUND_OFF]
    print(f"\nSolved {solved} of {options.seeds * len(options.kinds)}, with {faults} faults.")
    if ratios:
        print(
            f"Of {len(ratios)} errors above round-off, the estimate is within 10 times of "
            f"{np.mean(np.array(ratios) <= 10):.1%}: "
            f"least {min(ratios):.2f}, median {np.median(ratios):.2f}."
        )
    return int(faults > 0)


if __name__ == "__main__":
    sys.exit(main())
