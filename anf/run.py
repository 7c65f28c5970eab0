"""Train one form: `python -m anf.run problem=bessel grid=chebyshev`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig

from anf.configuration import launch, plain, scenario_from, set_network_keys
from anf.errors import NOT_SOLVED, ProblemError, ends_the_job
from anf.study.run_output import plot_history, plot_outcome, summary, write_history, write_result
from anf.study.scenario import RESULT_VERSION


def run_job(config: DictConfig, registered: Mapping[str, Mapping[str, Any]]) -> None:
    """In a multirun each job records its own failure, as raising would hide or end the others."""
    torch.set_num_threads(1)
    hydra = HydraConfig.get()
    folder, choices, settings = Path(hydra.runtime.output_dir), hydra.runtime.choices, plain(config)
    keys = {key: choices[key] for key in ("problem", "form", "optimizer")}
    keys |= {key: settings[key] for key in ("conditions", "grid", "size", "points", "seed")}
    try:
        scenario = scenario_from(settings, choices["problem"], registered, set_network_keys(config))
        keys = scenario.keys(settings["seed"])
        outcome = scenario.run(settings["seed"], catch_interrupt=True)
    except Exception as error:
        message = str(error) if isinstance(error, ProblemError) else repr(error)
        failure = {"version": RESULT_VERSION, "status": "failed", **keys, "message": message}
        write_result(failure, folder)
        if hydra.mode is not RunMode.MULTIRUN or ends_the_job(error):
            raise
        print(summary(failure, folder), flush=True)
        return
    if outcome.solution is not None:
        outcome.solution.save(folder / "solution.json")
    write_result(outcome.result, folder)
    if outcome.history:
        write_history(outcome.history, folder)
        if settings["plot"]:
            plot_history(outcome.history, folder / "history.png")
    if outcome.solution is not None and settings["plot"]:
        plot_outcome(outcome, scenario.case, folder / "solution.png")
    print(summary(outcome.result, folder), flush=True)
    if outcome.result["status"] == "interrupted":
        raise KeyboardInterrupt
    if outcome.solution is None and hydra.mode is not RunMode.MULTIRUN:
        sys.exit(NOT_SOLVED)


def main() -> None:
    """Call this from a script of your own, after registering problems or operators."""
    launch(run_job, "run")


if __name__ == "__main__":
    main()
