"""`python -m anf.run`, through Hydra, as a user runs it."""

import json
import math

import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from scipy import special

import anf
from anf.cli import main
from tests.conftest import ROOT

CONFIGS = ROOT / "configs"


def results(folder):
    return [json.loads(path.read_text()) for path in sorted(folder.rglob("result.json"))]


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("[fo]*/*.yaml")), ids=lambda path: path.stem)
def test_each_config_builds_its_class_with_that_classs_defaults(path):
    with initialize_config_dir(str(CONFIGS), version_base="1.3"):
        built = instantiate(compose("run", [f"{path.parent.name}={path.stem}"])[path.parent.name])
    assert built == type(built)() and built.name == path.stem


def test_a_run_prints_a_summary_and_writes_its_files(python, tmp_path):
    finished = python("-m", "anf.run", "problem=bessel", "grid=chebyshev", "perturbation=60")
    assert (finished.returncode, finished.stderr) == (0, "")
    (folder,) = (path.parent for path in tmp_path.glob("outputs/*/*/result.json"))
    for word in ("MSE", "MXD y", "MXED y", "estimated maximum error", "conditions", folder.name):
        assert word in finished.stdout
    (result,) = results(folder)
    assert (result["status"], result["size"], result["conditions"]) == ("ok", 180, "cauchy")
    assert result["test"]["msd"]["y"] < 1e-22
    assert anf.load(folder / "solution.json")["y"](5.0) == pytest.approx(special.j0(5), abs=1e-11)
    assert (folder / "solution.png").exists()


@pytest.mark.parametrize(
    ("override", "choices"),
    [
        ("problem=besel", "bessel, coupled_system"),
        ("conditions=robin", "Choose from: cauchy"),
        ("size=3", "from 6 to"),
        ("grid=even", "chebyshev"),
    ],
)
def test_bad_settings_list_the_choices_without_a_traceback(in_process, override, choices):
    finished = in_process("-m", "anf.run", override)
    assert finished.returncode == 2
    assert choices in finished.stderr and len(finished.stderr.splitlines()) <= 2


def test_a_multirun_goes_on_past_failures_and_can_be_reported(python, tmp_path):
    (folder := tmp_path / "mine" / "problem").mkdir(parents=True)
    problem = "equations: y' = {}\ndomain: [0, 1]\nconditions: y(0) = 1\n"
    (folder / "undefined.yaml").write_text(problem.format("sqrt(-1 - y^2)"))
    (folder / "growth.yaml").write_text(
        problem.format("k*y") + "constants: {k: 1e-1}\nexact: exp(k*x)"
    )
    (folder / "quoted.yaml").write_text(problem.replace("y' = {}", "'y'' = y'"))
    finished = python(
        *("-m", "anf.run", "--config-dir", "mine", "-m", "problem=undefined,quoted,growth"),
        *("form=augmented,reduced,piecewise", "plot=false", "hydra.sweep.dir=out"),
        *("hydra/launcher=joblib", "hydra.launcher.n_jobs=2"),
    )
    assert "Traceback" not in finished.stderr
    by_job = {(r["problem"], r["form"]): r for r in results(tmp_path / "out")}
    solved = {job for job, result in by_job.items() if result["status"] == "ok"}
    assert len(by_job) == 9 and solved == {("growth", "augmented"), ("growth", "piecewise")}
    assert all(by_job[job]["test"]["msd"]["y"] < 1e-20 for job in solved)
    assert "diverged" in by_job["undefined", "augmented"]["message"]
    assert "single quotes" in by_job["quoted", "augmented"]["message"]
    assert python("-m", "anf.report", "out").returncode == 0
    assert len((tmp_path / "out" / "tables" / "runs.csv").read_text().splitlines()) == 10


def test_a_problem_of_the_users_may_not_hide_behind_a_shipped_one(in_process, tmp_path):
    (folder := tmp_path / "mine" / "problem").mkdir(parents=True)
    (folder / "bessel.yaml").write_text("equations: y' = y\ndomain: [0, 1]\nconditions: y(0) = 1")
    finished = in_process("-m", "anf.run", "--config-dir", "mine", "problem=bessel")
    assert finished.returncode == 2 and "Rename yours" in finished.stderr


def test_a_problem_registered_from_python_reaches_the_workers(python, tmp_path):
    (tmp_path / "mine.py").write_text("""
import anf, anf.run, numpy, torch

def pendulum(x, y):
    return y[2] + torch.sin(y[0]) - torch.sin(x**2) - 2

anf.register_problem(
    "pendulum", pendulum, {"y": 2}, domain=[0, 1], conditions=["y(0) = 0", "y(1) = 1"],
    exact=numpy.square, constants={"unused": numpy.sqrt(2)},
)
anf.run.main()
""")
    words = ("-m", "problem=pendulum", "form=augmented,piecewise", "hydra/launcher=joblib")
    finished = python("mine.py", *words, "plot=false")
    errors = [result["test"]["msd"]["y"] for result in results(tmp_path)]
    assert len(errors) == 2 and max(errors) < 1e-22, finished.stderr


NETWORK = """
import torch

class Net(torch.nn.Sequential):
    def __init__(self, width=4, depth=2):
        super().__init__(torch.nn.Linear(1, width))
        for after in [width] * (depth - 1) + [1]:
            self.extend([torch.nn.Tanh(), torch.nn.Linear(width, after)])
"""


