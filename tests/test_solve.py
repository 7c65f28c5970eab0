import io
import sys

import numpy as np
import pytest
from scipy import special
from scipy.integrate import solve_bvp, solve_ivp

import anf
import anf.progress
from anf.problems.formulas import define_formulas
from anf.problems.language.scope import Scope
from anf.solving.solve import solve_problem
from anf.study.case import Case
from anf.study.metrics import condition_error
from anf.study.published import CASES
from scripts.benchmarks.generated import HAS_LONG_DOUBLE, KINDS, generate, judge

INF = (0, "inf")

# name: (equations, domain, conditions separated by ';', the first unknown, keywords)
# fmt: off
CLOSED_FORMS = {
    "convection layer": ("1e-6*y'' - y' = -1", (0, 1), "y(0) = y(1) = 0", "x - exp((x - 1)/1e-6)"),
    "layer in a system": (["y' = v", "1e-6*v' = -v"], (0, 1), "y(0) = 0; y(1) = 1",
                          "1 - exp(-1e6*x)"),
    "fourth-order layers": ("1e-12*y'''' - y'' = 1", (0, 1), "y(0) = y(1) = 0; y'(0) = y'(1) = 0",
                            "x*(1 - x)/2 + 5e-7*(exp(-1e6*x) + exp(1e6*(x - 1)) - 1)"),
    "nonlinear corner": ("1e-5*y'' + y'^2 = 1", (0, 1), "y(0) = 0.7; y(1) = 0.3",
                         "abs(x - 0.7) + 1e-5*log1p(exp(-2e5*abs(x - 0.7)))"),
    "fast waves": ("y'' + 1e6*y = 0", (0, 1), "y(0) = 0; y(1) = 1", "sin(1000*x)/sin(1000)"),
    "near a resonance": ("y'' + y = 0", (0, 3.1415), "y(0) = 0; y(3.1415) = 1",
                         "sin(x)/sin(3.1415)"),
    "dip and rise": ("y' = 2*(x - 10)*y", (0, 20), "y(0) = 1", "exp(x*(x - 20))"),
    "backwards": ("y' = y^2", (-5, 0), "y(0) = 1", "1/(1 - x)"),
    "far from zero": ("y'' + y = 0", (1e6, 1e6 + 9), "y(1e6) = 0; y'(1e6) = 1", "sin(x - 1e6)"),
    "unlike scales": (["y' = 1e-15*v", "v' = -1e15*y"], (0, 2), "y(0) = 0; v(2) = 1e5*cos(2)",
                      "1e-10*sin(x)"),
    "an unknown that is zero": (["y'' = v - y", "v'' = y - sin(x)"], (0, 1),
                                "y(0) = 0; y(1) = sin(1); v(0) = v(1) = 0", "sin(x)"),
    "all zero": ("y'' = y + y^3", (0, 1), "y(0) = y(1) = 0", "0", {"guess": "x*(1 - x)"}),
    "square root": ("y' = 1/(2*sqrt(x))", (0, 1), "y(0) = 0", "sqrt(x)"),
    "Bessel of order 2": ("x^2*y'' + x*y' + (x^2 - 4)*y = 0", (0, 9), "y(0) = 0; y(9) = 1",
                          "besselj(2, x)/besselj(2, 9)"),
    "Lane-Emden": ("y'' + 2/x*y' + y^5 = 0", (0, 9), "y(0) = 1; y'(0) = 0", "(1 + x^2/3)^-0.5"),
    "implicit": ("y' + exp(y') = x + exp(x)", (0, 3), "y(0) = 1", "1 + x^2/2"),
    "one of two slopes": ("y'^2 = y", (0, 1), "y(0) = 1", "(1 - x/2)^2", {"guess": "1 - x"}),
    "undefined at zero": ("y*y'' = 1 + y'^2", (-0.5, 0.5), "y(-0.5) = y(0.5) = cosh(0.5)",
                          "cosh(x)"),
    "radiating end": ("y'' = 0", (0, 1), "y(0) = 2; y'(1) = -y(1)^4", "2 - x"),
    "eigenvalue zero": ("y'' + k*y = 0", (0, 1), "y'(0) = y'(1) = 0; y(0) = 1", "1",
                        {"parameters": {"k": 0.5}}),
    "pulse between samples": ("y' = 2^20*step(2^-40 - (x - 0.3125)^2)", (0, 0.9), "y(0) = 0",
                              "1 + 2^20*max(min(x - 0.3125, 2^-20), -2^-20)"),
    "source of width 1e-7": ("y' = 1e7*exp(-(1e7*(x - 0.4137))^2)", (0, 1), "y(0) = 0",
                             "sqrt(pi)/2*(1 + erf(1e7*(x - 0.4137)))"),
    "narrow in the solution": (["y' = 1e4*exp(-(1e4*(t - 0.41))^2)", "t' = 1"], (0, 1),
                               "y(0) = t(0) = 0", "sqrt(pi)/2*(1 + erf(1e4*(x - 0.41)))"),
    "switch in the solution": ("y' = 1 + step(y - 0.5)", (0, 1), "y(0) = 0",
                               "x + max(x - 0.5, 0)"),
    "kink in the solution": ("y'' + abs(y) = 0", (0, 4), "y(0) = 0; y(4) = -sinh(4 - pi)",
                             "sin(min(x, pi)) - sinh(max(x - pi, 0))", {"guess": "sin(x)"}),
    "algebraic decay": ("y'' = 2*y^3", INF, "y(0) = 1; y(inf) = 0", "1/(1 + x)"),
    "slow decay": ("y'' = 1e-10*y", INF, "y(0) = 1; y(inf) = 0", "exp(-1e-5*x)"),
    "decay to the left": ("y'' = y", ("-inf", 0), "y(0) = 1; y(-inf) = 0", "exp(x)"),
    "initial values, for ever": ("y' = y*(1 - y)", INF, "y(0) = 0.01", "1/(1 + 99*exp(-x))"),
    "a source far away": ("y' = exp(-(x - 500)^2)", INF, "y(0) = 0",
                          "sqrt(pi)/2*(1 + erf(x - 500))"),
    "soliton": ("y'' = y - 2*y^3", INF, "y'(0) = y(inf) = 0", "sech(x)",
                {"guess": "1.2*exp(-x^2/2)"}),
    "bound state": ("y'' + (E - x^2)*y = 0", ("-inf", "inf"), "y(-inf) = y(inf) = 0; y(0) = 1",
                    "exp(-x^2/2)", {"parameters": {"E": 1.3}, "guess": "exp(-x^2)"}),
    "pulses at the crests": ("y' = step(sin(x) - 0.99999)", (0, 80), "y(0) = 0",
                             " + ".join(f"max(min(x - {2 * k + 0.5}*pi, acos(0.99999)), "
                                        "-acos(0.99999))" for k in range(13))
                             + " + 13*acos(0.99999)"),
    "jump in a boundary problem": ("y'' = 8*step(y)", (0, 1), "y(0) = -1; y(1) = 2",
                                   "2*x - 1 + 4*max(x - 0.5, 0)^2"),
    "initial values inside": ("y' = y*(1 - y)", (-60, 60), "y(0) = 0.5", "1/(1 + exp(-x))"),
    "decay under a power": ("y' = -y - y^1.5", (0, 100), "y(0) = 1", "(2*exp(x/2) - 1)^-2"),
    "slow start, for ever": ("y' = 0.01*y*(1 - y)", INF, "y(0) = 1e-9",
                             "1/(1 + (1e9 - 1)*exp(-x/100))"),
    "a source on a clock": (["y' = exp(-(t - 300)^2)", "t' = 1"], INF, "y(0) = t(0) = 0",
                            "sqrt(pi)/2*(1 + erf(x - 300))"),
    "nearest level": ("y'' + (2/x + E)*y = 0", INF, "y(0) = y(inf) = 0; y'(0) = 1",
                      "x*(1 - 2*x/3 + 2*x^2/27)*exp(-x/3)", {"parameters": {"E": -0.11}}),
    "one equation a line": ("y' = v\nv' = y", (0, 1), "y(0) = 0\nv(0) = 1", "sinh(x)"),
    "prime on a bracket": ("(x*y)' = x", (1, 2), "y(1) = 0", "(x - 1/x)/2"),
    "drained past empty": ("y' = -sqrt(y)", (0, 3), "y(0) = 1", "max(1 - x/2, 0)^2"),
    "small under a root": ("y' = exp(-x) - 2*exp(-2*x) - sqrt(y)", (0, 25), "y(0) = 1",
                           "exp(-2*x)"),
    "fast start": ("y' = -1e-7*exp(y/0.026)", (0, 1), "y(0) = 4",
                   "-0.026*log(exp(-4/0.026) + 1e-7*x/0.026)"),
    "fast source at zero": ("y' = 1e40*exp(-1e40*x)", (0, 1), "y(0) = 0", "1 - exp(-1e40*x)"),
    "compact form": ("y'' = y*y' + y^3", (0, 9.5), "y(0) = 0.1; y(9.5) = 2", "1/(10 - x)",
                     {"form": "augmented", "size": 90}),
}

