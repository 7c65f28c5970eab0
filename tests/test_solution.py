import json
import os
import random
import tracemalloc

import numpy as np
import pytest
import sympy
import torch

import anf
from anf.forms.network import Architecture
from anf.forms.penalty import Penalty
from anf.study.case import Case
from anf.training.optimizers.adam import Adam
from tests.conftest import ROOT
from tests.test_nn import mlp
from tests.test_training import run

SAMPLES = ROOT / "tests" / "samples"
SINE = ("y'' + y = 0", (0, 9), ["y(0) = 0", "y'(0) = 1"])
X = np.linspace(0, 1, 41)


@pytest.fixture(scope="module")
def sine():
    return anf.solve(*SINE, tol=1e-12)


@pytest.fixture(scope="module", params=["layer", "infinite", "backwards", "augmented", "bare"])
def solution(request):
    return {
        "layer": lambda: anf.solve("1e-5*y'' = y'", (0, 1), ["y(0) = 0", "y(1) = 1"]),
        "infinite": lambda: anf.solve("y'' = exp(-x)", (0, "inf"), ["y(0) = 1", "y'(inf) = 1"]),
        "backwards": lambda: anf.solve("y' = cos(9*x)", (0, 1), "y(1) = 0"),
        "augmented": lambda: anf.solve(*SINE, form="augmented", size=90),
        "bare": lambda: run(Case.named("bessel"), Penalty()).solution,
    }[request.param]()


def points_for(solution):
    return np.append(X, [1 - 1e-5, 1e4 if np.isinf(solution.domain[1]) else 0.5])


def test_a_call_returns_the_like_of_its_argument(sine):
    y = sine["y"]
    assert type(y(1)) is float and y(1) == pytest.approx(np.sin(1), abs=1e-12)
    assert y([1, 2]) == [y(1), y(2)]
    assert y(np.ones((2, 3))).shape == (2, 3) and y(np.zeros(0)).shape == (0,)
    assert y(torch.ones(2, 1)).dtype == torch.float64 and y(torch.ones(2, 1)).shape == (2, 1)


def test_derivatives_and_integrals_are_right(sine):
    y, x = sine["y"], 9 * X
    for order in range(4):
        assert y(x, derivative=order) == pytest.approx(np.sin(x + order * np.pi / 2), abs=1e-8)
    assert y.integral(1, 7) == pytest.approx(np.cos(1) - np.cos(7), abs=1e-12) == -y.integral(7, 1)
    assert y.integral() == pytest.approx(1 - np.cos(9), abs=1e-12)


def test_an_integral_to_infinity_is_right_or_refused():
    decay = anf.solve("y'' = y", (0, "inf"), ["y(0) = 1", "y(inf) = 0"])["y"]
    assert decay.integral(0, np.inf) == pytest.approx(1, abs=1e-8)
    assert decay(np.inf) == 0
    for start in (5, 30, 200, 1e9):
        assert decay.integral(start, np.inf) == pytest.approx(np.exp(-start), abs=1e-8)
    slow = anf.solve("y'' = 2*y^3", (0, "inf"), ["y(0) = 1", "y(inf) = 0"])["y"]
    with pytest.raises(anf.ProblemError, match="does not vanish"):
        slow.integral()


def test_a_tensor_stays_differentiable(sine):
    x = torch.tensor(X, requires_grad=True)
    (slope,) = torch.autograd.grad(
        torch.nn.Sequential(sine["y"])(2 * x).sum(), x, create_graph=True
    )
    (curvature,) = torch.autograd.grad(slope.sum(), x)
    assert curvature.numpy() == pytest.approx(-4 * np.sin(2 * X), abs=1e-9)


def test_the_weights_can_be_trained_further():
    y = anf.solve(*SINE)["y"].requires_grad_()
    y(torch.zeros(1)).backward()
    assert y.form.knot_values.grad[0].tolist() == [1, 0]


@pytest.mark.parametrize("x", [-1e-9, [1, 9.1], np.nan, torch.tensor([10.0]), "1", 1j, None])
def test_asking_outside_the_domain_is_an_error(sine, x):
    with pytest.raises(anf.ProblemError):
        sine["y"](x)


