"""Definitions, cases, tables, code, integrals, free ends, `until` and jumps, by closed forms."""

import json
import math

import numpy as np
import pytest
import torch
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline, make_interp_spline
from scipy.optimize import brentq
from scipy.special import ellipk

import anf
from anf import ProblemError, SolveError
from anf.problems.formulas import define_formulas
from anf.problems.language.scope import Scope
from scripts.benchmarks import reliability, rewritten
from tests.conftest import ROOT

ENDS = "y(0) = 0; y(1) = 0"
RAMP = {"x": [0, 1, 3], "y": [0, 2, 0]}
# Equation, domain, conditions, the solution y, further keywords, and the parameters' true values.
CASES = {
    "a definition with a prime in it": (
        "q' = 1", (0, 1), "y(0) = 0; q(1) = 0", "(x - x^2/2)/2", {"definitions": {"q": "-2*y'"}}),
    "definitions of definitions": (
        "y' = -g(y, 2)", (0, 2), "y(0) = f(1)", "1/(1 + 2*x)",
        {"definitions": {"f(y)": "y^2", "g(u, k)": "k*f(u)"}}),
    "the derivative of a definition": (
        "y'' = -V'(y)", (0, "L"), "y(0) = 1; y'(0) = 0", "cos(x)",
        {"definitions": {"V(u)": "u^2/2", "L": "2*pi"}}),
    "a chain of comparisons": (
        "y' = (1 < x <= 2)", (0, 3), "y(0) = 0", "min(max(x - 1, 0), 1)"),
    "nested cases": (
        "y' = if(x < 1, 1, if(x ≥ 2, sqrt(x - 2), 0))", (0, 3), "y(0) = 0",
        "min(x, 1) + max(x - 2, 0)^1.5/1.5"),
    "a case that guards a root": (
        "y' = if(y > 1, 1 + sqrt(y)^2 - y, 1)", (0, 4), "y(0) = -2", "x - 2"),
    "a case that guards a pole": (
        "y' = if(y > 1, 1/y, 1)", (0, 4), "y(0) = -1", "if(x < 2, x - 1, sqrt(2*x - 3))"),
    "a case in a boundary problem": (
        "y'' = if(y > 0, 8 + exp(log(y)) - y, 0)", (0, 1), "y(0) = -1; y(1) = 2",
        "2*x - 1 + 4*max(x - 0.5, 0)^2"),
    "a constant branch that is undefined": (
        "y' = if(k > 0, log(k), 1)", (0, 1), "y(0) = 0", "x", {"constants": {"k": 0}}),
    "a step table": (
        "y' = u(x)", (0, 3), "y(0) = 0", "2*max(x - 1, 0)",
        {"functions": {"u": RAMP | {"interpolation": "step"}}}),
    "a table of a function of x": (
        "y' = u(3 - 2*x)", (0, 1.5), "y(0) = 0", "if(x < 1, x^2, 1.5 - (3 - 2*x)^2/2)",
        {"functions": {"u": RAMP}}),
    "a table of the unknown": (
        "y' = u(y)", (0, 1), "y(0) = exp(-1)", "if(x < 0.5, exp(2*x - 1), 3 - 2*exp(0.5 - x))",
        {"functions": {"u": RAMP}}),
    "code of x with a narrow pulse": (
        "y' = f(x)", (0, 1), "y(0) = 0", "sqrt(pi)*(1 + erf(1e4*(x - 0.4137)))/2",
        {"functions": {"f": lambda x: 1e4 * np.exp(-((1e4 * (x - 0.4137)) ** 2))}}),
    "code of x with a jump": (
        "y' = f(x)", (0, 1), "y(0) = 0", "max(x - 0.3, 0)",
        {"functions": {"f": lambda x: x > 0.3}}),
    "code of two arguments": (
        "y'' = f(x, y)", (0, 1), "y(0) = 1; y(1) = 0.5", "1/(1 + x)",
        {"functions": {"f": lambda x, y: 2 * y**2 / (1 + x)}}),
    "code of tensors": (
        "y' = f(y)", (0, 2), "y(0) = 0", "log(1 + x)",
        {"functions": {"f": lambda y: torch.exp(-y)}}),
    "code in a bracket": (
        "(k(y)*y')' = 0", (0, 1), "y(0) = 0; y(1) = 1", "log(1 + (e - 1)*x)",
        {"functions": {"k": np.exp}}),
    "an integral over a part": ("y' = 1", (0, 2), "integral(x*y, 1, 2) = 0", "x - 14/9"),
    "an integral that normalises": (
        "y'' + k*y = 0", (0, 1), ENDS + "; integral(y^2, 0, 1) = 1", "sqrt(2)*sin(2*pi*x)",
        {"parameters": {"k": 35}, "guess": "sin(2*pi*x)"}, {"k": 4 * np.pi**2}),
    "an integral to infinity": (
        "y'' = y", (0, "inf"), "y(inf) = 0; integral(y, 0, inf) = 3", "3*exp(-x)"),
    "a free end": (
        "y'' = 2", (0, "L"), "y(0) = 4; y(L) = 0; y'(L) = 0", "(x - 2)^2",
        {"parameters": {"L": 1}}, {"L": 2}),
    "two free ends, and x in the equation": (
        "y'' = 6*x", ("a", "b"), "y(a) = 1; y'(a) = 3; y(b) = 8; y'(b) = 12", "x^3",
        {"parameters": {"a": 0.8, "b": 2.5}}, {"a": 1, "b": 2}),
    "a free end with a fixed point inside, and an integral": (
        "y' = y", (0, "T"), "y(1) = e; integral(y, 0, T) = e^2 - 1", "exp(x)",
        {"parameters": {"T": 1.5}, "guess": "1 + 2*x"}, {"T": 2}),
    "a free end of an infinite domain": (
        "y'' = y", ("s", "inf"), "y(s) = s; y'(s) = -2; y(inf) = 0", "2*exp(2 - x)",
        {"parameters": {"s": 1}}, {"s": 2}),
    "doses": (
        "y' = -y + delta(x) + 2*delta(x - 1)", (0, 3), "y(0) = 0", "exp(-x)*(1 + 2*e*(x >= 1))"),
    "doses, nonlinear": (
        "y' = -y^2 + delta(2*x - 2)", (0, 3), "y(0) = 1", "if(x < 1, 1/(1 + x), 1/x)"),
    "doses, backwards": (
        "y' = -y^2 + delta(2*x - 2)", (0, 3), "y(3) = 1/3", "if(x < 1, 1/(1 + x), 1/x)"),
    "a kick that depends on the unknown": (
        "y'' = 2*y^2*δ(x - 0.5)", (0, 1), "y(0) = y(1) = 1.5", "1 + abs(x - 0.5)"),
    "a load on the free tip": (
        "y'''' = 6*delta(x - 1)", (0, 1), "y(0) = y'(0) = y''(1) = y'''(1) = 0", "3*x^2 - x^3"),
    "a load at an unknown place": (
        "y'' = -delta(x - a)", (0, 1), ENDS + "; y'(0) = 0.7", "min(0.7*x, 0.3*(1 - x))",
        {"parameters": {"a": 0.45}}, {"a": 0.3}),
    "a source on the whole line": (
        "y'' - y = -2*delta(x)", ("-inf", "inf"), "y(-inf) = y(inf) = 0", "exp(-abs(x))"),
    "an interface with a source on it": (
        "(if(x < 0.5, 1, 3)*y')' = -8*delta(x - 0.5)", (0, 1), ENDS, "1 - abs(2*x - 1)"),
    "a stepped beam": (
        "(if(x < 1, 2, 1)*y'')'' = 0", (0, 2), "y(0) = y'(0) = y'''(2) = 0; y''(2) = 2",
        "x^2/2 + max(x - 1, 0)^2/2"),
    "a mass that jumps": (
        "((1 + step(x - 1))*y)' = 1", (0, 2), "y(0) = 1", "(1 + x)/(1 + (x >= 1))"),
    "an interface that moves with the unknown": (
        "(if(y < 0, 1, 4)*y')' = 0", (0, 1), "y(0) = -1; y(1) = 1", "(5*x - 1)/if(x < 0.2, 1, 4)"),
    "layers from a table": (
        "(k(x)*y')' = 0", (0, 3), "y(0) = 0; y(3) = 2", "min(x, 1) + max(x - 1, 0)/2",
        {"functions": {"k": {"x": [0, 1, 3], "y": [1, 2, 2], "interpolation": "step"}}}),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_error_and_estimate_against_a_closed_form(name, tmp_path):
    equation, domain, conditions, exact, keywords, truths = (*CASES[name], {}, {})[:6]
    anf.solve(equation, domain, conditions, **keywords).save(tmp_path / "y.json")
    solution = anf.load(tmp_path / "y.json")
    y, knots = solution["y"], solution["y"].form.panels()
    x = np.setdiff1d(y.sample_points(), knots[1:-1])
    truth = define_formulas(exact, "truth", Scope("x", unknowns=["y"]))["y"](x)
    size = np.abs(truth).max()
    assert solution.names == ("y",) and solution.parameters == pytest.approx(truths, rel=1e-8)
    assert np.abs(y(x) - truth).max() <= y.error_estimate + 2e-15 * size <= 1.1e-8 * size
    exported = {}
    exec(y.to_numpy(), exported)
    assert exported["y"](x) == pytest.approx(y(torch.tensor(x)).numpy(), abs=1e-11 * size)


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "until", "end"),
    [
        ("y'' = -sin(y)", (0, "inf"), "y(0) = 2; y'(0) = 0", "y' = 0", 2 * ellipk(np.sin(1) ** 2)),
        ("y'' = -10", (0, 100), "y(0) = 0; y'(0) = 1e-3", "y = 0", 2e-4),
        ("y' = -y", (0, "inf"), "y(0) = 1", "y = 1e-20", 20 * np.log(10)),
        ("y' = 1e-9", (0, "inf"), "y(0) = 0", "y = 1", 1e9),
        ("y' = y^2", (0, 5), "y(0) = 1", ["y = 0", "y = 100"], 0.99),
        ("y' = -1/y", (0, 5), "y(0) = 1", "y = 0.1", 0.495),
        ("y' = -y^0.7", (0, "inf"), "y(0) = 1", "y = 0", 1 / 0.3),
        ("y' = -sqrt(y)", (0, 5), "y(0) = 1", "y = 0", 2),
        ("y' = cos(x)", (0, 9), "y(0) = 0", "y = 0.999999", math.asin(0.999999)),
        ("y' = 1", (0, 2), "y(0) = 0", "y = 5", 2),
        ("y' = 2*delta(x - 1)", (0, 2), "y(0) = 0", "y = 1", 1),
        ("y' = y", (-9, 0), "y(0) = 1", "y = 0.5", -np.log(2)),
    ],
)
def test_until_ends_at_the_first_such_point(equation, domain, conditions, until, end):
    solution = anf.solve(equation, domain, conditions, until=until)
    assert solution.domain[int(end > 0)] == pytest.approx(end, rel=1e-8)
    assert math.isfinite(solution["y"](end))


