"""No wrong answer as a success, and no false refusal: poles, roots, and the truth of messages."""

import re

import mpmath
import numpy as np
import pytest
import torch
from scipy import special

import anf
from anf.solving.solve import solve_problem
from scripts.benchmarks import awkward

PELLET = ((0, 1), "y'(0) = 0; y(1) = 1")
ACROSS = ((0, 1), "y(0) = 1; y(1) = -1.5")


def place(error):
    return float(re.search(r"x = (-?[\d.]+\d)", str(error.value))[1])


def by_code(residual, order, domain, conditions, **keywords):
    problem = anf.define_problem(residual, domain, conditions, orders={"y": order})
    return solve_problem(problem, **keywords)["y"]


@pytest.mark.parametrize("family", awkward.FAMILIES)
def test_awkward_families_are_solved_unless_they_have_no_solution(family):
    for seed in range(2 if family == "no_solution" else 4):
        problem = awkward.generate(family, seed)
        if problem.reference is None:
            with pytest.raises(anf.SolveError):
                anf.solve(*problem.arguments)
        else:
            assert awkward.judge(problem, anf.solve(*problem.arguments), 1e-8) == "solved", seed


@pytest.mark.parametrize(
    ("equation", "keywords"),
    [
        ("y'' = 10*y/(y + 0.1)", {}),
        ("y'' = 10*y/(y + 0.1)", {"tol": 1e-3}),
        ("y'' = 10*y/(y + 0.1)", {"guess": 1}),
        ("(y + 0.1)*y'' = 10*y", {}),
        ("y'' = 10*y*(y + 0.1)/(0.1 + y)^2", {}),
    ],
)
def test_saturating_kinetics_stay_on_the_side_of_their_conditions(equation, keywords):
    y = anf.solve(equation, *PELLET, **keywords)["y"]
    assert y(0) == pytest.approx(7.2592933e-4, abs=1e-11 + y.error_estimate)


@pytest.mark.parametrize("equation", ["y'' = -0.1/y", "y*y'' = -0.1", "y'' = 1e-6/(x - 0.5)"])
def test_a_curve_through_a_pole_is_refused_at_a_tolerance_that_hides_the_pole(equation):
    with pytest.raises(anf.SolveError, match="crosses a pole") as caught:
        anf.solve(equation, *ACROSS, tol=1e-3, max_pieces=60)
    assert 0.35 < place(caught) < 0.55
    assert caught.value.solution["y"].error_estimate == np.inf


def test_code_passes_the_same_gate():
    with pytest.raises(anf.SolveError, match="crosses a pole"):
        by_code(lambda x, y: y[2] + 1e-5 / y[0], 2, *ACROSS, tol=1e-3, max_pieces=20)
    with pytest.raises(anf.SolveError, match=r"stop being defined at x = 1\b"):
        by_code(lambda x, y: y[1] - (1 - x) ** 2.5, 1, (0, 1.00001), "y(0) = 0", tol=1e-4)


@pytest.mark.parametrize(
    ("term", "smooth"),
    [
        ("sin(y)/y", lambda y: torch.sinc(y / np.pi)),
        ("(y^2 - 0.01)/(y - 0.1)", lambda y: y + 0.1),
        ("y^2/(1 - cos(y))", lambda y: 2 / torch.sinc(y / 2 / np.pi) ** 2),
    ],
)
def test_a_removable_singularity_may_be_crossed(term, smooth):
    expected = by_code(lambda x, y: y[2] - smooth(y[0]), 2, *ACROSS)
    assert anf.solve(f"y'' = {term}", *ACROSS)["y"](0.7) == pytest.approx(expected(0.7), abs=1e-8)