# name: (equations, domain, conditions, the cause)
UNSOLVABLE = {
    "past a fold": ("y'' + 5*exp(y) = 0", (0, 1), "y(0) = y(1) = 0", "no solution"),
    "blow-up": ("y' = 1 + y^2", (0, 2), "y(0) = 0", "blows up near x = 1.57079"),
    "overflow": ("y' = y", (0, 1000), "y(0) = 1", "blows up"),
    "pole": ("y' = 1/(x - 0.5)", (0, 1), "y(0) = 0", "near x = 0.5"),
    "vertical tangent": ("y' = -1/y", (0, 2), "y(0) = 1", "past x = 0.5"),
    "resonance": ("y'' + y = 0", (0, "pi"), "y(0) = 0; y(pi) = 1", "no solution.*resonance"),
    "net flux": ("y'' = 1", (0, 1), "y'(0) = y'(1) = 0", "no solution"),
    "free mode": ("y'' + y = 0", (0, "pi"), "y(0) = 1; y(pi) = -1", "not unique"),
    "free fast mode": ("y'' + (100*pi)^2*y = 0", (0, 1), "y(0) = y(1) = 0", "not unique"),
    "free constant": ("y'' + y'^2 = 0", (0, 1), "y'(0) = 1; y'(1) = 0.5", "not unique"),
    "not Lipschitz": ("y' = sqrt(y)", (0, 1), "y(0) = 0", "not unique"),
    "singular start": ("x*y' = 2*y", (0, 1), "y(0) = 0", "not unique"),
    "two slopes": ("y'^2 = y", (0, 1), "y(0) = 1", "not unique"),
    "slope at a pole": ("y'' + 2*y'/x = y", (0, 1), "y'(0) = 1; y(1) = 1", "singular point"),
    "logarithm": ("y'' + y'/x = 0", (0, 1), "y(0) = 1; y(1) = 0", "singular"),
    "ill-conditioned": ("1e-3*y'' = x*y'", (-1, 1), "y(-1) = 1; y(1) = 2", "ill-conditioned"),
    "sticking": ("y'' + 0.3*sign(y') + y = 0", (0, 20), "y(0) = 2; y'(0) = 0", "9.42477.*sticks"),
    "undefined": ("y'' = sqrt(x - 0.5)", (0, 1), "y(0) = y(1) = 0", "not defined"),
    "too many waves": ("y'' + 1e14*y = 0", (0, 1), "y(0) = 0; y(1) = 1", "limit of 10,000 pieces"),
    "no limit": ("y'' + y'/x = 0", (1, "inf"), "y(1) = 1; y(inf) = 0", "infinity"),
    "wrong limit": ("y'' = y", INF, "y(0) = y(inf) = 1", "infinity"),
    "all decay": ("y'' + 3*y' + 2*y = 0", INF, "y(0) = 1; y(inf) = 0", "not unique"),
    "every limit is flat": ("y'' + y' = 0", INF, "y(0) = 1; y'(inf) = 0", "not unique"),
    "slope under an offset": ("y'' + y'/x = -1", (0, 1), "y'(0) = 1; y(1) = 300", "singular point"),
    "endless creep": ("y' = 1e-10/(1 + x)", INF, "y(0) = 1", "keeps changing"),
    "root of a negative": ("y'' + 2*y'/x + y^1.5 = 0", (0, 5), "y(0) = 1; y'(0) = 0", "x = 3.6537"),
}
# fmt: on