@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_conductivity_from_a_table_agrees_with_kirchhoffs_transform(interpolation):
    levels = np.linspace(0, 10, 41)
    values = 2 + np.sin(levels) + np.random.default_rng(0).uniform(0, 0.2, 41)
    table = {"x": levels, "y": values, "interpolation": interpolation}
    y = anf.solve("(k(y)*y')' = 0", (0, 1), "y(0) = 1.1; y(1) = 9.1", functions={"k": table})["y"]
    is_cubic = interpolation == "cubic"
    k = CubicSpline(levels, values) if is_cubic else make_interp_spline(levels, values, 1)
    goal = 0.3 * k.integrate(1.1, 9.1)
    truth = brentq(lambda u: k.integrate(1.1, u) - goal, 2, 9, xtol=1e-14)
    assert abs(y(0.3) - truth) <= y.error_estimate + 1e-13


def test_a_long_table_is_followed_sample_by_sample():
    x = np.linspace(0, 50, 10_001)
    u = np.random.default_rng(0).standard_normal(len(x))
    y = anf.solve("y' = u(x)", (0, 50), "y(0) = 0", functions={"u": {"x": x, "y": u}})["y"]
    assert y(50) == pytest.approx(np.trapezoid(u, x), abs=1e-12)


def test_a_float32_module_is_read_in_float64():
    torch.manual_seed(0)
    net = torch.nn.Sequential(torch.nn.Linear(2, 5), torch.nn.Tanh(), torch.nn.Linear(5, 1))
    y = anf.solve("y' = f(x, y)", (0, 2), "y(0) = 1", functions={"f": net})["y"]
    net = net.double().requires_grad_(False)
    other = solve_ivp(
        lambda x, u: net(torch.tensor(np.append(x, u))).numpy(), (0, 2), [1.0], "DOP853",
        rtol=1e-12, atol=1e-12,
    )  # fmt: skip
    assert y(2) == pytest.approx(other.y[0, -1], rel=1e-8)