def test_a_regular_singular_point_may_lie_inside():
    conditions = "y(-1) = -besselj(1, 1); y(2) = besselj(1, 2)"
    y = anf.solve("y'' + y'/x + (1 - 1/x^2)*y = 0", (-1, 2), conditions)["y"]
    assert y(0.5) == pytest.approx(special.j1(0.5))


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize(
    ("equation", "end", "conditions", "where"),
    [
        ("y'' + 2*y'/x + y^1.5 = 0", 3.6539, "y(0) = 1; y'(0) = 0", 3.653753736),
        ("y' = sqrt(1 - x)", 1 + 1e-7, "y(0) = 0", 1),
        ("y' = 1 + y^2", 2, "y(0) = 0", np.pi / 2),
        ("y'' + 0.3*sign(y') + y = 0", 20, "y(0) = 2; y'(0) = 0", 3 * np.pi),
    ],
)
def test_the_end_of_a_solution_is_placed_at_any_tolerance(equation, end, conditions, where, tol):
    with pytest.raises(anf.SolveError) as caught:
        anf.solve(equation, (0, end), conditions, tol=tol)
    assert float(re.search(r"x = ([\d.]*\d)", str(caught.value))[1]) == pytest.approx(where, 1e-7)
    anf.solve(equation, (0, 0.999 * where), conditions, tol=tol)


@pytest.mark.parametrize("w", [1e4, 1e6])
def test_a_narrow_source_or_pulse_in_code_is_seen(w):
    sources = {
        np.pi**0.5: lambda x: w * torch.exp(-((w * (x - 0.4137)) ** 2)),
        20: lambda x: w * (abs(x - 0.4137) < 10 / w).double(),
    }
    for total, source in sources.items():
        y = by_code(lambda x, y, source=source: y[1] - 1 - source(x), 1, (0, 1), "y(0) = 0")
        assert abs(y(1) - 1 - total) <= y.error_estimate < 1e-6


@pytest.mark.parametrize("inverse", [33, 35, 37, 42, 44])
def test_the_estimate_covers_amplified_round_off(inverse):
    y = anf.solve(
        "eps*y'' - x*y' + y = 0",
        (-1, 1),
        "y(-1) = 1; y(1) = 2",
        constants={"eps": 1 / inverse},
        tol=1e-7,
    )["y"]
    x = np.linspace(-1, 1, 21)
    with mpmath.workdps(40):
        even = [mpmath.hyp1f1(-0.5, 0.5, mpmath.mpf(t) ** 2 / 2 / (1 / inverse)) for t in x]
        truth = x / 2 + 1.5 * np.array([float(value / even[-1]) for value in even])
    assert np.abs(y(x) - truth).max() <= y.error_estimate


@pytest.mark.parametrize("tol", [1e-5, 1e-7])
def test_a_double_root_is_refused(tol):
    conditions = "y(0) = 0; S(0) = S(pi) = 0; y'(0) = 1"
    with pytest.raises(anf.SolveError, match="ill-conditioned"):
        anf.solve(["y'' = k*y", "S' = y"], (0, "pi"), conditions, parameters={"k": -4}, tol=tol)


@pytest.mark.parametrize(
    ("normalisation", "start", "nearest"),
    [("y'(-7) = 1", 1.1, 1), ("y'(-7) = 1", 3.9, 3), ("y(0) = 1", 3.2, 5), ("y'(7)^2 = 1", 6.1, 7)],
)
def test_the_eigenvalue_is_the_nearest_however_its_mode_is_normalised(
    normalisation, start, nearest
):
    conditions = ["y(-7) = y(7) = 0", normalisation]
    solution = anf.solve("-y'' + x^2*y = k*y", (-7, 7), conditions, parameters={"k": start})
    assert solution.parameters["k"] == pytest.approx(nearest, abs=1e-9)


def test_the_eigenvalue_is_the_nearest_in_the_parameter_as_it_is_written():
    conditions = "y(0) = y(1) = 0; y'(0) = 1"
    for start, nearest in ((0.5, np.pi), (4.69, np.pi), (4.73, 2 * np.pi)):
        solution = anf.solve("y'' + k^2*y = 0", (0, 1), conditions, parameters={"k": start})
        assert solution.parameters["k"] == pytest.approx(nearest)


