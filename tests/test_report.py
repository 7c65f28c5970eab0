import json
import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from anf.report import main
from anf.study.baseline import solve_by_adams
from anf.study.case import Case
from anf.study.published import CASES, published
from anf.study.report.results import Results
from anf.study.report.table import Table
from anf.study.runs import frame_of, to_csv_gz
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Made-up runs of one case, in which the seed of least loss is not the most accurate."""
    folder = tmp_path_factory.mktemp("report")
    scenarios = {"augmented": (90, 270, 1e-25), "penalty": (90, 180, 1e-20)}
    rows = [
        {"problem": "nonlinear", "conditions": "dirichlet", "optimizer": "varpro", "unknown": "y"}
        | {"form": form, "grid": "chebyshev", "size": size, "points": points, "budget": 500}
        | {"seed": seed, "status": "ok", "loss": 1 / (1 + seed), "test_mse": 1.0}
        | {"test_msd": unit * (1 + seed)}
        for form, (size, points, unit) in scenarios.items()
        for seed in range(5)
    ]
    rows += [
        row | {"optimizer": "merlin", "budget": 220_000, "evaluations": 9, "seconds": 1.0}
        for row in rows[:3]
    ]
    (folder / "runs.csv.gz").write_bytes(to_csv_gz(frame_of(rows)))
    assert main([str(folder)]) == 0
    return folder


def read(report, name):
    return pd.read_csv(report / "tables" / f"{name}.csv")


def test_a_scenario_shows_the_seed_of_least_loss_beside_the_published_figure(report):
    (row,) = read(report, "scenarios_nonlinear_dirichlet_augmented").to_dict("records")
    assert (row["test MSD"], row["published test MSD"], row["seeds"]) == pytest.approx(
        (5e-25, 1.2e-23, 5), rel=1e-6, abs=0
    )


def test_statistics_are_those_of_the_samples(report):
    row, sample = read(report, "statistics").iloc[0], np.arange(1, 6)
    expected = 1e-25 * np.array([1, 5, 3, 3, sample.std(ddof=1)])
    assert list(row[["min", "max", "mean", "median", "std"]]) == pytest.approx(
        expected, rel=1e-6, abs=0
    )
    assert row.p == pytest.approx(stats.ranksums(sample, 1e5 * sample).pvalue)


def test_the_protocol_table_sets_merlin_alone_beside_the_published_median(report):
    (row,) = read(report, "protocol").to_dict("records")
    assert (row["seeds"], row["ratio"]) == pytest.approx((3, 2e-25 / 1.3e-18), rel=1e-6, abs=0)


def test_counts_compare_with_the_paper(report):
    counts = read(report, "counts").set_index("count")[["holds", "of"]]
    assert list(counts.loc["Scenario cells with our test MSD below the published one"]) == [1, 2]
    assert list(counts.loc["Cases with our median below the published best"]) == [1, 1]


def test_partial_tables_are_marked_in_every_format(report):
    for suffix, mark in (("md", "PARTIAL"), ("tex", "PARTIAL"), ("csv", "partial")):
        assert mark in (report / "tables" / f"statistics.{suffix}").read_text()
        assert mark not in (report / "tables" / f"levels.{suffix}").read_text()
    assert "Deviation bounds: no runs for it" in (report / "index.md").read_text()


def test_a_folder_without_runs_is_bad_input(tmp_path, capsys):
    assert main([str(tmp_path)]) == 2
    assert "holds no runs" in capsys.readouterr().err


def test_runs_with_the_same_keys_but_other_numbers_are_not_merged(tmp_path):
    stored = json.loads((ROOT / "tests" / "samples" / "run_v1" / "result.json").read_text())
    for job, bound in enumerate([None, 1e-9, 1e-9, 2e-9]):
        (tmp_path / str(job)).mkdir()
        result = stored | {"test": stored["test"] | {"mxed": {"y": bound}}}
        (tmp_path / str(job) / "result.json").write_text(json.dumps(result))
    assert Results(tmp_path).runs.test_mxed.tolist() == [1e-9, 2e-9]


@pytest.mark.parametrize("sample", ["run_v1", "own_network_v1"])
def test_a_result_of_version_1_opens(tmp_path, sample):
    folder = shutil.copytree(ROOT / "tests" / "samples" / sample, tmp_path / "run")
    stored = json.loads((folder / "result.json").read_text())
    assert Results(tmp_path).runs.test_msd.tolist() == [stored["test"]["msd"]["y"]]


def test_users_text_stays_text_in_tables():
    table = Table("t", "T", "", [{"name": r"=1+2|\input{x}_<b>"}])
    assert r"=1+2\|\\input{x}\_\<b\>" in table.to_markdown()
    assert r"\textbackslash{}input\{x\}\_" in table.to_latex()
    assert "\n'=1+2" in table.to_csv()


def test_the_published_data_cover_every_case():
    cells = published("scenarios").query("split == 'test' and metric == 'msd' and component == 1")
    assert cells.groupby(["problem", "conditions"]).size().to_dict() == dict.fromkeys(CASES, 24)


@pytest.mark.parametrize(("name", "conditions"), [("bessel", None), ("nonlinear", "robin")])
def test_the_classical_baseline_is_accurate_between_its_steps(name, conditions):
    case = Case.named(name, conditions)
    x = np.linspace(*case.problem.domain, 300)
    assert solve_by_adams(case.problem).spline(5, x)[0] == pytest.approx(
        case.exact["y"](x), abs=1e-9
    )