LORENZ = ["x' = 10*(y - x)", "y' = x*(28 - z) - y", "z' = x*y - 8/3*z"]
BRATU = ("y'' + k*exp(y) = 0", (0, 1), "y(0) = y(1) = 0")


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_error_and_estimate_against_a_closed_form(name):
    equations, domain, conditions, exact, *keywords = CLOSED_FORMS[name]
    y = anf.solve(equations, domain, conditions.split(";"), **dict(*keywords))["y"]
    x = y.sample_points()
    x = np.concatenate(
        [x, [end for end in 1e4 * x[[0, -1]] if y.form.interval[0] < end < y.form.interval[1]]]
    )
    truth = define_formulas(exact, "truth", Scope("x", unknowns=["y"]))["y"](x)
    size = np.abs(truth).max()
    # The closed form has round-off of its own.
    assert np.abs(y(x) - truth).max() <= y.error_estimate + 2e-15 * size
    assert y.error_estimate <= 1e-8 * size


@pytest.mark.parametrize("name", UNSOLVABLE)
def test_an_unsolvable_problem_is_refused_with_its_cause(name):
    equations, domain, conditions, cause = UNSOLVABLE[name]
    with pytest.raises(anf.SolveError, match=cause):
        anf.solve(equations, domain, conditions.split(";"))