def test_cases_tables_and_code_train_through_autograd():
    functions = {"u": RAMP, "f": np.sin}
    equation = "y' = if(y > 5, sqrt(y - 5), u(x)) + f(y)"
    problem = anf.define_problem(equation, (0, 3), "y(0) = 0", functions=functions)
    model, x = anf.nn.build(problem, size=12), anf.nn.grid(problem, points=9)
    source = torch.tensor(np.interp(x, RAMP["x"], RAMP["y"]))
    by_hand = (model(x, 1)[:, 0] - source - model(x)[:, 0].sin()).square().mean()
    weights = list(model.parameters())
    ours, theirs = (torch.autograd.grad(loss, weights) for loss in (model.loss(x), by_hand))
    assert all(torch.allclose(*pair, 1e-7, 1e-9) for pair in zip(ours, theirs, strict=True))


def test_a_branch_follows_a_constant_through_a_definition_and_a_free_end():
    branch = anf.follow(
        "y'' = s", (0, "L"), "y(0) = 1; y(L) = y'(L) = 0", constant="k", values=[1, 4, 9],
        definitions={"s": "2*k"}, parameters={"L": 1.2},
    )  # fmt: skip
    assert [each.domain[1] for each in branch] == pytest.approx([1, 1 / 2, 1 / 3])