def test_a_tiny_normalisation_is_not_the_zero_solution():
    conditions, keywords = "y(0) = y(1) = 0; y'(0) = 1e-14", {"guess": "sin(pi*x)"}
    solution = anf.solve("y'' + k*y = 0", (0, 1), conditions, parameters={"k": 9}, **keywords)
    assert solution.parameters["k"] == pytest.approx(np.pi**2)


def test_a_slow_tail_does_not_push_the_other_end_into_overflow():
    equation, ends = "-y'' + (9*exp(-2*x) - 18*exp(-x))*y = k*y", ("-inf", "inf")
    solution = anf.solve(equation, ends, "y(-inf) = y(inf) = 0; y(0) = 1", parameters={"k": -0.3})
    assert solution.parameters["k"] == pytest.approx(-0.25, abs=1e-8)


def test_a_continuous_law_does_not_stick_to_its_switches():
    diode = "1e4*min(y, 0) + 60*min(max(y, 0), 0.01) + 0.01*max(y - 0.01, 0)"
    y = anf.solve(f"1e-9*y' + {diode} + 100*y = 14*sin(x)", (0, 7), "y(0) = 0")["y"]
    assert y([np.pi / 2, 1.5 * np.pi]) == pytest.approx([13.4001 / 100.01, -14 / 10100], abs=1e-9)


@pytest.mark.parametrize(
    ("equations", "domain", "conditions", "cause"),
    [
        (["u' = 0", "v' = 0"], (0, 1), "u(0) = 0; u(1) = 1", "has no solution"),
        (["u' = 0", "v' = 0"], (0, 1), "u(0) = 1; u(1) = 1", "not unique"),
        (["u' = 0", "v' = v"], (0, 1), "u(0) = 0; u(1) = 3", "has no solution"),
        (["u' = 1", "v' = v"], (0, 1), "u(0) = 0; u(1) = 1", "not unique"),
        ("y' = 1e50/y", (1, 2), "y(1) = 1e6", "too fast.*start at 0"),
        ("y'' = exp(y)", (0, 1), "y'(0) = y'(1) = 0", "no solution"),
        ("y' = 0.5 - (1 + 1e5*(y - 1))*step(y - 1)", (0, 3), "y(0) = 0", "x = 2 .* sticks"),
        ("y' = i*y", (0, 1), "y(0) = 1", "complex numbers"),
        ("y' = sqrt(-1)*y", (0, 1), "y(0) = 1", "complex numbers"),
        ("y' = -y(x - 1)", (0, 1), "y(0) = 1", "delay equations"),
        (["u' = z", "u^2 + z = 1"], (0, 1), "u(0) = 1", "differential-algebraic"),
        (["u' + v' = 1", "u = v^2"], (0, 1), "u(0) = 1; v(0) = 0", "differential-algebraic"),
        ("(k*y)' = x", (1, 2), "y(1) = 0", "unknown name 'k'"),
    ],
)
def test_a_refusal_names_its_true_cause(equations, domain, conditions, cause):
    with pytest.raises((anf.SolveError, anf.ProblemError), match=cause):
        anf.solve(equations, domain, conditions)


@pytest.mark.parametrize("value", [1j, np.complex64(1 + 1j), np.array(2j), torch.tensor(1 + 1j)])
def test_a_complex_constant_is_refused(value):
    with pytest.raises(anf.ProblemError, match="complex numbers"):
        anf.solve("y' = k*y", (0, 1), "y(0) = 1", constants={"k": value})


def test_follow_takes_either_spelling_of_a_constant_and_refuses_one_that_does_nothing():
    problem = ("y' = m*y", (0, 1), "y(0) = 1")
    constants = {"λ": 5, "m": "2*λ", "idle": 1, "unread": "2*idle"}
    branch = anf.follow(*problem, constant="lam", values=[0, 1], constants=constants)
    assert [each["y"](1) for each in branch] == pytest.approx([1, np.e**2])
    for name in ("lamb", "idle"):
        with pytest.raises(anf.ProblemError, match=f"does not depend on the constant '{name}'"):
            anf.follow(*problem, constant=name, values=[0, 1], constants=constants)