def test_generated_problems_meet_the_tolerance_and_their_sharp_estimates():
    ratios = []
    for kind in KINDS:
        for seed in range(1000, 1008):
            problem = generate(kind, seed)
            verdict = judge(problem, anf.solve(**problem.arguments))
            assert verdict.error <= 1e-8 and not verdict.understated, (kind, seed)
            ratios += [ratio for ratio, error in verdict.ratios if error > 1e-12]
    assert np.mean(np.array(ratios) <= 10) >= 0.9


@pytest.mark.parametrize("kind", ["two_point", "mixed_system", "periodic", "singular", "stiff"])
@pytest.mark.parametrize("tol", [1e-3, 1e-12])
def test_other_tolerances_are_met(kind, tol):
    for seed in range(3):
        problem = generate(kind, seed)
        verdict = judge(problem, anf.solve(**problem.arguments, tol=tol))
        assert verdict.error <= tol and not verdict.understated


@pytest.mark.parametrize(("name", "conditions"), CASES)
def test_the_papers_problems_reach_round_off(name, conditions):
    case = Case.named(name, conditions)
    # Without long double, the round-off of the residuals hides an error below 1e-11 or so.
    tol, reach = (1e-13, 1e-26) if HAS_LONG_DOUBLE else (1e-11, 1e-23)
    solution, x = solve_problem(case.problem, tol=tol), np.linspace(*case.problem.domain, 1000)
    assert max(np.mean((solution[u](x) - case.exact[u](x)) ** 2) for u in solution) < reach
    assert condition_error(solution, case.problem) < 1e-15


def test_a_relaxation_oscillator_agrees_with_radau():
    y = anf.solve("y'' - 30*(1 - y^2)*y' + y = 0", (0, 60), ["y(0) = 2", "y'(0) = 0"])["y"]
    oracle = solve_ivp(
        lambda _, u: [u[1], 30 * (1 - u[0] ** 2) * u[1] - u[0]],
        (0, 60),
        [2, 0],
        "Radau",
        rtol=1e-11,
        atol=1e-13,
    )
    assert y(oracle.t) == pytest.approx(oracle.y[0], abs=2e-8)


def test_a_nonlinear_layer_agrees_with_solve_bvp():
    y = anf.solve("y'' = 9*sinh(9*y)", (0, 1), ["y(0) = 0", "y(1) = 1"])["y"]
    x = np.linspace(0, 1, 50)
    oracle = solve_bvp(
        lambda _, u: [u[1], 9 * np.sinh(9 * u[0])],
        lambda a, b: [a[0], b[0] - 1],
        x,
        np.zeros((2, 50)),
        tol=1e-8,
        max_nodes=10**5,
    )
    assert y(oracle.x) == pytest.approx(oracle.y[0], abs=1e-8)


