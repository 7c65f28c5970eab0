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
from tqdm import tqdm

from anf.errors import ends_the_job
from anf.study.runs import RUN_KEY, rows_of
from anf.study.scenario import Scenario
from anf.study.store import SweepStore

# In a log file, a line of progress each half minute is enough.
_LOG_SECONDS = 30.0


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
        finished = set(store.settled_runs()[RUN_KEY].itertuples(index=False, name=None))
        missing = [
            (scenario, seed)
            for scenario, seed in tasks
            if tuple(map(scenario.keys(seed).get, RUN_KEY)) not in finished
        ]
        if not missing:
            return 0
        store.note_provenance()
        # Inside joblib's own launcher, the default would be threads.
        pool = joblib.Parallel(workers, "loky", batch_size=1, return_as="generator_unordered")
        jobs = (joblib.delayed(_run)(scenario, seed, os.getpid()) for scenario, seed in missing)
        for rows in tqdm(
            pool(jobs),
            total=len(tasks),
            initial=len(tasks) - len(missing),
            unit="run",
            smoothing=0,
            mininterval=0.2 if sys.stderr.isatty() else _LOG_SECONDS,
            maxinterval=_LOG_SECONDS,
        ):
            record(rows)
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
