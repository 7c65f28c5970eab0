"""varpro in the scenarios of the paper's statistics table, beside the published figures."""

import argparse
import resource
import sys

import numpy as np
import torch

from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.study.case import Case
from anf.study.published import published
from anf.study.scenario import Scenario
from anf.training.optimizers.varpro import Varpro


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    torch.set_num_threads(1)
    print(
        "| Case | Median MSD | Published best | Worst | Published median | Seconds |\n"
        + "|---" * 6
        + "|"
    )
    below_best, far_below_median, seconds = [], [], []
    for _, row in (
        published("statistics").query("form == 'augmented' and component == 1").iterrows()
    ):
        case = Case.named(row.problem, row.conditions)
        levels = (row.grid, row["size"], row.points)
        scenario = Scenario(case, Augmented(), Architecture(), Varpro(), *levels, estimate=False)
        results = [scenario.run(seed).result for seed in seeds]
        msd = [result["test"]["msd"][row.unknown] for result in results]
        seconds.append(np.mean([result["seconds"] for result in results]))
        below_best.append(np.median(msd) < row["min"])
        far_below_median.append(100 * np.median(msd) < row["median"])
        figures = " | ".join(
            f"{v:.0e}" for v in (np.median(msd), row["min"], max(msd), row["median"])
        )
        print(f"| {row.problem} {row.conditions} | {figures} | {seconds[-1]:.2f} |", flush=True)
    # Linux counts kilobytes, and macOS bytes.
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    print(
        f"\nMedian below the published best: {sum(below_best)} of {len(seconds)}. "
        f"100 times below the published median: {sum(far_below_median)} of {len(seconds)}. "
        f"Mean {np.mean(seconds):.2f} s a run, peak memory {peak:.0f} MB."
    )
    return int(not (all(below_best) and all(far_below_median)))


if __name__ == "__main__":
    sys.exit(main())