def test_dry_friction_loses_the_same_amplitude_each_swing():
    y = anf.solve("y'' + 0.03*sign(y') + y = 0", (0, 20), ["y(0) = 2", "y'(0) = 0"])["y"]
    swings = np.arange(7)
    assert y(np.pi * swings) == pytest.approx((-1) ** swings * (2 - 0.06 * swings), abs=1e-12)


def test_known_constants_of_half_infinite_problems():
    blasius = anf.solve("f''' + f*f''/2 = 0", INF, ["f(0) = f'(0) = 0", "f'(inf) = 1"])["f"]
    assert blasius(0, derivative=2) == pytest.approx(0.332057336215196, abs=1e-10)
    assert blasius(1e6) == pytest.approx(1e6 - 1.7207876575205, abs=1e-7)
    thomas_fermi = anf.solve("y'' = y^1.5/sqrt(x)", INF, ["y(0) = 1", "y(inf) = 0"])["y"]
    assert thomas_fermi(1) == pytest.approx(0.424008052080705, abs=1e-8)


def test_the_nearest_eigenvalue_is_found_without_a_guess():
    conditions = ["y'(0) = y'(pi) = 0", "y(0) = 1"]
    solution = anf.solve(
        "y'' + (a - 10*cos(2*x))*y = 0", (0, "pi"), conditions, parameters={"a": 15}
    )
    assert solution.parameters["a"] == pytest.approx(special.mathieu_a(4, 5), rel=1e-10)


@pytest.mark.parametrize("damping", 0.2 + 1e-12 * np.arange(4))
def test_a_forced_cubic_oscillator_has_its_periodic_orbit_found(damping):
    conditions = ["y(0) = y(2*pi)", "y'(0) = y'(2*pi)"]
    y = anf.solve(f"y'' + {damping}*y' + y^3 = cos(x)", (0, "2*pi"), conditions)["y"]
    oracle = solve_ivp(
        lambda x, u: [u[1], np.cos(x) - damping * u[1] - u[0] ** 3],
        (0, 2 * np.pi),
        [y(0), y(0, 1)],
        "DOP853",
        rtol=1e-12,
        atol=1e-12,
    )
    assert oracle.y[:, -1] == pytest.approx(oracle.y[:, 0], abs=1e-7)


def test_a_layer_that_nothing_holds_in_place_is_refused_at_a_loose_tolerance_too():
    with pytest.raises(anf.SolveError, match="ill-conditioned"):
        anf.solve("1e-4*y'' = y^3 - y", (-1, 1), ["y(-1) = -1", "y(1) = 1"], tol=1e-3)


def test_the_zero_solution_gives_no_eigenvalue():
    conditions = ["y(0) = y(1) = 0", "y'(0) = -y'(1)"]
    with pytest.raises(anf.SolveError, match="not unique"):
        anf.solve("y'' + k*y = 0", (0, 1), conditions, parameters={"k": 9})


def test_an_elastic_contact_keeps_its_energy():
    y = anf.solve("y'' = -max(y, 0)^1.5", (0, 9), ["y(0) = -1", "y'(0) = 1"])["y"]
    assert y(9, derivative=1) == pytest.approx(-1, abs=1e-7)


def test_a_switch_that_the_solution_only_grazes_is_found():
    equations, conditions = ["u'' = -u", "y' = step(u - 0.99999)"], "u(0) = y(0) = 0; u'(0) = 1"
    y = anf.solve(equations, (0, 50), conditions, tol=1e-5)["y"]
    assert y(50) == pytest.approx(16 * np.arccos(0.99999), abs=y.error_estimate)


def test_chaos_is_refused_with_how_far_it_can_be_trusted():
    conditions = ["x(0) = y(0) = z(0) = 1"]
    with pytest.raises(anf.SolveError, match="trusted up to t = ") as caught:
        anf.solve(LORENZ, (0, 60), conditions, variable="t")
    horizon = float(str(caught.value).split("up to t = ")[1].split(". ")[0])
    assert 15 < horizon < 40
    shorter, t = (
        anf.solve(LORENZ, (0, 0.9 * horizon), conditions, variable="t"),
        np.linspace(0, 0.9 * horizon, 500),
    )
    assert caught.value.solution["x"](t) == pytest.approx(shorter["x"](t), abs=4e-7)


