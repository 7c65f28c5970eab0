import io

import numpy as np
import pytest

import anf
from anf.cli import main

PROBLEM = """\
equations: eps*y'' = y
domain: [0, 1]
conditions:
  - y(0) = 1
  - "y'(1) = -2*y(1)"  # a comment, µ
constants: {eps: 25e-2}
exact: exp(-2*x)
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_solve_then_eval_then_export(capsys, tmp_path):
    conditions = ["--condition", "y(-pi/2) = -1", "-c", "-y(0) = 0"]
    assert (
        main(
            [
                "solve",
                "-y''=y",
                "--domain",
                "-pi/2",
                "1",
                *conditions,
                "-o",
                "s.json",
                "--plot",
                "s.png",
            ]
        )
        == 0
    )
    assert "error estimate" in capsys.readouterr().out and (tmp_path / "s.png").exists()

    assert main(["eval", "s.json", "--derivative", "0", "-1e-1", "pi/4"]) == 0
    header, *rows = capsys.readouterr().out.splitlines()
    assert header == "x,y"
    assert np.loadtxt(rows, delimiter=",")[:, 1] == pytest.approx(np.sin([-0.1, np.pi / 4]))
    assert main(["eval", "s.json", "--grid", "5", "--derivative", "1", "-o", "s.csv"]) == 0
    x, slope = np.loadtxt("s.csv", delimiter=",", skiprows=1).T
    assert len(x) == 5 and slope == pytest.approx(np.cos(x), abs=1e-8)

    for kind, value in (("numpy", "y(0.5)"), ("sympy", "y.subs(x, 0.5)")):
        assert main(["export", "s.json", "--format", kind]) == 0
        exec(capsys.readouterr().out, module := {})
        assert float(eval(value, module)) == pytest.approx(np.sin(0.5))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_a_problem_file_may_be_saved_in_any_usual_way(tmp_path, encoding, line_end, capsys):
    (tmp_path / "p.yaml").write_bytes(PROBLEM.replace("\n", line_end).encode(encoding))
    assert main(["solve", "p.yaml", "-o", "s.json"]) == 0
    assert anf.load("s.json")["y"](1) == pytest.approx(np.exp(-2))
    assert "true error" in capsys.readouterr().out


def test_options_override_the_file(tmp_path):
    (tmp_path / "p.yaml").write_text(PROBLEM, encoding="utf-8")
    words = ["--constant", "eps=1", "-c", "y(0) = y'(0) = 1", "--form", "rigid", "--size", "30"]
    assert main(["solve", "p.yaml", *words, "-o", "s.json"]) == 0
    assert anf.load("s.json")["y"](1) == pytest.approx(np.e)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PROBLEM.replace("eps*y'' = y", "'eps*y'' = y'"), "single quotes"),
        (PROBLEM + "domain: [0, 2]", "repeats 'domain'"),
        (PROBLEM + "tolerance: 1", "Unknown key 'tolerance'"),
        (PROBLEM + "residual: os.system", "Unknown key 'residual'"),
        (PROBLEM + "guess: [", "line 8: not valid YAML"),
        (PROBLEM + "guess: !!python/object/apply:os.getcwd []", "guess"),
        (PROBLEM + "guess: &a [1]\nbreakpoints: *a", "alias"),
        (PROBLEM + "guess: " + "[" * 500, "limit"),
        (PROBLEM + "#" * 200_000, "larger than the limit"),
        (PROBLEM.replace("domain: [0, 1]\n", ""), "'domain' is missing"),
        (PROBLEM.encode("cp1252"), "line 5: not UTF-8"),
        ("", "needs the keys"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_bad_file_exits_with_2_and_its_cause(tmp_path, capsys, content, cause):
    (tmp_path / "p.yaml").write_bytes(content if isinstance(content, bytes) else content.encode())
    assert main(["solve", "p.yaml"]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (
            ["solve", "y' = y^2", "--domain", "0", "2", "-c", "y(0) = 1", "-o", "s.json"],
            1,
            "blows up",
        ),
        (["solve", "y' = y", "-c", "y(0) = 1"], 2, "--domain"),
        (
            ["solve", "y' = y", "--domain", "0", "2", "-c", "y(0) = 1", "-o", "no/s.json"],
            2,
            "Cannot write",
        ),
        (["solve", "missing.yaml"], 2, "Cannot read"),
        (["eval", "s.json", "-o", "s.json"], 2, "overwrite"),
    ],
)
def test_failures_have_their_exit_codes_and_write_nothing(tmp_path, capsys, words, code, cause):
    assert main(words) == code
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_help_does_not_import_torch(python):
    result = python("-X", "importtime", "-m", "anf.cli", "--help")
    assert "exit codes" in result.stdout
    assert "torch" not in result.stderr and "numpy" not in result.stderr


def test_solving_loads_no_heavy_library_and_changes_no_global_state(python):
    script = """
import sys, torch
state = lambda: (torch.get_default_dtype(), torch.get_num_threads(), torch.get_rng_state().tolist())
before = state()
import anf
anf.solve("y' = -y^2", (0, 1), "y(0) = 1", form="augmented", size=30)["y"](0.5)
print(state() == before, {"hydra", "pandas", "matplotlib", "sympy"} & set(sys.modules))
"""
    result = python("-c", script)
    assert (result.stdout, result.stderr) == ("True set()\n", "")


def test_a_greek_name_survives_an_output_that_cannot_encode_it(monkeypatch):
    def output(*words):
        monkeypatch.setattr("sys.stdout", stream := io.TextIOWrapper(io.BytesIO(), "cp1252"))
        assert main(words) == 0
        stream.flush()
        return stream.buffer.getvalue().decode()

    words = ("θ' = -θ", "--domain", "0", "1", "-c", "θ(0) = 1", "-o", "s.json")
    assert r"\u03b8: from" in output("solve", *words)
    assert output("eval", "s.json", "0").splitlines() == ["x,θ", "0.0,1.0"]


def test_the_summary_of_an_unknown_that_grows_has_no_bound(capsys):
    conditions = ["-c", "y(0) = 1", "-c", "y'(inf) = -1"]
    assert main(["solve", "y'' = exp(-x)", "--domain", "0", "inf", *conditions]) == 0
    assert "y: from -inf to 1," in capsys.readouterr().out


def test_solving_evaluating_and_exporting_leave_torch_alone(python):
    script = """
import sys
from anf.cli import main
problem = ["y'' = y + y^2", "--domain", "0", "inf", "-c", "y(0) = 1", "-c", "y(inf) = 0"]
assert main(["solve", *problem, "-o", "y.json"]) == 0
assert main(["eval", "y.json", "0.5"]) == main(["export", "y.json", "-o", "y.py"]) == 0
assert "torch" not in sys.modules
import anf
y = anf.load("y.json")["y"]
assert isinstance(y, sys.modules["torch"].nn.Module)
print(f"0.5,{y(0.5)!r}")
"""
    result = python("-c", script)
    assert result.returncode == 0, result.stderr
    assert result.stdout.splitlines()[-1] == result.stdout.splitlines()[-2]
