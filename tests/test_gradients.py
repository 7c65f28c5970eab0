"""Autograd through a solve, against closed forms and finite differences."""

import copy

import numpy as np
import pytest
import torch

import anf
from anf import ProblemError

ENDS = "y(0) = 0; y(1) = 0"


def leaf(value):
    return torch.tensor(value, dtype=torch.float64, requires_grad=True)


def at(x):
    return torch.tensor(x, dtype=torch.float64)


# Equation, domain, conditions, keywords, k, and y(0.3) as a function of k.
CASES = {
    "two-point": ("y'' = k^2*y", (0, 1), "y(0) = 1; y(1) = 0", {}, 2.0,
                  lambda k: torch.sinh(0.7 * k) / torch.sinh(k)),
    "initial, also in the condition": ("y' = -k*y^2", (0, 2), "y(0) = k", {}, 1.5,
                                       lambda k: k / (1 + 0.3 * k**2)),
    "from the right": ("y' = -k*y^2", (0, 1), "y(1) = 1", {}, 0.5, lambda k: 1 / (1 - 0.7 * k)),
    "through another constant": ("y' = r*y", (0, 1), "y(0) = 1", {"constants": {"r": "k^2"}}, 1.1,
                                 lambda k: torch.exp(0.3 * k**2)),
    "a layer that only the gradient has": (
        "y''/40^2 - y = -k", (0.25, 9), "y(0.25) = y(9) = 0", {}, 0.0,
        lambda k: k * (1 - np.exp(-2))),
    "an exponent": ("y' = y^k", (0, 0.5), "y(0) = 1", {}, 2.0,
                    lambda k: (1 + 0.3 * (1 - k)) ** (1 / (1 - k))),
    "the place of a switch": ("y' = if(x < k, 1, 3)", (0, 1), "y(0) = 0", {}, 0.2,
                              lambda k: 0.9 - 2 * k),
    "the place of an impulse": ("y'' = -delta(x - k)", (0, 1), ENDS, {}, 0.6,
                                lambda k: 0.3 * (1 - k)),
    "an interface": ("(if(x < 0.5, k, 1)*y')' = 0", (0, 1), "y(0) = 0; y(1) = 1", {}, 3.0,
                     lambda k: 0.6 / (1 + k)),
    "an end": ("y'' + y = 0", (0, "k"), "y(0) = 0; y(k) = 1", {}, 1.2,
               lambda k: np.sin(0.3) / torch.sin(k)),
    "a point": ("y' = y", (0, 1), "y(k) = 1", {}, 0.7, lambda k: torch.exp(0.3 - k)),
    "a free end": ("y'' = 2*k", (0, "L"), "y(0) = 1; y(L) = y'(L) = 0", {"parameters": {"L": 1}},
                   2.0, lambda k: (0.3 * k.sqrt() - 1) ** 2),
    "a free end that alone depends on it": (
        "y' = -k*y", (0, "T"), "y(0) = 1; y(T) = 0.5", {"parameters": {"T": 1}}, 0.3,
        lambda k: torch.exp(-0.3 * k)),
    "until": ("y' = -k", (0, 9), "y(0) = 1", {"until": "y = 0"}, 2.0, lambda k: 1 - 0.3 * k),
    "infinity": ("y'' = k^2*y", (0, "inf"), "y(0) = 1; y(inf) = 0", {}, 0.5,
                 lambda k: torch.exp(-0.3 * k)),
}  # fmt: skip


@pytest.mark.parametrize("name", CASES)
def test_a_value_has_the_gradient_of_its_closed_form(name):
    *problem, keywords, value, exact = CASES[name]
    k = leaf(value)
    keywords = keywords | {"constants": {"k": k, **keywords.get("constants", {})}}
    y = anf.solve(*problem, **keywords)["y"](at(0.3))
    assert y.item() == pytest.approx(exact(k).item(), abs=1e-8)
    ours, truth = (torch.autograd.grad(each, k)[0].item() for each in (y, exact(k)))
    assert ours == pytest.approx(truth, rel=1e-7)


def test_parameters_slopes_and_mixed_derivatives_have_gradients(tmp_path):
    k, x = leaf(2.0), leaf(0.3)
    problem = ("y'' = 2*k", (0, "L"), "y(0) = 1; y(L) = y'(L) = 0")
    solution = anf.solve(*problem, constants={"k": k}, parameters={"L": 1})
    y, expected = solution["y"], 0.6 - 2**-0.5
    assert torch.autograd.grad(solution.parameters["L"], k)[0] == pytest.approx(-(2**-2.5))
    assert torch.autograd.grad(y(x, 1), k)[0] == pytest.approx(expected)
    (slope,) = torch.autograd.grad(y(x), x, create_graph=True)
    assert torch.autograd.grad(slope, k)[0] == pytest.approx(expected)
    solution.save(tmp_path / "y.json")
    assert anf.load(tmp_path / "y.json").parameters == pytest.approx({"L": 2**-0.5})
    assert copy.deepcopy(y)(0.3) == y(0.3)


