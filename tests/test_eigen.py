"""`anf.eigen` against closed forms: none missed, none invented, and honest estimates."""

import numpy as np
import pandas as pd
import pytest
from scipy import special
from scipy.optimize import brentq

import anf
from anf import ProblemError, SolveError
from anf.cli import main

N = np.arange(6.0)
ENDS, LINE, DECAYS = "y(0) = y(1) = 0", ("-inf", "inf"), "y(-inf) = y(inf) = 0"
RING = "y(0) = y(2*pi); y'(0) = y'(2*pi)"


def roots(function, count, step=0.05):
    x = np.arange(step, 40, step)
    changes = np.flatnonzero(np.diff(np.sign(function(x))))[:count]
    return np.array([brentq(function, x[k], x[k + 1], xtol=1e-15, rtol=1e-15) for k in changes])


WELL = roots(lambda k: np.sin(2 * k - 2 * np.arccos(np.minimum(k / 5, 1))), 3)
CASES = {
    "free ends": ("-y'' = lam*y", (0, 1), "y'(0) = y'(1) = 0", (np.pi * N) ** 2),
    "a thin state at an end": (
        "-y'' = lam*y", (0, 1), "y'(0) = -1e4*y(0); y(1) = 0",
        [-1e8, *roots(lambda k: np.sin(k) - k * np.cos(k) / 1e4, 3) ** 2]),
    "a drift": ("-y'' + 30*y' = lam*y", (0, 1), ENDS, 225 + (np.pi * (N[:3] + 1)) ** 2),
    "a frequency": ("y'' + lam^2*y = 0", (0, 1), ENDS, np.pi * (N + 1)),
    "SI units": (
        "-6e-39*y'' = lam*y", (0, 1e-9), "y(0) = y(1e-9) = 0", 6e-21 * (np.pi * (N + 1)) ** 2),
    "an oscillator in SI units": (
        "-1e-38*y'' + 100*x^2*y = lam*y", LINE, DECAYS, 1e-18 * (2 * N + 1)),
    "a far oscillator": ("-y'' + (x - 100)^2*y = lam*y", LINE, DECAYS, 2 * N + 1),
    "a free beam": (
        "y'''' = lam*y", (0, 1), "y''(0) = y'''(0) = y''(1) = y'''(1) = 0",
        [0, 0, *roots(lambda k: np.cos(k) - 1 / np.cosh(k), 3, 0.5) ** 4]),
    "four equal strings": (
        [f"-{u}'' = lam*{u}" for u in "yuvw"], (0, 1), [f"{u}(0) = {u}(1) = 0" for u in "yuvw"],
        np.repeat([1, 4], 4) * np.pi**2),
    "a tip mass": (
        "-y'' = lam*y", (0, 1), "y(0) = 0; y'(1) = lam*y(1)",
        roots(lambda k: np.cos(k) - k * np.sin(k), 5) ** 2),
    "in the conditions alone": (
        "y'' = y", (0, 1), "y'(0) = -lam*y(0); y'(1) = lam*y(1)", [np.tanh(0.5), 1 / np.tanh(0.5)]),
    "Legendre": (
        "((1 - x^2)*y')' + lam*y = 0", (-1, 1), "y'(1) = lam*y(1)/2; y'(-1) = -lam*y(-1)/2",
        N * (N + 1)),
    "a root at a singular end": (
        "-y'' + 0.75*y/x^2 = lam*y", (0, 1), ENDS, special.jn_zeros(1, 4) ** 2),
    "Mathieu": (
        "-y'' + 10*cos(2*x)*y = lam*y", (0, "2*pi"), RING,
        np.sort([*special.mathieu_a(N, 5), *special.mathieu_b(N[1:], 5)])),
    "a bouncing ball": (
        "-y'' + x*y = lam*y", (0, "inf"), "y(0) = y(inf) = 0", -special.ai_zeros(3)[0]),
    "Morse": ("-y'' + 25*(exp(-2*x) - 2*exp(-x))*y = lam*y", LINE, DECAYS, -((4.5 - N[:5]) ** 2)),
    "uneven gaps": ("-y'' - 30/cosh(x)^2*y = lam*y", LINE, DECAYS, -((5 - N[:5]) ** 2)),
    "Hulthen": (
        "-y'' - 33.9/expm1(x)*y = lam*y", (0, "inf"), "y(0) = y(inf) = 0",
        -((33.9 / N[1:] - N[1:]) ** 2) / 4),
    "hydrogen": ("-y'' - 2*y/x = lam*y", (0, "inf"), "y(0) = y(inf) = 0", -1 / (N + 1) ** 2),
    "a square well": ("-y'' - 25*(abs(x) < 1)*y = lam*y", LINE, DECAYS, WELL**2 - 25),
    "a delta well": ("-y'' - 2000*delta(x)*y = lam*y", LINE, DECAYS, [-1e6]),
    "a barely bound state": ("-y'' - 0.001001/cosh(x)^2*y = lam*y", LINE, DECAYS, [-1e-6]),
    "a bead": (
        "-y'' = lam*(1 + delta(x - 0.5))*y", (0, 1), ENDS,
        np.sort([*roots(lambda k: 2 * np.cos(k / 2) - k * np.sin(k / 2), 2), 2 * np.pi]) ** 2),
    "an integral condition": (
        "-y'' = lam*y", (0, 1), "y'(0) = 0; integral(y, 0, 1) = 0", (np.pi * (N[:3] + 1)) ** 2),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_the_lowest_eigenvalues_and_their_estimates(name):
    *problem, truth = CASES[name]
    spectrum = anf.eigen(*problem, count=len(truth))
    scale = np.maximum(np.abs(truth), np.ptp(truth) / len(truth))
    # The references are good to about twelve digits.
    assert (np.abs(spectrum.values - truth) <= spectrum.error_estimates + 2e-12 * scale).all()
    assert (spectrum.error_estimates <= 1e-8 * scale).all()


def test_eigenfunctions_have_unit_norm_and_honest_estimates():
    spectrum = anf.eigen("-y'' + x^2*y = lam*y", LINE, DECAYS, count=12)
    x = np.linspace(-12, 12, 999)
    for n, solution in enumerate(spectrum):
        norm = (2.0**n * special.factorial(n) * np.pi**0.5) ** 0.5
        truth = special.eval_hermite(n, -x) * np.exp(-(x**2) / 2) / norm
        assert np.abs(solution["y"](x) - truth).max() <= solution["y"].error_estimate < 1e-8


def test_a_double_eigenvalue_has_two_orthogonal_eigenfunctions():
    ring = anf.eigen("-y'' = lam*y", (0, "2*pi"), RING, count=4, near=6.5)
    x = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    values = np.array([each["y"](x) for each in ring])
    assert ring.values == pytest.approx([4, 4, 9, 9])
    assert values @ values.T * x[1] == pytest.approx(np.eye(4), abs=1e-8)


def test_a_cluster_of_wells_is_found_whole():
    spectrum = anf.eigen("-y'' + 2000*cos(pi*x)^2*y = lam*y", (0, 7), "y(0) = y(7) = 0", count=8)
    lowest = special.mathieu_a(0, 500 / np.pi**2) * np.pi**2 + 1000
    assert spectrum.values[:7] == pytest.approx(lowest, rel=1e-8)
    assert spectrum.values[7] > 2 * lowest


def test_a_deeper_well_behind_a_barrier_is_not_missed():
    spectrum = anf.eigen("-y'' + (x^2*(x - 30)^2/900 - x)*y = lam*y", LINE, DECAYS, count=1)
    assert spectrum[0]["y"].extrema() == pytest.approx([30.5], abs=0.2)


def test_near_serves_where_there_is_no_lowest():
    dirac = (["u' = lam*v", "v' = -lam*u"], (0, "pi"), "u(0) = u(pi) = 0")
    assert anf.eigen(*dirac, count=3, near=-5).values == pytest.approx([-6, -5, -4])
    with pytest.raises(SolveError, match="fall without bound"):
        anf.eigen(*dirac)


def test_too_few_bound_states_are_counted_and_carried():
    with pytest.raises(SolveError, match="only 2 bound states") as caught:
        anf.eigen("-y'' - 6/cosh(x)^2*y = lam*y", LINE, DECAYS, count=5)
    assert caught.value.spectrum.values == pytest.approx([-4, -1])


@pytest.mark.parametrize(
    ("equation", "conditions", "kind", "cause"),
    [
        ("-y'' + y' = lam*y", "y(0) = y(1); y'(0) = y'(1)", SolveError, r"39.478. ± 6.283"),
        ("y'' + (lam^2 + 50)*y = 0", ENDS, SolveError, "complex"),
        ("-y'' = lam*y + y^3", ENDS, ProblemError, "linear in the unknowns"),
        ("-y'' = lam*y + 1", ENDS, ProblemError, "hold for zero"),
        ("-y'' = (lam + lam^2)*y", ENDS, ProblemError, r"linear in lam or in lam\^2"),
        ("-y'' = lam*y", ENDS + "; y'(0) = 1", ProblemError, "3 given, 2 needed"),
        ("-y'' = y", ENDS, ProblemError, "'lam' appears nowhere"),
        ("-y'' = lam*y", "y(0) = y'(0) = 0", SolveError, "eigenvalues"),
    ],
)
def test_a_refusal_names_its_cause(equation, conditions, kind, cause):
    with pytest.raises(kind, match=cause):
        anf.eigen(equation, (0, 1), conditions, count=3)


def test_the_command_saves_values_functions_and_a_plot(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = ["-y'' = E*y", "--domain", "0", "pi", "-c", "y(0) = y(pi) = 0", "--eigenvalue", "E"]
    assert main(["eigen", *words, "--count", "3", "-o", "E.csv", "--solutions", "y", "--plot"]) == 0
    assert pd.read_csv("E.csv").E.tolist() == pytest.approx([1, 4, 9])
    assert anf.load("y/1.json")["y"](np.pi / 4) == pytest.approx((2 / np.pi) ** 0.5)
    assert (tmp_path / "eigen.png").exists() and "±" in capsys.readouterr().out


def test_the_plot_stacks_each_eigenfunction_at_its_level(tmp_path):
    spectrum = anf.eigen("-y'' = lam*y", (0, "pi"), "y(0) = y(pi) = 0", count=3)
    curves = spectrum.plot(tmp_path / "modes.png").axes[0].lines[1::2]
    assert [curve.get_ydata()[0] for curve in curves] == pytest.approx([1, 4, 9])


@pytest.mark.parametrize("drift", [40, 100, 500])
def test_a_strong_drift_is_divided_out(drift):
    spectrum = anf.eigen(f"-y'' + {drift}*y' = lam*y", (0, 1), ENDS, count=3)
    waves, x = np.pi * (N[:3] + 1), np.linspace(0, 1, 2001)
    assert (np.abs(spectrum.values - drift**2 / 4 - waves**2) <= spectrum.error_estimates).all()
    for k, solution in zip(waves, spectrum, strict=True):
        square = -np.expm1(-drift) * 2 * k**2 / (drift * (drift**2 + 4 * k**2))
        mode = np.exp(drift * (x - 1) / 2) * np.sin(k * (1 - x)) / square**0.5
        y = solution["y"]
        assert min(np.abs(y(x) - mode).max(), np.abs(y(x) + mode).max()) <= y.error_estimate


def test_real_values_that_round_off_scatters_are_not_called_complex():
    with pytest.raises(SolveError, match="ill-conditioned"):
        anf.eigen("-y'' + 5000*y' = lam*y", (0, 1), ENDS)


def test_a_square_root_at_an_end_other_than_zero_shows_in_the_estimate():
    problem = ("-((1 - x^2)*y')' + y/(1 - x^2) = lam*y", (-1, 1), "y(-1) = y(1) = 0")
    spectrum = anf.eigen(*problem, count=2)
    assert (np.abs(spectrum.values - [2, 6]) <= spectrum.error_estimates).all()
    assert spectrum.error_estimates.max() < 1e-8
    x = 1 - np.geomspace(1e-16, 2, 400)
    errors = np.abs(spectrum[0]["y"](x) - np.sqrt(0.75 * (1 - x) * (1 + x)))
    assert errors.max() <= spectrum[0]["y"].error_estimate < 1e-6
    assert errors[x < 1 - 1e-9].max() < 1e-8