def fails(x):
    raise KeyError("lost")


NESTED = {"f0(u)": "sin(u) + u", **{f"f{n + 1}(u)": f"f{n}(f{n}(u))" for n in range(40)}}


@pytest.mark.parametrize(
    ("equation", "keywords", "kind", "cause"),
    [
        ("y' = a", {"definitions": {"a": "b", "b": "1"}}, ProblemError, "come before"),
        ("y' = f(y, 1)", {"definitions": {"f(u)": "u"}}, ProblemError, "takes 1 argument"),
        ("y' = 1", {"definitions": {"a": "sinn(x)"}}, ProblemError, "definition of a.*'sin'"),
        ("y' = f40(y)", {"definitions": NESTED}, ProblemError, "more than .* operations"),
        ("y' = if(y, 1, 2)", {}, ProblemError, "starts with a comparison"),
        ("y' = integral(y, 0, 1)", {}, ProblemError, "belongs in a condition"),
        ("y' = delta(y - 1)", {}, ProblemError, "function of x"),
        ("y' = delta(x - 1)^2", {}, ProblemError, "must be linear"),
        ("y' = -y*delta(x - 1)/2", {}, SolveError, "ambiguous"),
        ("y' = u(x)", {"functions": {"u": RAMP}}, ProblemError, "range of the table 'u'"),
        ("y' = 1 + u(y)", {"functions": {"u": RAMP}}, SolveError, "'u' is read outside its range"),
        ("y' = u(x)", {"functions": {"u": RAMP | {"x": [0, 1, 1]}}}, ProblemError, "twice"),
        ("y' = f(y)", {"functions": {"f": fails}}, ProblemError, "'f' raised KeyError"),
        ("y' = f(x)", {"functions": {"f": np.sum}}, ProblemError, "'f' must return one number"),
        ("y' = f(x)", {"functions": {"f": np.cumsum}}, ProblemError, "'f' must be pointwise"),
        ("y' = f(x - 2)", {"functions": {"f": np.sqrt}}, ProblemError, "'f' returns NaN"),
        ("y' = -1 - f(y)", {"functions": {"f": np.sqrt}}, SolveError, "'f' return.* NaN"),
        ("y' = -y", {"until": "(y < 0.5)"}, ProblemError, "not a comparison"),
        ("y' = if(x > 0 and y < 2, 1, 0)", {}, ProblemError, "Multiply comparisons"),
        ("y' = delta'(x - 0.5)", {}, ProblemError, "delta takes no prime"),
        ("y' = cos(x)", {"until": "y = 2"}, SolveError, "touches"),
    ],
)
def test_a_fault_is_named(equation, keywords, kind, cause):
    with pytest.raises(kind, match=cause):
        anf.solve(equation, (0, 4), "y(0) = 1", **keywords)


