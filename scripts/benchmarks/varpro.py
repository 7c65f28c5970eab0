"""varpro beside the paper's published figures, and on generated problems with local features."""

import argparse
import resource
import sys
from collections import defaultdict
from typing import Any

import numpy as np
import torch

from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.study.case import Case
from anf.study.published import published
from anf.study.scenario import Scenario
from anf.training.optimizers.varpro import Varpro
from scripts.benchmarks.localised import NARROWEST, generate

Result = dict[str, Any]

# The defaults were tuned on generated problems with seeds below 1,000.
FIRST_UNSEEN_SEED = 10_000
# The paper's smallest size and middle grid for second-order problems.
SIZE, POINTS = 90, 180
# The test MSD that counts as solved, and the share of generated problems that must reach it.
SOLVED, LEAST_SHARE = 1e-16, 0.9


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20, help="runs of each named problem")
    parser.add_argument("--problems", type=int, default=140, help="generated problems, a run each")
    parser.add_argument("--first", type=int, default=FIRST_UNSEEN_SEED, help="their first seed")
    options = parser.parse_args()
    torch.set_num_threads(1)
    passed = []
    if options.seeds:
        passed += [paper(range(options.seeds)), narrowest(range(options.seeds))]
    if options.problems:
        passed.append(generated(range(options.first, options.first + options.problems)))
    # Linux counts kilobytes, and macOS bytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(f"Peak memory {peak:.0f} MB.")
    return int(not all(passed))


def paper(seeds: range) -> bool:
    """The scenarios of the paper's statistics table."""
    _print_head("Case", "Median MSD", "Published best", "Worst", "Published median", "Seconds")
    below_best, below_median, seconds = [], [], []
    for _, row in (
        published("statistics").query("form == 'augmented' and component == 1").iterrows()
    ):
        case = Case.named(row.problem, row.conditions)
        levels = (row.grid, row["size"], row.points)
        scenario = Scenario(case, Augmented(), Architecture(), Varpro(), *levels, estimate=False)
        results = [scenario.run(seed, show_progress=False).result for seed in seeds]
        msd = [result["test"]["msd"][row.unknown] for result in results]
        seconds.append(np.mean([result["seconds"] for result in results]))
        below_best.append(np.median(msd) < row["min"])
        below_median.append(max(msd) < row["median"])
        figures = (f"{v:.0e}" for v in (np.median(msd), row["min"], max(msd), row["median"]))
        _print_row(f"{row.problem} {row.conditions}", *figures, f"{seconds[-1]:.2f}")
    print(
        f"\nMedian below the published best: {sum(below_best)} of {len(seconds)}. "
        f"Worst below the published median: {sum(below_median)} of {len(seconds)}. "
        f"Mean {np.mean(seconds):.2f} s a run.\n"
    )
    return all(below_best) and all(below_median)


def narrowest(seeds: range) -> bool:
    """The three problems with the narrowest features."""
    results = {case.name: [_run(case, seed) for seed in seeds] for case in NARROWEST}
    _print_summary("Problem", results)
    return all(np.median([_msd(result) for result in runs]) < SOLVED for runs in results.values())


def generated(seeds: range) -> bool:
    """Generated problems by kind, and then each one that is not solved."""
    results = defaultdict(list)
    for seed in seeds:
        case = generate(seed)
        results[case.name].append(_run(case, seed))
    runs = [result for group in results.values() for result in group]
    _print_summary("Kind", {**results, "all": runs})
    unsolved = [result for result in runs if not _msd(result) < SOLVED]
    for result in unsolved:
        print(f"Not solved: seed {result['seed']}, {result['problem']}, MSD {_msd(result):.0e}")
    return len(unsolved) <= (1 - LEAST_SHARE) * len(runs)


def _run(case: Case, seed: int) -> Result:
    scenario = Scenario(case, Augmented(), Architecture(), Varpro(), "chebyshev", SIZE, POINTS)
    return scenario.run(seed, show_progress=False).result


def _msd(result: Result) -> float:
    return result["test"]["msd"]["y"] if result["status"] == "ok" else np.inf


def _print_summary(title: str, results: dict[str, list[Result]]) -> None:
    estimates = ("Estimate withheld", "Estimate too low")
    _print_head(title, "Runs", f"MSD below {SOLVED:g}", "Median", "Worst", *estimates, "Seconds")
    for name, runs in results.items():
        msd = np.array([_msd(result) for result in runs])
        finished = [result for result in runs if result["status"] == "ok"]
        estimate = np.array([result["error_estimate"]["y"] for result in finished])
        error = np.sqrt([result["test"]["mxd"]["y"] for result in finished])
        _print_row(
            name,
            len(runs),
            (msd < SOLVED).sum(),
            f"{np.median(msd):.0e}",
            f"{msd.max():.0e}",
            np.isinf(estimate).sum(),
            (estimate < error).sum(),
            f"{np.mean([result['seconds'] for result in finished]):.2f}",
        )
    print()


def _print_head(*titles: str) -> None:
    _print_row(*titles)
    print("|---" * len(titles) + "|")


def _print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    sys.exit(main())