@pytest.mark.parametrize(
    ("equation", "conditions"),
    [
        ("y'' = f(y) + k*x", "y(0) = 1; y'(1) = -f(y(1))"),
        ("y'' = f(y') - k*y", "y(0) = 1; y'(0) = 0"),
        ("((2 + f(y))*y')' = k", "y(0) = 1; y(1) = 0"),
    ],
)
def test_the_weights_of_a_module_have_the_gradients_of_finite_differences(equation, conditions):
    torch.manual_seed(0)
    layers = (torch.nn.Linear(1, 4), torch.nn.Tanh(), torch.nn.Linear(4, 1))
    net, k = torch.nn.Sequential(*layers).double(), leaf(0.7)

    def loss():
        keywords = {"functions": {"f": net}, "constants": {"k": k}, "tol": 1e-12}
        return (
            anf.solve(equation, (0, 1), conditions, **keywords)["y"](at([0.3, 0.9])).square().sum()
        )

    weights = [k, *net.parameters()]
    gradients, steps = torch.autograd.grad(loss(), weights), [*map(torch.randn_like, weights)]
    losses = []
    with torch.no_grad():
        for share in (1e-5, -2e-5):
            for weight, step in zip(weights, steps, strict=True):
                weight += share * step
            losses.append(loss())
    slope = sum((each * step).sum() for each, step in zip(gradients, steps, strict=True))
    assert slope.item() == pytest.approx((losses[0] - losses[1]).item() / 2e-5, rel=1e-7)


def test_eigenvalues_and_eigenfunctions_have_gradients():
    k, line = leaf(3.0), ("-inf", "inf")
    spectrum = anf.eigen(
        "-y'' + k^2*x^2*y = lam*y", line, "y(-inf) = y(inf) = 0", constants={"k": k}, count=3
    )
    slopes = [torch.autograd.grad(value, k, retain_graph=True)[0] for value in spectrum.values]
    assert slopes == pytest.approx([1, 3, 5], rel=1e-7)
    peak = spectrum[0]["y"](at(0.0))
    assert torch.autograd.grad(peak, k)[0] == pytest.approx(peak.item() / 12, rel=1e-7)


def test_a_gradient_that_is_not_supported_raises():
    k, problem = leaf(2.0), ("y' = k*y", (0, 1), "y(0) = 1")
    (first,) = torch.autograd.grad(
        anf.solve(*problem, constants={"k": k})["y"](at(1.0)), k, create_graph=True
    )
    with pytest.raises(RuntimeError, match="no second derivatives"):
        torch.autograd.grad(first, k)
    with pytest.raises(ProblemError, match="No gradient can be taken in an end"):
        anf.solve("y' = y", (0, k), "y(0) = 1")
    with pytest.raises(ProblemError, match="No gradient can be taken in the constant k"):
        anf.solve(*problem, constants={"k": k}, form="rigid")
    with torch.autograd.forward_ad.dual_level(), pytest.raises(ProblemError, match="backward mode"):
        anf.solve(*problem, constants={"k": torch.autograd.forward_ad.make_dual(at(2.0), at(1.0))})
    ring = ("-k*y'' = lam*y", (0, 1), "y(0) = y(1); y'(0) = y'(1)")
    with pytest.raises(RuntimeError, match="no gradient"):
        anf.eigen(*ring, constants={"k": k}, count=3).values[1].backward()


@pytest.mark.parametrize("equation", ["y' = f(x - k)", "y' = 1 + f(y - k)"])
def test_a_jump_that_moves_inside_code_has_no_gradient(equation):
    keywords = {"constants": {"k": leaf(0.3)}, "functions": {"f": lambda u: (u > 0) * (1 + u)}}
    with pytest.raises(RuntimeError, match="jump"):
        anf.solve(equation, (0, 1), "y(0) = 0", **keywords)["y"](at(1.0)).backward()


def test_a_module_that_gradients_cannot_reach_or_that_has_changed_raises():
    net = torch.nn.Linear(1, 1).double()
    y = anf.solve("y' = 1", (0, 1), "y(0) = f(0)", functions={"f": net})["y"]
    with pytest.raises(RuntimeError, match="called on constants"):
        y(at(0.5)).backward()
    y = anf.solve("y' = f(y)", (0, 1), "y(0) = 1", functions={"f": net})["y"]
    with torch.no_grad():
        net.weight += 1
    with pytest.raises(RuntimeError, match="weights have changed"):
        y(at(0.5)).backward()
