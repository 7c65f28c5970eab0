"""Each strategy is needed by some problem, and a solution tells which one found it."""

import logging

import numpy as np
import pytest

import anf
from anf.numerics.newton import Newton, vector_root
from anf.solving.boundary.strategies import STRATEGIES
from scripts.benchmarks import awkward

ZERO_ENDS = ["y(0) = 0", "y(1) = 0"]
NEEDS = {
    "linear solve": ("y'' + y = 1", (0, 1), ZERO_ENDS, {}),
    "nearest eigenfunction": (
        "y'' + k*y = 0", (0, 1), [*ZERO_ENDS, "y'(0) = 1"], {"parameters": {"k": 50}}),
    "fenced guess": ("y'' = 10*y/(y + 0.1)", (0, 1), ["y'(0) = 0", "y(1) = 1"], {"guess": "1"}),
    "careful Newton": ("y'' + exp(y) = 0", (0, 1), ZERO_ENDS, {"guess": "4*sin(pi*x)"}),
    "held parameter": (
        "y'' + k*sin(y) = 0", (0, 1), [*ZERO_ENDS, "y'(0) = 2"], {"parameters": {"k": 170}}),
    "fenced Newton": ("y'' = 10*y/(y + 0.1)", (0, 1), ["y'(0) = 0", "y(1) = 1"], {}),
    "damped Newton": ("y'' + exp(y) = 0", (0, 1), ZERO_ENDS, {}),
    "continuation": ("y'' + sin(y) = 0", (0, 10), ["y(0) = 2", "y(10) = 2"], {"guess": "x"}),
    "creeping fences": ("y'' = 800*y/(0.001 + y)^2", (0, 1), ["y'(0) = 0", "y(1) = 1"], {}),
    "limited Newton": ("y'' = y^2 - 1 - x", (0, 1), ["y'(0) = 0", "y'(1) = 0"], {}),
    "shooting": (*awkward.generate("many_solutions", 0).arguments, {}),
    "marching": ("y' = -y^2", (0, 1), ["y(0) = 1"], {}),
}  # fmt: skip


@pytest.mark.parametrize("name", [*(strategy.name for strategy in STRATEGIES), "marching"])
def test_each_strategy_solves_a_problem_that_the_earlier_ones_do_not(name):
    *arguments, keywords = NEEDS[name]
    solution = anf.solve(*arguments, **keywords)
    assert solution.stats["strategy"] == name
    assert solution.stats["pieces"] == len(solution["y"].form.panels()) - 1
    assert solution.stats["newton_steps"] > 0 and solution.stats["seconds"] > 0


def test_a_nonlinear_eigenvalue_is_the_one_nearest_its_start():
    *arguments, keywords = NEEDS["held parameter"]
    assert anf.solve(*arguments, **keywords).parameters["k"] == pytest.approx(16 * np.pi**2, 0.01)


def test_a_moving_switch_costs_few_newton_steps():
    solution = anf.solve("y'' = 8*step(y)", (0, 1), ["y(0) = -1", "y(1) = 2"])
    assert solution.stats["newton_steps"] < 30


def test_continuation_goes_round_the_folds_of_an_igniting_reactor():
    equations = ["c''/5 - c' = 0.15*c*exp(T)", "T''/5 - T' = 2*T - 1.8*c*exp(T)"]
    conditions = ["c'(0) = 5*(c(0) - 1)", "T'(0) = 5*T(0)", "c'(1) = T'(1) = 0"]
    solution = anf.solve(equations, (0, 1), conditions)
    c, heat = solution["c"], solution["T"]
    # The heat of what has reacted leaves with the flow or through the wall.
    assert c(1) < 0.01 and 12 * (1 - c(1)) == pytest.approx(heat(1) + 2 * heat.integral())


