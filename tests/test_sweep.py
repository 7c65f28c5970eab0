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
from submitit.core.utils import UncompletedJobError

from anf import ProblemError
from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.study.case import Case
from anf.study.experiment import read_experiment
from anf.study.fingerprint import fingerprint
from anf.study.runs import RUN_KEY
from anf.study.scenario import Scenario
from anf.study.store import SweepStore
from anf.study.sweep_runner import run_sweep
from anf.training.optimizers.varpro import Varpro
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


def test_more_seeds_extend_a_sweep_but_other_settings_are_refused(in_process, tmp_path):
    assert in_process(*SWEEP, "seeds=1", "workers=1").returncode == 0
    refused = in_process(*SWEEP, "seeds=2", "+settings.optimizer.evaluations=5")
    assert refused.returncode == 2 and "other settings" in refused.stderr
    assert "holds 8 runs (4 new" in in_process(*SWEEP, "seeds=2", "workers=1").stdout


SHARDS = (
    "-m",
    "anf.sweep",
    "-m",
    "experiment=mine.yaml",
    "seeds=2",
    "workers=1",
    "shards=2",
    "shard=range(2)",
)


def assert_shards_add_up(finished, tmp_path):
    assert finished.returncode == 0, finished.stderr
    runs = table(tmp_path / "outputs" / "mine")
    assert len(runs.drop_duplicates(RUN_KEY)) == 8 and (runs.status == "ok").sum() == 8


def test_shards_run_through_submitit(python, tmp_path):
    assert_shards_add_up(python(*SHARDS, "hydra/launcher=submitit_local"), tmp_path)


def test_shards_run_through_a_local_ray(python, tmp_path):
    """In a network namespace that has only loopback, so that Ray can reach nothing outside."""
    isolated = (
        "unshare",
        "--map-root-user",
        "--net",
        "sh",
        "-c",
        'ip link set lo up && exec "$@"',
        "sh",
    )
    if not find_spec("ray"):
        pytest.skip("needs the extra ray")
    if not shutil.which("unshare") or python("-c", "", prefix=isolated).returncode:
        pytest.skip("needs unshare and ip")
    # Without this file Ray asks cloud metadata services where it runs, even with reporting off.
    (tmp_path / "ray_bootstrap_config.yaml").write_text("{}")
    init = ("num_cpus=2", "include_dashboard=false", "object_store_memory=100000000")
    finished = python(
        *SHARDS,
        "hydra/launcher=ray",
        "hydra.launcher.ray.init.address=local",
        *(f"+hydra.launcher.ray.init.{setting}" for setting in init),
        prefix=isolated,
        HOME=str(tmp_path),
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # makes Ray take the loopback address
    )
    assert_shards_add_up(finished, tmp_path)


@pytest.mark.parametrize(
    ("override", "cause"), [("points=null", "points"), ("grid=even", "grid"), ("size=1.5", "size")]
)
def test_settings_that_no_run_could_take_are_refused_at_once(in_process, tmp_path, override, cause):
    finished = in_process(*SWEEP, f"+settings.{override}")
    assert finished.returncode == 2 and cause in finished.stderr
    assert not (tmp_path / "outputs").exists()


def test_the_end_of_a_jobs_time_is_no_failed_run(tmp_path, monkeypatch):
    def timed_out(*_, **__):
        raise UncompletedJobError("timed out")

    scenario = Scenario(
        Case.named("bessel"), Augmented(), Architecture(), Varpro(), "chebyshev", 9, 9
    )
    monkeypatch.setattr(Scenario, "run", timed_out)
    monkeypatch.setattr(SweepStore, "note_provenance", lambda _: None)
    with pytest.raises(UncompletedJobError):
        run_sweep([(scenario, 1)], store := SweepStore(tmp_path), 1, 0, 1)
    assert store.runs().empty


