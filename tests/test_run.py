"""`python -m anf.run`, through Hydra, as a user runs it."""

import json

import pytest
from hydra import compose, initialize_config_dir
from hydra.utils import instantiate
from scipy import special

import anf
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
def test_bad_settings_list_the_choices_without_a_traceback(python, override, choices):
    finished = python("-m", "anf.run", override)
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


def test_a_problem_of_the_users_may_not_hide_behind_a_shipped_one(python, tmp_path):
    (folder := tmp_path / "mine" / "problem").mkdir(parents=True)
    (folder / "bessel.yaml").write_text("equations: y' = y\ndomain: [0, 1]\nconditions: y(0) = 1")
    finished = python("-m", "anf.run", "--config-dir", "mine", "problem=bessel")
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