def test_evaluation_needs_memory_for_little_but_the_output(sine):
    x = np.linspace(0, 9, 200_000)
    tracemalloc.start()
    sine["y"](x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * x.nbytes


def test_a_saved_solution_comes_back_bit_for_bit(solution, tmp_path):
    solution.save(tmp_path / "s.json")
    loaded, x = anf.load(tmp_path / "s.json"), points_for(solution)
    assert all((loaded["y"](x, d) == solution["y"](x, d)).all() for d in range(3))
    assert loaded["y"].error_estimate == solution["y"].error_estimate
    assert (loaded.problem, loaded.domain) == (solution.problem, solution.domain)


def test_a_deep_network_is_saved_but_not_exported(tmp_path):
    solution = run(
        Case.named("bessel"), None, Adam(3), architecture=Architecture("tanh", 2)
    ).solution
    solution.save(tmp_path / "s.json")
    assert (anf.load(tmp_path / "s.json")["y"](X, 2) == solution["y"](X, 2)).all()
    with pytest.raises(anf.ProblemError, match="one sigmoid layer"):
        solution["y"].to_sympy()


def test_exports_are_the_same_function(solution):
    y, x, module = solution["y"], points_for(solution), {}
    exec(solution.to_numpy(), module)
    assert module["y"](x) == pytest.approx(y(x), rel=1e-11, abs=1e-10)
    assert module["y"](x, 1) == pytest.approx(y(x, 1), rel=1e-7, abs=1e-8)
    formula = y.to_sympy()
    assert [float(formula.subs("x", point)) for point in x[-2:]] == pytest.approx(
        y(x[-2:]), rel=1e-11, abs=1e-10
    )
    assert sympy.lambdify("x", formula, "math")(x[-2]) == pytest.approx(y(x[-2]), abs=1e-10)
    assert repr(abs(float(y.form.closed_form().weights[0, 0])))[:8] in y.to_latex()


def test_awkward_names_stay_names_in_exports():
    solution = anf.solve(
        ["lambda' = np", "np' = 0"], (0, 1), ["lambda(0) = 0", "np(0) = 2"], variable="θ_1"
    )
    module = {}
    exec(solution.to_numpy(), module)
    assert module["lambda_"](0.5) == pytest.approx(1)
    assert r"\mathrm{theta\_1}" in solution["np"].to_latex()


def test_a_plot_shows_the_solution(sine, tmp_path):
    x, y = sine.plot(tmp_path / "sine.svg").axes[0].lines[0].get_data()
    assert y == pytest.approx(np.sin(x), abs=1e-10)
    assert b"<svg" in (tmp_path / "sine.svg").read_bytes()


def test_a_failed_save_leaves_the_old_file(sine, tmp_path, monkeypatch):
    (path := tmp_path / "s.json").write_text("old")

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        sine.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
def test_saving_keeps_a_link_and_the_files_mode(sine, tmp_path):
    (target := tmp_path / "private.json").touch(mode=0o600)
    (link := tmp_path / "link.json").symlink_to(target)
    sine.save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert anf.load(target).names == ("y",)


def test_files_of_version_1_open():
    piecewise = anf.load(SAMPLES / "piecewise_v1.json")
    assert piecewise["u"]([0.5, 3, 1e9]) == pytest.approx(
        [0.5 * np.exp(-0.5), 3 * np.exp(-3), 0], abs=1e-8
    )
    assert piecewise.parameters == pytest.approx({"E": -1})
    neural = anf.load(SAMPLES / "run_v1" / "solution.json")
    assert neural["y"](9.0) == pytest.approx(1, abs=neural["y"].error_estimate)


def test_a_file_of_a_users_network_opens_and_gives_its_weights_back():
    path = SAMPLES / "own_network_v1" / "solution.json"
    y = anf.load(path)["y"]
    assert y(X) == pytest.approx(np.exp(-X), abs=y.error_estimate) and y.error_estimate < 1e-4
    problem = anf.define_problem("y' = -y", (0, 1), "y(0) = 1")
    model = anf.nn.build(problem, "rigid", network=mlp, start=path)
    assert model(X).detach().numpy()[:, 0] == pytest.approx(y(X), abs=1e-13)


def test_a_newer_or_altered_file_is_refused(tmp_path):
    text, path = (SAMPLES / "piecewise_v1.json").read_text(), tmp_path / "s.json"
    for content, cause in [
        (text.replace('"version": 1', '"version": 3'), "newer"),
        (text.replace("7", "8", 40), "damaged"),
        (text[:-50], "damaged"),
        ("[" * 100_000, "nested"),
        ("{}", "not an anf solution"),
    ]:
        path.write_text(content)
        with pytest.raises(anf.ProblemError, match=cause):
            anf.load(path)
    path.write_text(json.dumps(json.loads(text), indent=2, sort_keys=True), encoding="utf-16")
    assert anf.load(path).names == ("u",)


@pytest.mark.parametrize("sample", ["piecewise_v1.json", "run_v1/solution.json"])
def test_a_fuzzed_file_is_refused_or_unchanged(sample, tmp_path):
    text, generator = (SAMPLES / sample).read_text(), random.Random(0)
    original = anf.load(SAMPLES / sample)
    junk = [
        None,
        True,
        -1,
        10**400,
        1e308,
        float("nan"),
        "",
        "__import__('os')",
        [],
        [[]],
        [1, "a"],
        {},
    ]
    for _ in range(400):
        record = node = json.loads(text)
        while True:
            key = generator.choice(list(node) if isinstance(node, dict) else range(len(node)))
            if not (isinstance(node[key], dict | list) and node[key] and generator.random() < 0.85):
                break
            node = node[key]
        node[key] = generator.choice(junk)
        (tmp_path / "s.json").write_text(json.dumps(record))
        try:
            loaded = anf.load(tmp_path / "s.json")
        except anf.ProblemError:
            continue
        assert all(loaded[name](0.3) == original[name](0.3) for name in original)