def test_past_the_limit_on_pieces_the_best_attempt_is_good_as_far_as_it_goes():
    with pytest.raises(anf.SolveError, match="limit of 20 pieces") as caught:
        anf.solve("y'' + y = 0", (0, 1e4), ["y(0) = 1", "y'(0) = 0"], max_pieces=20)
    best = caught.value.solution
    x = np.linspace(*best.domain, 500)
    assert best.domain[1] > 100
    assert np.abs(best["y"](x) - np.cos(x)).max() <= best["y"].error_estimate < 1e-8


def test_a_compact_form_that_is_too_small_is_refused():
    with pytest.raises(anf.SolveError, match="Raise size") as caught:
        anf.solve("y'' + 400*y = 0", (0, 1), ["y(0) = 1", "y'(0) = 0"], form="augmented", size=12)
    y, x = caught.value.solution["y"], np.linspace(0, 1, 500)
    assert np.abs(y(x) - np.cos(20 * x)).max() <= y.error_estimate


@pytest.mark.parametrize(
    "keywords", [{"tol": 0}, {"tol": "nan"}, {"form": "best"}, {"size": 9}, {"max_pieces": 10**9}]
)
def test_bad_settings_are_problem_errors(keywords):
    with pytest.raises(anf.ProblemError, match=next(iter(keywords))):
        anf.solve("y' = y", (0, 1), "y(0) = 1", **keywords)


def test_breakpoints_and_switches_are_knots():
    y = anf.solve("y' = abs(sin(3*x))", (0, 3), "y(0) = 0", breakpoints=["1/7"])["y"]
    for point in (1 / 7, np.pi / 3, 2 * np.pi / 3):
        assert np.abs(y.form.panels() - point).min() < 1e-15


def test_a_guess_or_an_earlier_solution_picks_the_branch():
    lower = anf.solve(*BRATU, constants={"k": 1})
    upper = anf.solve(*BRATU, constants={"k": 1.1}, guess={"y": "16*x*(1 - x)"})
    again = anf.solve(*BRATU, constants={"k": 1}, guess=upper)
    assert (lower["y"](0.5), again["y"](0.5)) == pytest.approx((0.14053921440, 4.09146724619))


def test_follow_keeps_to_its_branch_and_finds_the_fold(tmp_path):
    with pytest.raises(anf.SolveError, match=r"past k = 3\.513") as caught:
        anf.follow(*BRATU, constant="k", values=[0.01, 1, 3.5, 4], guess="40*x*(1 - x)")
    branch = caught.value.branch
    assert branch.values == [0.01, 1, 3.5]
    assert branch[1]["y"](0.5) == pytest.approx(4.09146724619)
    assert branch.plot(tmp_path / "branch.png").axes[1].get_xlabel() == "k"


def test_follow_carries_parameters_along():
    conditions = ["y'(0) = y'(pi) = 0", "y(0) = 1"]
    branch = anf.follow(
        "y'' + (a - 2*q*cos(2*x))*y = 0",
        (0, "pi"),
        conditions,
        constant="q",
        values=[0, 3, 6],
        parameters={"a": 9},
        guess="cos(3*x)",
    )
    assert [each.parameters["a"] for each in branch] == pytest.approx(
        special.mathieu_a(3, [0, 3, 6])
    )


@pytest.mark.parametrize(
    ("is_terminal", "in_notebook"), [(True, False), (False, True), (False, False)]
)
def test_progress_shows_only_to_a_person(monkeypatch, is_terminal, in_notebook):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(anf.progress, "QUIET_SECONDS", 0)
    if in_notebook:
        monkeypatch.setitem(sys.modules, "ipykernel", sys)
    anf.solve("y' = -y^2", (0, 9), "y(0) = 1")
    assert ("pieces" in stream.getvalue()) == (is_terminal or in_notebook)
