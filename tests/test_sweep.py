import json
import os
import shutil
import signal
import subprocess
import sys
import time
from importlib.util import find_spec

import pandas as pd
import pytest

from anf import ProblemError
from anf.study.experiment import read_experiment
from anf.study.runs import RUN_KEY
from anf.study.store import SweepStore
from tests.conftest import ROOT

EXPERIMENT = """\
seeds: 12
axes:
  case: [problem=stiff_system size=low points=low, problem=nonlinear conditions=mixed size=60]
  form: [form=augmented, form=reduced seeds=2]
"""
SWEEP = ("-m", "anf.sweep", "experiment=mine.yaml")


@pytest.fixture(autouse=True)
def experiment(tmp_path):
    (tmp_path / "mine.yaml").write_text(EXPERIMENT)


def table(folder):
    return pd.read_csv(folder / "runs.csv.gz", keep_default_na=False).drop(columns="seconds")


def test_the_paper_experiment_is_31200_trainings():
    cells = read_experiment("paper", None)
    assert len({cell.overrides for cell in cells}) == 312
    assert sum(cell.seeds for cell in cells) == 31_200


def test_a_stopped_sweep_resumes_to_the_same_results_on_any_number_of_workers(python, tmp_path):
    assert python(*SWEEP, "output=whole", "workers=1").returncode == 0
    whole = table(tmp_path / "whole")
    # The reduced form cannot take initial values.
    assert whole.groupby("status").size().to_dict() == {"failed": 4, "ok": 38}

    store, kept = SweepStore(tmp_path / "stopped"), {}
    for stop in (signal.SIGKILL, signal.SIGINT):
        command = [sys.executable, *SWEEP, "output=stopped", "workers=2"]
        with subprocess.Popen(command, cwd=tmp_path, start_new_session=True) as process:
            while len(store.runs()) < len(kept) + 3 and process.poll() is None:
                time.sleep(0.02)
            os.killpg(process.pid, stop)
        kept = store.runs().set_index([*RUN_KEY, "unknown"]).seconds
        assert 0 < len(kept) < len(whole)
        with open(tmp_path / "stopped" / "journal" / "shard-0-of-1.jsonl", "a") as journal:
            journal.write('\n[{"problem": "cut sho')

    finished = python(*SWEEP, "output=stopped", "workers=2")
    assert f"({28 - len(kept.droplevel('unknown').index.unique())} new" in finished.stdout
    pd.testing.assert_frame_equal(table(tmp_path / "stopped"), whole)
    seconds = store.runs().set_index([*RUN_KEY, "unknown"]).seconds
    assert seconds[kept.index].tolist() == pytest.approx(kept.tolist(), rel=1e-6, nan_ok=True)


def test_more_seeds_extend_a_sweep_but_other_settings_are_refused(python, tmp_path):
    assert python(*SWEEP, "seeds=1", "workers=1").returncode == 0
    refused = python(*SWEEP, "seeds=2", "+settings.optimizer.evaluations=5")
    assert refused.returncode == 2 and "other settings" in refused.stderr
    assert "holds 8 runs (4 new" in python(*SWEEP, "seeds=2", "workers=1").stdout


@pytest.mark.parametrize(
    ("module", "overrides"),
    [
        ("submitit", ["hydra/launcher=submitit_local"]),
        (
            "ray",
            [
                "hydra/launcher=ray",
                "+hydra.launcher.ray.init.num_cpus=2",
                "+hydra.launcher.ray.init.include_dashboard=false",
                "+hydra.launcher.ray.init._node_ip_address=127.0.0.1",
                "hydra.launcher.ray.init.address=local",
            ],
        ),
    ],
)
def test_shards_on_a_launcher_add_up_to_the_sweep(python, tmp_path, module, overrides):
    if not find_spec(module):
        pytest.skip(f"needs the extra with {module}")
    on_loopback = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    shards = ("seeds=2", "workers=1", "shards=2", "shard=range(2)")
    finished = python(*SWEEP[:2], "-m", *SWEEP[2:], *shards, *overrides, **on_loopback)
    assert finished.returncode == 0, finished.stderr
    runs = table(tmp_path / "outputs" / "mine")
    assert len(runs.drop_duplicates(RUN_KEY)) == 8 and (runs.status == "ok").sum() == 8


def test_a_sweep_of_version_1_opens_and_a_newer_one_is_refused(tmp_path):
    store = SweepStore(shutil.copytree(ROOT / "tests" / "samples" / "sweep_v1", tmp_path / "sweep"))
    runs = store.runs()
    assert len(runs) == 12 and runs.test_msd.max() < 1e-10 and runs.message.any()
    (store.folder / "manifest.json").write_text(json.dumps(store.manifest() | {"version": 2}))
    with pytest.raises(ProblemError, match="newer"):
        store.manifest()