@pytest.mark.parametrize(
    ("equation", "domain", "conditions", "keywords", "cause"),
    [
        ("y'' = delta(x - 1)", (0, 2), "y(0) = 0; y'(1) = 0", {}, "where that value jumps"),
        ("y' = 1", (0, "T"), "y(0) = 0; y(T) = -1", {"parameters": {"T": 1}}, "backwards"),
        ("y' = -y", (0, "inf"), "y(0) = 1", {"until": "y = 2"}, "does not meet until"),
        ("y'' = 1", (0, 1), ENDS, {"until": "y = 2"}, "needs an initial value problem"),
    ],
)
def test_what_has_no_answer_is_refused(equation, domain, conditions, keywords, cause):
    with pytest.raises((ProblemError, SolveError), match=cause):
        anf.solve(equation, domain, conditions, **keywords)


def test_only_a_solution_that_jumps_needs_the_second_version_of_the_format(tmp_path):
    for equation, version in (("y' = step(x - 1)", 1), ("y' = delta(x - 1)", 2)):
        anf.solve(equation, (0, 2), "y(0) = 0").save(tmp_path / "y.json")
        assert json.loads((tmp_path / "y.json").read_text())["version"] == version
    y = anf.load(ROOT / "tests" / "samples" / "jump_v2.json")["y"]
    assert y([1 - 1e-12, 1, y.form.interval[1] + y.margin]) == pytest.approx([0, 1, 0.5], abs=1e-9)


def test_roots_and_extrema_leave_out_what_the_error_could_cause():
    y = anf.solve("y'' + 2*y' + 2*y = 0", (0, 60), "y(0) = 0; y'(0) = 1")["y"]
    roots, extrema = y.roots(), y.extrema()
    assert len(roots) > 5 and roots == pytest.approx(np.pi * np.arange(len(roots)), abs=1e-2)
    assert roots[:3] == pytest.approx([0, np.pi, 2 * np.pi], abs=1e-7)
    assert extrema[:3] == pytest.approx(np.pi / 4 + np.pi * np.arange(3), abs=1e-7)
    wave = anf.solve("y'' + y = 0", (0, 7), "y(0) = 0; y'(0) = 1")["y"]
    assert wave.roots(1) == pytest.approx([np.pi / 2]) and len(wave.roots(1.001)) == 0
    assert wave.roots(0.5) == pytest.approx(np.pi / 6 * np.array([1, 5, 13]))
    saw = anf.solve("y' = 1 - 2*delta(x - 1)", (0, 3), "y(0) = 0")["y"]
    assert saw.roots() == pytest.approx([0, 2]) and saw.extrema() == pytest.approx([1, 1])


def test_a_solution_gives_a_table_and_shows_itself():
    solution = anf.solve(["u' = v", "v' = -u"], (0, 1), "u(0) = 0; v(0) = 1", variable="t")
    table = solution.table([0, 0.5])
    assert list(table) == ["t", "u", "v"] and table.u[1] == pytest.approx(np.sin(0.5))
    assert len(solution.table()) == 101 and list(solution.table(0, 1)) == ["t", "u'", "v'"]
    page = solution._repr_html_()
    assert "error estimate" in page and "image/png" in page


@pytest.mark.parametrize("kind", [*rewritten.KINDS, "spectrum"])
def test_generated_problems_of_each_kind_are_solved(kind):
    assert {reliability.attempt(kind, seed, 1e-8, [])[0] for seed in range(2)} == {"solved"}


@pytest.mark.parametrize("argument", ["theta", "θ"])
def test_an_unknown_may_be_named_delta(argument):
    solution = anf.solve(f"delta'({argument}) = -delta", (0, 1), "delta(0) = 1", variable="theta")
    assert solution["delta"](1) == pytest.approx(np.exp(-1))
