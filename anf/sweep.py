"""Run an experiment, resumably: `python -m anf.sweep experiment=paper`."""

from collections.abc import Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

import hydra
import joblib
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.utils import to_absolute_path
from omegaconf import DictConfig, OmegaConf

from anf.configuration import apply_override, launch, plain, scenario_from, set_network_keys
from anf.errors import ProblemError, require_count
from anf.study.experiment import read_experiment
from anf.study.runs import RUN_KEY
from anf.study.store import SweepStore
from anf.study.sweep_runner import run_sweep

_GROUPS = ("problem", "form", "optimizer")
_MOST_PROCESSES = 100_000
# Left out of a folder's digest, so that a sweep begun before these keys existed still resumes.
_LATER_DEFAULTS = (("gradient", "auto"), ("start", None))


def sweep_job(config: DictConfig, registered: Mapping[str, Mapping[str, Any]]) -> None:
    shards = require_count("shards", config.shards, 1, _MOST_PROCESSES)
    shard = require_count("shard", config.shard, 0, shards - 1)
    workers = joblib.cpu_count() if config.workers is None else config.workers
    require_count("workers", workers, 1, _MOST_PROCESSES)
    name = str(config.experiment)
    cells = read_experiment(to_absolute_path(name) if "." in name else name, config.seeds)
    shared = list(_overrides(plain(config.settings)))

    compose = cache(lambda choices: hydra.compose("run", list(choices), return_hydra_config=True))
    plan, settings = {}, []
    for cell in cells:
        overrides = ["estimate=false", *cell.overrides, *shared]
        # Composing is slow, so only the choice of groups goes through Hydra.
        choices = tuple(word for word in overrides if word.partition("=")[0] in _GROUPS)
        composed = compose(choices)
        run = OmegaConf.masked_copy(composed, [str(key) for key in composed if key != "hydra"])
        OmegaConf.set_struct(run, True)
        for word in overrides:
            if word not in choices:
                apply_override(run, word)
        settings.append(plain(run))
        problem = composed.hydra.runtime.choices.problem
        scenario = scenario_from(settings[-1], problem, registered, set_network_keys(run))
        key = tuple(map(scenario.keys(0).get, RUN_KEY))
        if key in plan:
            raise ProblemError(
                f"The experiment has this scenario twice: {' '.join(overrides[1:])}."
            )
        plan[key] = (scenario, cell.seeds)

    folder = Path(to_absolute_path(str(config.output or f"outputs/{Path(name).stem}")))
    store, planned = SweepStore(folder), sum(cell.seeds for cell in cells)
    scenarios = [scenario for scenario, _ in plan.values()]
    store.claim(
        Path(name).stem,
        [{k: v for k, v in each.items() if (k, v) not in _LATER_DEFAULTS} for each in settings],
        planned,
        [scenario.fingerprint for scenario in scenarios],
        any("residual" in scenario.case.definition for scenario in scenarios),
    )
    try:
        made = run_sweep(list(plan.values()), store, workers, shard, shards)
    except KeyboardInterrupt:
        print(f"\nStopped. Finished runs are kept in {folder}; the same command resumes.")
        raise
    runs = store.settled_runs().drop_duplicates(RUN_KEY)
    print(
        f"{folder} holds {len(runs)} runs ({made} new, {(runs.status != 'ok').sum()} failed) "
        f"of {planned} planned. For tables: python -m anf.report {folder}"
    )


def _overrides(settings: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _overrides(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}={_spelled(value)}"


def _spelled(value: Any) -> str:
    """A value in the grammar of Hydra's command line."""
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{_spelled(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return f"[{','.join(map(_spelled, value))}]"
    if isinstance(value, str) and not value.isidentifier():
        return QuotedString(value, Quote.double).with_quotes()
    return "null" if value is None else str(value)


def main() -> None:
    """Call this from a script of your own, after registering problems or operators."""
    launch(sweep_job, "sweep")


if __name__ == "__main__":
    main()