def test_a_network_of_the_users_trains_in_stages_and_goes_on_from_its_file(in_process, tmp_path):
    (tmp_path / "mine.py").write_text(NETWORK)
    words = ("-m", "anf.run", "problem=bessel", "form=rigid", "points=40", "estimate=false")
    words += ("+network._target_=mine.Net", "+network.width=5", "optimizer.evaluations=60")
    finished = in_process(*words, "optimizer=adam_lbfgs", "hydra.run.dir=first")
    assert finished.returncode == 0, finished.stderr
    (first,) = results(tmp_path / "first")
    assert (first["optimizer"], first["size"], first["evaluations"]) == ("adam_lbfgs", 46, 60)
    assert first["variant"] == "network._target_=mine.Net network.width=5"
    history = pd.read_csv(tmp_path / "first" / "history.csv")
    assert history.stage.tolist() == 10 * ["adam"] + 50 * ["lbfgs"]
    assert history.best_loss.tolist() == history.loss.cummin().tolist()
    assert (tmp_path / "first" / "history.png").exists()

    words += ("optimizer=tolmin", "start=first/solution.json", "plot=false")
    assert in_process(*words, "hydra.run.dir=second").returncode == 0
    (second,) = results(tmp_path / "second")
    assert (
        second["history"][0][1] == pytest.approx(first["loss"]) and second["loss"] < first["loss"]
    )
    refused = in_process(*words, "network.depth=1")
    assert refused.returncode == 2 and "this model 16 weights" in refused.stderr


def test_ctrl_c_saves_the_best_weights_so_far(python, tmp_path):
    (tmp_path / "mine.py").write_text("""
import itertools, signal, anf, anf.run
calls = itertools.count()

def decay(x, y):
    if next(calls) == 50:
        signal.raise_signal(signal.SIGINT)
    return y[1] + y[0]

signal.signal(signal.SIGINT, signal.default_int_handler)
anf.register_problem("decay", decay, {"y": 1}, domain=[0, 1], conditions="y(0) = 1")
anf.run.main()
""")
    finished = python("mine.py", "problem=decay", "optimizer=lbfgs", "size=18", "hydra.run.dir=out")
    assert (finished.returncode, finished.stderr) == (130, "")
    (result,) = results(tmp_path)
    assert result["status"] == "interrupted" and 40 < result["evaluations"] < 50
    assert result["loss"] == pytest.approx(result["history"][-1][1])
    y = anf.load(tmp_path / "out" / "solution.json")["y"]
    assert abs(y(1) - math.exp(-1)) < y.error_estimate < 0.1


def test_runs_that_differ_in_any_setting_get_rows_of_their_own(in_process, tmp_path):
    words = ("problem=bessel", "size=30", "points=40", "plot=false", "estimate=false")
    words += ("optimizer=tolmin,adam", "optimizer.evaluations=20", "hydra.sweep.dir=out")
    finished = in_process(
        "-m", "anf.run", "-m", *words, "perturbation=6,30", "gradient=auto,autograd"
    )
    assert finished.returncode == in_process("-m", "anf.report", "out").returncode == 0
    tables = tmp_path / "out" / "tables"
    assert len(pd.read_csv(tables / "runs.csv")) == 8
    assert sorted(pd.read_csv(tables / "bounds.csv").perturbation) == [6, 6, 30, 30]
    assert sorted(pd.read_csv(tables / "convergence.csv")["last loss"]) == pytest.approx(
        sorted(result["loss"] for result in results(tmp_path))[::2], rel=0.06
    )
    assert (tmp_path / "out" / "figures" / "convergence.png").exists()


FILES = {
    "octal": "equations: y' = k + no\ndomain: [0, 1]\nconditions: y(0) = 0\n"
    "constants: {k: 010, no: 1_000}\nform: rigid\nsize: 012",
    "endless": "equations: y' = -y\ndomain: [0, .inf]\nconditions: y(0) = 1\nform: piecewise",
}


def test_a_problem_file_means_the_same_to_hydra_and_to_the_command(in_process, tmp_path):
    (folder := tmp_path / "mine" / "problem").mkdir(parents=True)
    for name, text in FILES.items():
        (folder / f"{name}.yaml").write_text(text, "utf-16")
    (folder / "child.yaml").write_text("defaults: [octal, _self_]\nconstants: {k: 020}")
    words = ("-m", "anf.run", "--config-dir", "mine")
    finished = in_process(
        *words, "-m", "problem=octal,endless,child", "plot=false", "hydra.sweep.dir=out"
    )
    assert finished.returncode == 0, finished.stderr
    for job, (name, value) in enumerate([("octal", 1010), ("endless", math.exp(-1))]):
        assert main(["solve", str(folder / f"{name}.yaml"), "-o", str(tmp_path / "s.json")]) == 0
        ours, hydras = (
            anf.load(tmp_path / path) for path in ("s.json", f"out/{job}/solution.json")
        )
        assert ours["y"](1) == pytest.approx(value) == hydras["y"](1)
        assert (ours.problem, ours.domain) == (hydras.problem, hydras.domain)
        assert ours["y"].state_dict().keys() == hydras["y"].state_dict().keys()
    assert anf.load(tmp_path / "out/2/solution.json")["y"](1) == pytest.approx(1020)
    assert [(r["form"], r["size"]) for r in results(tmp_path)][::2] == 2 * [("rigid", 12)]
    in_process(
        *words, "problem=octal", "form=penalty", "size=9", "plot=false", "hydra.run.dir=other"
    )
    assert [(r["form"], r["size"]) for r in results(tmp_path / "other")] == [("penalty", 9)]
