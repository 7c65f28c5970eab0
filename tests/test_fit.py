"""`anf.fit` on generated data, against closed forms fitted by SciPy."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import curve_fit

import anf
from anf import ProblemError, SolveError
from anf.cli import main
from scripts.benchmarks.fit_models import LONG_RECORDS, MODELS
from scripts.benchmarks.fits import scipy_fit
from tests.conftest import ROOT

X = np.linspace(0.1, 4, 24)
NOISE = 0.01 * np.random.default_rng(0).standard_normal(len(X))
DECAY = ("y' = -k*y", (0, 4), "y(0) = a")
DATA = {"x": X, "y": 2 * np.exp(-0.7 * X) + NOISE}
STARTS = {"a": 1, "k": 1}


def decay(x, a, k):
    return a * np.exp(-k * x)


def assert_is_the_fit_of(fit, formula, x, y, within=1e-3, **keywords):
    ours = np.array([*fit.parameters.values()])
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15, "method": "trf", "jac": "3-point"}
    # Relative to our values, as SciPy's differences suit only parameters near 1.
    shares, covariance = curve_fit(
        lambda x, *p: formula(x, *ours * p), x, y, 1.01 + 0 * ours, **tight, **keywords
    )
    errors = np.sqrt(covariance.diagonal())
    assert (np.abs(shares - 1) <= within * errors).all()
    assert [*fit.standard_errors.values()] == pytest.approx(errors * np.abs(ours), rel=1e-3)


# Equation, domain, conditions, starts, the measured column's closed form and true values, keywords.
CASES = {
    "starts at zero": (*DECAY, {"a": 0, "k": 0}, decay, [2, 0.7]),
    "very different sizes": (
        "y' = -1e9*k*y", (0, 4), "y(0) = 1e-12*a", {"a": 1e12, "k": 1e-9},
        lambda x, a, k: decay(x, 1e-12 * a, 1e9 * k), [2e12, 7e-10]),
    "a boundary value problem": (
        "y'' = k^2*y", (0, 4), "y(0) = a; y'(4) = 0", STARTS,
        lambda x, a, k: a * np.cosh(k * (4 - x)) / np.cosh(4 * k), [2, 0.6]),
    "an infinite domain": (
        "y'' = k^2*y", (0, "inf"), "y(0) = a; y(inf) = 0", STARTS, decay, [2, 0.7]),
    "a free end": (
        "y'' = -a", (0, "L"), "y(0) = y(L) = 0", {"a": 1, "L": 6},
        lambda x, a, end: a * x * (end - x) / 2, [0.5, 5]),
    "a dose at an unknown time": (
        "y'' + y = a*delta(x - s)", (0, 4), "y(0) = y'(0) = 0", {"a": 1, "s": 0.7},
        lambda x, a, s: a * np.sin(x - s) * (x > s), [2, 1.03]),
    "a delay that starts at zero": (
        "y' + y = a*(x > d)", (0, 4), "y(0) = 0", {"a": 1, "d": 0},
        lambda x, a, d: a * (1 - np.exp(-np.maximum(x - d, 0))), [2, 1.03]),
    "a delay that starts at its bound": (
        "y' + y = a*(x > d)", (0, 4), "y(0) = 0", {"a": 1, "d": 0},
        lambda x, a, d: a * (1 - np.exp(-np.maximum(x - d, 0))), [2, 1.03],
        {"bounds": {"d": (0, 3)}}),
    "an unmeasured unknown and a definition": (
        ["u' = -k*u", "v' = k*u"], (0, 4), "u(0) = 1; v(0) = 0", STARTS,
        lambda x, a, k: a * (1 - np.exp(-k * x)), [2, 0.7], {"definitions": {"y": "a*v"}}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_parameters_and_standard_errors_are_those_of_the_closed_form(name):
    *problem, starts, formula, truth, keywords = (*CASES[name], {})[:7]
    y = formula(X, *truth) + NOISE
    fit = anf.fit(*problem, data={"x": X, "y": y}, parameters=starts, **keywords)
    assert_is_the_fit_of(fit, formula, X, y)
    assert fit.rss == pytest.approx(np.square(formula(X, *fit.parameters.values()) - y).sum())
    assert all(fit.solution[name].error_estimate < 1e-7 for name in fit.solution)


@pytest.mark.parametrize("sigma", [0.02, {"y": 0.01 + X / 50}, "dy"])
def test_sigma_weights_the_points_and_sets_the_errors(sigma):
    data = DATA | ({"dy": 0.03 / (1 + X)} if isinstance(sigma, str) else {})
    fit = anf.fit(*DECAY, data=data, parameters=STARTS, sigma=sigma)
    each = data["dy"] if "dy" in data else sigma["y"] if isinstance(sigma, dict) else 0 * X + sigma
    assert_is_the_fit_of(fit, decay, X, DATA["y"], sigma=each, absolute_sigma=True)
    assert "times sigma" in repr(anf.fit(*DECAY, data=DATA, parameters=STARTS, sigma=1e-3))


def test_missing_repeated_and_unsorted_rows_and_a_measured_slope():
    x = np.tile(X, 2)[::-1]
    y, slopes = decay(x, 2, 0.7) + np.append(NOISE, -NOISE[::-1]), -0.7 * decay(x, 2, 0.7)
    y[::5], slopes[::2] = np.nan, np.nan
    fit = anf.fit(*DECAY, data=pd.DataFrame({"x (s)": x, "y": y, "y'": slopes}), parameters=STARTS)
    known = np.isfinite(both := np.append(y, slopes))
    assert_is_the_fit_of(
        fit, lambda _, a, k: np.outer([1, -k], decay(x, a, k)).ravel()[known], X, both[known]
    )


def test_experiments_share_their_parameters():
    second = decay(X, 5, 1.4) - NOISE
    experiments = [
        {"data": DATA, "constants": {"c": 1}},
        {"data": {"x": X, "y": second}, "constants": {"c": 2}, "conditions": "y(0) = b"},
    ]
    starts = STARTS | {"b": 1}
    fit = anf.fit("y' = -c*k*y", (0, 4), "y(0) = a", experiments=experiments, parameters=starts)
    both = np.append(DATA["y"], second)
    assert_is_the_fit_of(
        fit, lambda x, a, k, b: np.append(decay(X, a, k), decay(X, b, 2 * k)), X, both
    )
    assert fit.solutions[1]["y"](0) == pytest.approx(fit.parameters["b"])


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("predator and prey", [6, 0.2, 0.15]),
        ("nerve, one of two measured", [8, 8, 0.2]),
        ("damped spring", [0.2, 9, 1]),
        ("struck spring, 150 periods", [3, 0.15, 0.3]),
        ("lag, unknown drive", [2, 0.3, 0.2]),
    ],
)
def test_the_optimum_is_found_from_a_start_at_which_integration_fails_to(name, factors):
    model = (MODELS | LONG_RECORDS)[name]
    data, truth = model.data(np.random.default_rng(0)), np.array([*model.truth.values()], float)
    starts, least = truth * np.resize(factors, len(truth)), scipy_fit(model, data, truth)
    assert scipy_fit(model, data, starts, 1e-7) > 2 * least
    assert anf.fit(**model.keywords(data, starts)).rss == pytest.approx(least, rel=1e-6)


def test_a_long_record_with_breakpoints_and_a_late_impulse_is_fitted_by_degrees():
    def ringing(x, w, a):
        return (np.sin(w * x) + a * np.sin(w * (x - 20)) * (x > 20)) / w

    x = np.linspace(0, 30, 300)
    y = ringing(x, 7, 2) + 0.01 * np.random.default_rng(0).standard_normal(len(x))
    problem = ("y'' + w^2*y = a*delta(x - 20)", (0, 30), "y(0) = 0; y'(0) = 1")
    fit = anf.fit(*problem, data={"x": x, "y": y}, parameters={"w": 3, "a": 1}, breakpoints=[25])
    assert abs(fit.parameters["w"]) == pytest.approx(7, abs=1e-3)
    assert fit.parameters["a"] == pytest.approx(2, abs=0.05)
    assert not fit.notes


@pytest.mark.parametrize("k", [0.03, 0.1, 0.25, 1])
def test_a_tank_that_runs_empty_within_the_data(k):
    def level(x, k, h):
        return np.maximum(h**0.5 - k * x / 2, 0) ** 2

    y = level(X, 0.7, 1) + NOISE
    problem = ("y' = -k*sqrt(max(y, 0))", (0, 4), "y(0) = h")
    fit = anf.fit(*problem, data={"x": X, "y": y}, parameters={"k": k, "h": 0.5})
    # Round-off under the root hides the last hundredths of a standard error.
    assert_is_the_fit_of(fit, level, X, y, within=0.03)


@pytest.mark.parametrize(
    ("truth", "note"),
    [(lambda x: 2 / (1 + x), "follow a pattern"), (lambda x: 1 + np.sin(9 * x), "hardly better")],
)
def test_a_fit_that_does_not_follow_the_data_says_so(truth, note):
    x = np.random.default_rng(0).uniform(0, 4, 60)
    (text,) = anf.fit(*DECAY, data={"x": x, "y": truth(x)}, parameters=STARTS).notes
    assert note in text


def test_a_start_that_blows_up_is_left():
    y = 1 / (1 - 0.2 * X) + NOISE
    fit = anf.fit("y' = k*y^2", (0, 4), "y(0) = 1", data={"x": X, "y": y}, parameters={"k": 2})
    assert_is_the_fit_of(fit, lambda x, k: 1 / (1 - k * x), X, y)


def test_exact_data_give_the_parameters_back():
    fit = anf.fit(*DECAY, data={"x": X, "y": decay(X, 2, 0.7)}, parameters=STARTS)
    assert fit.parameters == pytest.approx({"a": 2, "k": 0.7}, rel=1e-9)


def test_a_parameter_at_a_bound_is_named_and_has_no_error_bar():
    fit = anf.fit(*DECAY, data=DATA, parameters={"a": 1, "k": 0.1}, bounds={"k": (0, 0.5)})
    assert fit.parameters["k"] == 0.5 and fit.at_bounds == ["k"] and "k is at a bound" in repr(fit)
    assert fit.standard_errors["k"] == np.inf and fit.intervals()["k"] == (0, 0.5)


@pytest.mark.parametrize(
    ("equations", "conditions", "free"),
    [
        ("y' = -k*c*y", "y(0) = a", ["k", "c"]),
        ("y' = -(k + c)*y", "y(0) = a", ["k", "c"]),
        (["y' = -k*y", "z' = c*y"], "y(0) = a; z(0) = 0", ["c"]),
    ],
)
def test_what_the_data_cannot_determine_is_named(equations, conditions, free):
    fit = anf.fit(equations, (0, 4), conditions, data=DATA, parameters=STARTS | {"c": 0.5})
    plain = anf.fit(*DECAY, data=DATA, parameters=STARTS)
    assert fit.undetermined == free and f"do not determine {', '.join(free)}" in repr(fit)
    assert [name for name, error in fit.standard_errors.items() if error == np.inf] == free
    assert fit.standard_errors["a"] == pytest.approx(plain.standard_errors["a"], rel=1e-4)


def test_a_fit_that_runs_to_where_the_equations_fail_raises_with_its_best_attempt():
    # The data ask for k = 0.6, but beyond 0.25 the root is undefined before the domain ends.
    data = {"x": X / 4, "y": (1 - (1 - 0.15 * X) ** 1.5) / 0.9}
    with pytest.raises(SolveError, match="did not converge") as caught:
        anf.fit("y' = sqrt(1 - k*x)", (0, 4), "y(0) = 0", data=data, parameters={"k": 0.1})
    assert caught.value.fit.parameters["k"] == pytest.approx(0.25, abs=0.01)
    assert caught.value.fit.standard_errors == {"k": np.inf}


def test_a_jump_that_moves_inside_code_is_refused():
    with pytest.raises(ProblemError, match="'u' jumps"):
        anf.fit(
            "y' = a*u(x - k)",
            (0, 4),
            "y(0) = 0",
            data=DATA,
            parameters=STARTS,
            functions={"u": lambda x: x > 0},
        )


def test_a_column_that_matches_no_name_is_reported():
    with pytest.warns(UserWarning, match="'z' of the data matches no name"):
        fit = anf.fit(*DECAY, data=DATA | {"z": X}, parameters=STARTS)
    assert "'z'" in repr(fit)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"data": {"t": X, "y": X}}, "no column for the variable 'x'"),
        ({"data": {"x": X, "w": X}}, "No column .* names are: y"),
        ({"data": {"x": 2 * X, "y": X}}, "outside the domain"),
        ({"data": {"x": X, "y": X[1:]}}, "as long as the others"),
        ({"data": {"x": [1, 2], "y": [1, "high"]}}, "'high', not a number"),
        ({"data": None}, "needs data"),
        ({"sigma": 0}, "positive"),
        ({"bounds": {"k": (2, 3)}}, "hold its start"),
        ({"bounds": {"K": (0, 3)}}, "Did you mean 'k'"),
        ({"parameters": STARTS | {"q": 1}}, "'q' appears nowhere"),
    ],
)
def test_bad_input_is_named(keywords, cause):
    with pytest.raises(ProblemError, match=cause):
        anf.fit(*DECAY, **{"data": DATA, "parameters": STARTS} | keywords)


def test_the_band_is_the_standard_error_of_the_curve(tmp_path):
    fit = anf.fit(*DECAY, data=DATA, parameters=STARTS)
    (series,) = fit.series
    assert series.curve_errors[0] == pytest.approx(fit.standard_errors["a"])
    assert fit.intervals(0.95)["a"][1] - fit.parameters["a"] == pytest.approx(
        2.073873 * series.curve_errors[0]
    )
    curves, residuals = fit.plot(tmp_path / "fit.png").axes
    assert len(curves.collections) == 1
    assert np.square(residuals.lines[0].get_ydata()).sum() == pytest.approx(fit.rss)


def test_the_command_fits_a_file_and_the_saved_fit_opens(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(DATA).to_csv("d.csv", sep=";", decimal=",", index=False)
    words = ["fit", DECAY[0], "--domain", "0", "4", "-c", DECAY[2], "--data", "d.csv"]
    words += ["--parameter", "a=1", "--parameter", "k=1", "--bound", "k=0,inf"]
    assert main([*words, "-o", "d.csv"]) == 2
    assert main([*words, "-o", "fit.json", "--plot"]) == main(["eval", "fit.json", "0"]) == 0
    fit = anf.load("fit.json")
    assert_is_the_fit_of(fit, decay, X, DATA["y"])
    assert repr(fit) in capsys.readouterr().out and (tmp_path / "fit.png").exists()
    record = json.loads((tmp_path / "fit.json").read_text())
    for change, cause in (({"version": 2}, "newer"), ({"rss": 1}, "checksum")):
        (tmp_path / "other.json").write_text(json.dumps(record | change))
        with pytest.raises(ProblemError, match=cause):
            anf.load("other.json")


def test_the_first_version_of_the_fit_format_opens(tmp_path):
    fit = anf.load(ROOT / "tests" / "samples" / "fit_v1.json")
    assert fit.at_bounds == ["k"] and fit.standard_errors["k"] == np.inf
    assert fit.solution["y"](1) == pytest.approx(decay(1, **fit.parameters))
    assert len(fit.plot(tmp_path / "fit.png").axes) == 2