def test_a_narrow_source_in_code_is_seen_where_only_the_solution_defines_it():
    def residual(x, y):
        return y[1] - torch.sqrt(y[0] - 273) * (1 + 1e5 * torch.exp(-((1e5 * (x - 0.6283)) ** 2)))

    y = by_code(residual, 1, (0, 1), "y(0) = 274")
    assert y(1) == pytest.approx(273 + (1.5 + np.pi**0.5 / 2) ** 2, abs=y.error_estimate)


def test_code_may_have_a_singular_end():
    sphere = by_code(lambda x, y: y[2] + 2 * y[1] / x - 9 * y[0], 2, *PELLET)
    assert sphere(0) == pytest.approx(3 / np.sinh(3))
    y = by_code(lambda x, y: y[1] - (1 - torch.cos(x)) / x**2, 1, (0, 2), "y(0) = 0")
    assert y(2) == pytest.approx(special.sici(2)[0] - (1 - np.cos(2)) / 2)


def test_a_radicand_may_touch_zero():
    y = anf.solve("y' = sqrt(x^2 - 0.6*x + 0.09)", (0, 1), "y(0) = 0")["y"]
    assert y(1) == pytest.approx(0.29)


@pytest.mark.parametrize(("half", "tol"), [(1e-6, 1e-4), (1e-9, 1e-8), (1e-11, 1e-3)])
def test_a_march_does_not_step_over_a_weak_pole(half, tol):
    y = anf.solve(f"y' = -y/(y + {half})", (0, 2), "y(0) = 1", tol=tol)["y"]
    x = y.sample_points()
    truth = half * special.wrightomega((1 - x) / half - np.log(half))
    assert np.abs(y(x) - truth).max() <= y.error_estimate + 1e-15


def test_the_advice_for_a_dead_core_works():
    with pytest.raises(anf.SolveError, match="dead core") as caught:
        anf.solve("y'' = 48*y^0.5", *PELLET)
    rounded = re.search(r"as with (.*) for y", str(caught.value))[1]
    assert anf.solve(f"y'' = 48*{rounded}", *PELLET)["y"](0.75) == pytest.approx(0.5**4, abs=1e-5)


def test_an_eigenvalue_is_the_nearest_under_a_guess_or_an_integral_too():
    conditions, keywords = "y(-7) = y(7) = 0; y'(-7) = 1", {"guess": "exp(-x^2/2)"}
    guessed = anf.solve(
        "-y'' + x^2*y = k*y", (-7, 7), conditions, parameters={"k": 1.1}, **keywords
    )
    conditions = "y(0) = y(1) = S(0) = 0; S(1) = 1"
    summed = anf.solve(["y'' + k*y = 0", "S' = y^2"], (0, 1), conditions, parameters={"k": 40})
    assert [guessed.parameters["k"], summed.parameters["k"]] == pytest.approx([1, 4 * np.pi**2])


@pytest.mark.parametrize("tol", [1e-2, 1e-6, 1e-10])
def test_a_double_pole_is_named_whatever_tol_is(tol):
    with pytest.raises(anf.SolveError, match=r"pole of the equations near x = 1\.3,"):
        anf.solve("y'' = 1/(x - 1.3)^2", (0, 3), "y(0) = y(3) = 0", tol=tol)


def test_no_eigenvalue_is_named_where_there_is_none():
    conditions = "y(0) = y'(0) = 0; y(1) = 1"
    with pytest.raises(anf.SolveError, match="no solution") as refusal:
        anf.solve("y'' + lam*y = 0", (0, 1), conditions, parameters={"lam": 3})
    assert "nearest eigenvalue" not in str(refusal.value)