@pytest.mark.parametrize(("rate", "half"), [(118, 0.005), (864, 0.0013), (5, 0.002)])
def test_a_strongly_self_inhibiting_reaction_ignites(rate, half):
    y = anf.solve(f"y'' = {rate}*y/({half} + y)^2", (0, 1), "y'(0) = 0; y(1) = 1")["y"]
    # The first integral, from a core in which nothing is left.
    work = rate * (np.log(1 + 1 / half) - 1 / (1 + half))
    assert y(1, 1) ** 2 / 2 == pytest.approx(work, rel=1e-7)


def test_initial_values_inside_are_marched_both_ways():
    y = anf.solve("y'' + sin(y) = 0", (-100, 100), ["y(0) = 3", "y'(0) = 0"])["y"]
    assert y(90, 1) ** 2 / 2 - np.cos(y(90)) == pytest.approx(-np.cos(3), abs=1e-6)


def test_the_conditions_and_not_the_start_tell_the_side_of_a_pole():
    y = anf.solve("y'' = 5*y/(y + 0.1)", (0, 3), ["y(1) = 1", "y'(0) = 2"])["y"]
    assert y(y.sample_points()).min() > -0.1


def test_a_slope_may_pass_through_a_zero_of_its_own_leading_coefficient():
    y = anf.solve("abs(y')*y'' = 1", (0, 1), ["y(0) = 0", "y'(0) = -1"], tol=1e-4)["y"]
    assert abs(y(1)) <= y.error_estimate


def test_a_wide_guess_sets_the_reach_towards_infinity():
    conditions = ["y'(0) = 0", "y(inf) = 0"]
    solution = anf.solve("y'' = 1e-6*(y - y^3)", (0, "inf"), conditions, guess="1.3/cosh(x/1000)")
    assert solution["y"](0) == pytest.approx(2**0.5)


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "keywords", "cause"),
    [
        ("y' = 1 + 1e-14/(y - 0.4137)^2", (0, 1), "y(0) = 0", {}, "crosses a pole"),
        ("0.03*y'' + y*y' = 0", (-1, 1), "y(-1) = -1; y(1) = 1", {"tol": 1e-4}, "ill-conditioned"),
        ("y' = 1e-9*(y - 1)*(2 - y)", (0, "inf"), "y(0) = 1 + 1e-10", {}, "towards infinity"),
        ("y'' + k*y + y^3 = 0", (0, 1), [*ZERO_ENDS, "y'(0) = y(0.5)"],
         {"parameters": {"k": 5}, "guess": "0.01*sin(pi*x)"}, "Only the zero solution"),
    ],
)  # fmt: skip
def test_rare_causes_are_named(equation, domain, conditions, keywords, cause):
    with pytest.raises(anf.SolveError, match=cause):
        anf.solve(equation, domain, conditions, **keywords)


def test_the_debug_log_tells_what_was_tried_and_why_it_failed(caplog):
    *arguments, keywords = NEEDS["continuation"]
    with caplog.at_level(logging.DEBUG, "anf"):
        anf.solve(*arguments, **keywords)
    story = [line.partition(":")[0] for line in caplog.messages if not line.startswith(" ")]
    assert story[1:3] == ["trying careful Newton", "careful Newton failed"]
    assert story[-2:] == ["trying continuation", "solved"]


def test_the_driver_converges_from_afar_only_with_damping():
    class Halving(Newton):
        def step(self, x):
            return -np.arctan(x) * (1 + x**2)

        def is_last(self, x, step):
            return abs(step) < 1e-12

        def dampings(self, x, step):
            return 0.5 ** np.arange(20)

        def trial(self, x, step, damping):
            return x + damping * step if abs(x + damping * step) < abs(x) else None

    method = Halving()
    x, step = method.run(10.0, 20)
    assert abs(x + step) < 1e-30 and method.refusals > 0
    assert not vector_root(method.step, np.array([10.0]), 1e-12, 5)[1]
    root, converged = vector_root(lambda x: (2 - x**2) / (2 * x), np.ones(1), 1e-9, 20)
    assert converged and root[0] == pytest.approx(2**0.5, rel=1e-15)
