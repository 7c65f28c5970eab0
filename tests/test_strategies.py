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
    "limited Newton": ("y'' = y^2 - 1 - x", (0, 1), ["y'(0) = 0", "y'(1) = 0"], {}),
    "Newton from zero": (*awkward.generate("rational_kinetics", 10004).arguments, {}),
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
