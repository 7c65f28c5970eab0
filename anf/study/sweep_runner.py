"""Running the missing runs of a sweep on all cores."""

import os
import sys
import threading
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

import joblib
import torch

from anf.errors import ends_the_job
from anf.progress import Progress
from anf.study.runs import FIRST_RUN_KEY, RUN_KEY, rows_of
from anf.study.scenario import Scenario
from anf.study.store import SweepStore


def run_sweep(
    plan: Sequence[tuple[Scenario, int]], store: SweepStore, workers: int, shard: int, shards: int
) -> int:
    """`plan` pairs scenarios with their numbers of seeds. Returns how many runs were made."""
    # Seed by seed, so that a partial sweep covers every scenario and the time left is steady.
    tasks = [
        (scenario, seed)
        for seed in range(max(seeds for _, seeds in plan))
        for scenario, seeds in plan
        if seed < seeds
    ][shard::shards]
    with store.journal(f"shard-{shard}-of-{shards}") as record:
        runs = store.settled_runs()
        finished = set(runs[RUN_KEY].itertuples(index=False, name=None))
        finished |= set(runs[runs.fingerprint == ""][FIRST_RUN_KEY].itertuples(False, None))
        missing = [
            (scenario, seed)
            for scenario, seed in tasks
            for key in [tuple(map(scenario.keys(seed).get, RUN_KEY))]
            if key not in finished and key[: len(FIRST_RUN_KEY)] not in finished
        ]
        if not missing:
            return 0
        if (runs.fingerprint == "").any():
            print(
                f"warning: {store.folder} was begun by a release whose optimizers differ, so its "
                "statistics will mix the two. For one release's, choose another output.",
                file=sys.stderr,
            )
        store.note_provenance()
        # Inside joblib's own launcher, the default would be threads.
        pool = joblib.Parallel(workers, "loky", batch_size=1, return_as="generator_unordered")
        jobs = (joblib.delayed(_run)(scenario, seed, os.getpid()) for scenario, seed in missing)
        with Progress("sweep", len(tasks)) as progress:
            for done, rows in enumerate(pool(jobs), start=len(tasks) - len(missing) + 1):
                record(rows)
                progress.show(done, f"{done} of {len(tasks)} runs")
    return len(missing)


def _run(scenario: Scenario, seed: int, parent: int) -> list[dict[str, Any]]:
    _prepare_worker(parent)
    try:
        result = scenario.run(seed, show_progress=False).result
    except Exception as error:  # whatever one run does, the sweep goes on
        if ends_the_job(error):
            raise
        result = {"status": "failed", "message": str(error) or repr(error), **scenario.keys(seed)}
    return rows_of(result, scenario.case.problem.names)


@cache
def _prepare_worker(parent: int) -> None:
    torch.set_num_threads(1)

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.getppid() == parent:
        threading.Thread(target=end_with_parent, daemon=True).start()