def test_a_sweep_of_version_1_opens_and_a_newer_one_is_refused(tmp_path):
    store = SweepStore(shutil.copytree(ROOT / "tests" / "samples" / "sweep_v1", tmp_path / "sweep"))
    runs = store.runs()
    assert len(runs) == 12 and runs.test_msd.max() < 1e-10 and runs.message.any()
    (store.folder / "manifest.json").write_text(json.dumps(store.manifest() | {"version": 2}))
    with pytest.raises(ProblemError, match="newer"):
        store.manifest()


SCRIPT = """
import anf, anf.sweep, torch
RATE = 1.0
GAIN = 1

def decay(x, y):
    return y[1] + RATE * y[0]

class Net(torch.nn.Linear):
    def forward(self, t):
        return torch.tanh(GAIN * super().forward(t))

anf.register_problem("decay", decay, {"y": 1}, domain=[0, 1], conditions="y(0) = 1")
anf.nn.register_operator("tilted", [[2, 1]])
anf.sweep.main()
"""
OWN = """\
seeds: 1
axes:
  case: problem=decay form.operator=tilted points=20 optimizer=adam_lbfgs optimizer.evaluations=12
  network:
    - size=12
    - +network._target_=__main__.Net +network._args_=[1,1]
"""


@pytest.fixture(scope="module")
def own_sweep(tmp_path_factory):
    folder = tmp_path_factory.mktemp("own")
    (folder / "own.yaml").write_text(OWN)
    (folder / "mine.py").write_text(SCRIPT)
    command = [sys.executable, "mine.py", "experiment=own.yaml", "workers=2"]
    finished = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    return folder, finished


def test_the_users_code_reaches_the_workers_and_no_progress_bar_reaches_a_pipe(own_sweep):
    folder, finished = own_sweep
    assert (finished.returncode, finished.stderr) == (0, "")
    assert table(folder / "outputs" / "own").status.tolist() == ["ok", "ok"]


@pytest.mark.parametrize(
    ("old", "new", "is_stale"),
    [
        ("RATE = 1.0", "RATE = 1.000001", True),
        ("[0, 1]", "[0, 2]", True),
        ("y(0) = 1", "y(0) = 2", True),
        ("GAIN = 1", "GAIN = 2", True),
        ("domain=", "tol=1e-3, domain=", True),
        ("[[2, 1]]", "[[3, 1]]", True),
        ("* y[0]", "* y[0]  # a comment", False),
    ],
)
def test_a_sweep_refuses_results_from_before_a_change(
    own_sweep, in_process, tmp_path, old, new, is_stale
):
    shutil.copytree(own_sweep[0], tmp_path, dirs_exist_ok=True)
    (tmp_path / "mine.py").write_text(SCRIPT.replace(old, new))
    finished = in_process("mine.py", "experiment=own.yaml", "workers=1")
    assert (finished.returncode, "has changed" in finished.stderr) == (2 * is_stale, is_stale)
    assert ("(0 new" in finished.stdout) != is_stale


def test_one_setting_runs_an_experiment_under_the_papers_protocol(in_process, tmp_path):
    (tmp_path / "mine.yaml").write_text("seeds: 1\naxes: {case: size=18 optimizer.evaluations=9}")
    assert in_process(*SWEEP, "+settings.optimizer=merlin", "workers=1").returncode == 0
    (run,) = table(tmp_path / "outputs" / "mine").itertuples()
    assert (run.optimizer, run.evaluations, run.status) == ("merlin", 9, "ok")


def test_a_sweep_of_version_1_resumes(in_process, tmp_path):
    shutil.copytree(ROOT / "tests" / "samples" / "sweep_v1", tmp_path / "outputs" / "mine")
    assert "holds 10 runs (2 new" in in_process(*SWEEP, "seeds=3", "workers=1").stdout


def test_code_in_a_condition_counts_by_its_values():
    def digest(factor):
        keys = {"equations": "y' = -y", "domain": [0, 1], "conditions": "y(0) = f(1)"}
        case = Case.define("decay", keys | {"functions": {"f": lambda z: factor * z}}, None)
        return fingerprint(case, [], [])

    assert digest(1) == digest(1) != digest(2)
