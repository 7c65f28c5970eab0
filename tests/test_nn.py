"""`anf.nn`, as a researcher with a loop and a network of their own uses it."""

import copy
import math

import numpy as np
import pytest
import torch
from torch import nn
from torch.func import functional_call, grad, jacfwd, jacrev, stack_module_state, vmap

import anf
from anf.forms.operator_registry import OPERATORS
from anf.problems.language.operations import FUNCTIONS
from anf.training.trainer import slots_of

SINE = ("y'' + y = 0", (0, 1), ["y(0) = 0", "y(1) = 1"])
X = torch.linspace(0, 1, 9, dtype=torch.float64)


def mlp(activation=nn.Tanh, width=6):
    return nn.Sequential(nn.Linear(1, width), activation(), nn.Linear(width, 1))


def fit(model, evaluations, points=30):
    x = anf.nn.grid(model.problem, "chebyshev", points)
    optimizer = anf.optim.Tolmin(model.parameters(), max_eval=evaluations)

    def closure():
        optimizer.zero_grad()
        loss = model.loss(x)
        loss.backward()
        return loss

    optimizer.step(closure)
    return model


@pytest.fixture(scope="module")
def sine():
    return anf.define_problem(*SINE)


@pytest.fixture(scope="module", params=[None, mlp], ids=["paper", "own"])
def trained(request, sine):
    return fit(anf.nn.build(sine, "rigid", 24, network=request.param), 200)


def test_a_users_loop_gives_a_solution_with_an_honest_estimate(trained):
    y, x = trained.solution()["y"], np.linspace(0, 1, 500)
    error = np.abs(y(x) - np.sin(x) / np.sin(1)).max()
    assert error < 1e-4 and error < y.error_estimate < 3 * error
    assert all(weight.requires_grad for weight in trained.parameters())


@pytest.mark.parametrize("network", [None, mlp])
@pytest.mark.parametrize("form", ["augmented", "rigid", "reduced", anf.nn.Penalty(zeta=3)])
def test_the_loss_is_the_one_written_out_with_autograd(form, network):
    problem = anf.load_problem("nonlinear", conditions="robin")
    model = anf.nn.build(problem, form, network=network)
    x = anf.nn.grid(problem, "equidistant", 12).requires_grad_()
    y = model(x)[:, 0]
    (dy,) = torch.autograd.grad(y.sum(), x, create_graph=True)
    (ddy,) = torch.autograd.grad(dy.sum(), x, create_graph=True)
    residuals = ddy - y * dy - y**3
    misses = (y[0] - dy[0] - 0.09) ** 2 + (y[-1] + dy[-1] - 6) ** 2
    assert (misses < 1e-24) == isinstance(form, str)
    expected, loss = residuals.square().mean() + 3 * misses, model.loss(x.detach())
    assert torch.allclose(model.residuals(x), residuals[:, None]) and torch.isclose(loss, expected)
    ours, theirs = (torch.autograd.grad(v, list(model.parameters())) for v in (loss, expected))
    assert all(torch.allclose(a, b, atol=1e-9) for a, b in zip(ours, theirs, strict=True))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_of_the_language_has_its_values_and_slopes_on_tensors(name):
    first = {1: "", 2: "1.5, " if "bessel" in name else "x, "}[FUNCTIONS[name][0]]
    term = f"{name}({first}{1.5 if name.endswith('cosh') else 0.5} + y/9)"
    problem = anf.define_problem(f"y' = {term} + 2^y - 1/(2 + x)", (0, 1), "y(0) = 0.3")
    slots = torch.tensor(slots_of(anf.nn.build(problem).trial, X.numpy()))
    residuals, partials = problem.equations.linearise(X.numpy(), slots.numpy())

    def summed(slots):
        return problem.equations.on_tensors(X, slots).sum()

    assert problem.equations.on_tensors(X, slots).numpy() == pytest.approx(residuals)
    assert grad(summed)(slots).numpy() == pytest.approx(partials[0])


def test_a_python_residual_of_a_system_is_the_same_as_its_text():
    def residual(x, u, v):
        return u[1] - v[0], v[2] + torch.sin(u[0]) * x

    rest = ((0, 1), ["u(0) = 0", "v(0) = 1", "v(1) = 0"])
    code = anf.define_problem(residual, *rest, orders={"u": 1, "v": 2})
    text = anf.define_problem(["u' = v", "v'' + sin(u)*x = 0"], *rest)
    ours, theirs = (anf.nn.build(problem).residuals(X) for problem in (code, text))
    assert ours.shape == (9, 2) and torch.allclose(ours, theirs)


def test_a_problem_loads_from_a_path_or_names_the_choices(tmp_path):
    (path := tmp_path / "p.yaml").write_text(
        "equations: y' = y\ndomain: [0, 2]\nconditions: y(0) = 1"
    )
    assert anf.load_problem(path).domain == anf.load_problem(str(path)).domain == (0, 2)
    with pytest.raises(anf.ProblemError, match="Did you mean 'bessel'"):
        anf.load_problem("besel")


def test_the_seed_decides_the_weights_and_torchs_generator_is_left_alone(sine):
    before = torch.get_rng_state()
    first, again, other = (anf.nn.build(sine, seed=s, network=mlp)(X) for s in (1, 1, 2))
    assert torch.equal(first, again) and not torch.equal(first, other)
    assert torch.equal(before, torch.get_rng_state())


class Bent(anf.nn.Network):
    def forward(self, t):
        return super().forward(t) ** 2 + torch.sin(3 * t)


def test_an_overridden_forward_and_a_hook_both_define_the_function(sine):
    bent = anf.nn.build(sine, "penalty", network=lambda: Bent([4]))
    assert torch.allclose(bent(X), bent.forms[0].networks[0](2 * X[:, None] - 1))
    hooked = anf.nn.build(sine, "penalty")
    before = hooked.residuals(X)
    hooked.forms[0].networks[0].register_forward_hook(lambda _, __, output: 2 * output)
    assert torch.allclose(hooked.residuals(X), 2 * before)


class Fourier(nn.Module):
    """Keeps a float32 tensor in a plain attribute, and starts with a last layer of zeros."""

    def __init__(self):
        super().__init__()
        self.frequencies, self.last = 20 * torch.randn(1, 5), nn.Linear(5, 1)
        nn.init.zeros_(self.last.weight)

    def forward(self, t):
        return self.last(torch.sin(t @ self.frequencies))


def test_all_tensors_of_a_float32_network_become_float64_state(sine):
    state = anf.nn.build(sine, "rigid", network=Fourier).state_dict()
    assert any(key.endswith("frequencies") for key in state)
    assert {tensor.dtype for tensor in state.values()} == {torch.float64}


class Adaptive(nn.Module):
    """Its activation is a closure over itself, and it keeps a tensor from each pass."""

    def __init__(self, hides_slope=False):
        super().__init__()
        self.gain, self.inner, self.outer = nn.Parameter(torch.ones(())), nn.Linear(1, 4), mlp()
        self.activation = lambda z: torch.tanh(self.gain * z)
        self.hides_slope = hides_slope

    def forward(self, t):
        self.hidden = self.activation(self.inner(t))
        return self.hidden.sum(1, keepdim=True) + self.outer(t.detach() if self.hides_slope else t)


def test_a_solution_is_independent_of_its_model_and_notices_a_hook(sine, tmp_path):
    model = fit(anf.nn.build(sine, "rigid", network=Adaptive), 60)
    solution = model.solution()
    y, before = solution["y"], solution["y"](X)
    fit(model, 10)
    solution.save(tmp_path / "s.json")
    assert torch.equal(y(X), before) and y.error_estimate < 1e-2
    y.form.networks[0].register_forward_hook(lambda _, __, output: 2 * output)
    assert y.error_estimate == math.inf


def test_a_start_is_refused_by_a_network_of_the_same_shapes_but_other_code(sine):
    start = fit(anf.nn.build(sine, "rigid", network=mlp), 30).solution(estimate=False)
    with pytest.raises(anf.ProblemError, match="gives another y"):
        anf.nn.build(sine, "rigid", network=lambda: mlp(nn.Sigmoid), start=start)


SHARED = mlp()


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (lambda: mlp(nn.ReLU), "Derivative 2 of the network Sequential vanishes"),
        (lambda: nn.Linear(1, 1), "vanishes"),
        (lambda: nn.Sequential(mlp(nn.ReLU), mlp()), "Derivative 1 of the network .* jumps"),
        (lambda: nn.Linear(1, 2), r"maps the shape \[7, 1\] to \[7, 2\]"),
        (lambda: nn.Sequential(mlp(), nn.Flatten(0)), r"to \[7\]"),
        (lambda: nn.Linear(2, 1), "fails on a float64 tensor"),
        (lambda: mlp(nn.Dropout), "that point alone"),
        (lambda: nn.Sequential(nn.BatchNorm1d(1), mlp()), "that point alone"),
        (lambda: Adaptive(hides_slope=True), "not its true one"),
        (nn.Tanh, "no parameters"),
        (lambda: torch.sin, "must make an nn.Module"),
        (lambda: SHARED, "same module twice"),
        (SHARED, "network=lambda"),
    ],
)
def test_a_network_that_cannot_serve_is_refused_with_the_cause(sine, network, cause):
    with pytest.raises(anf.ProblemError, match=cause):
        anf.nn.build(sine, network=network)


@pytest.mark.parametrize(("activation", "order"), [(nn.ReLU, 1), (nn.ELU, 2), (nn.GELU, 4)])
def test_a_network_that_is_just_smooth_enough_is_taken(activation, order):
    conditions = [f"y({place / order}) = 1" for place in range(order)]
    problem = anf.define_problem("y" + "'" * order + " = y", (0, 1), conditions)
    for seed in range(3):
        assert anf.nn.build(problem, seed=seed, network=lambda: mlp(activation)).loss(X) > 0


@pytest.mark.parametrize("mode", [torch.no_grad, torch.inference_mode])
def test_the_loss_needs_no_grad_mode(trained, mode):
    with mode():
        loss = trained.loss(X)
    assert not loss.requires_grad and loss.item() == pytest.approx(trained.loss(X).item())


def functions_of(trained):
    piecewise = anf.solve(*SINE)["y"]
    frozen, thawed = trained.solution(estimate=False)["y"], copy.deepcopy(piecewise)
    return [lambda x: trained(x)[..., 0], frozen, piecewise, thawed.requires_grad_()]


def test_torch_func_differentiates_models_and_solutions_in_x(trained):
    slope = torch.cos(X) / math.sin(1)
    for y in functions_of(trained):
        assert torch.allclose(vmap(y)(X), y(X))
        assert torch.allclose(vmap(grad(y))(X), slope, atol=1e-4)
        assert torch.allclose(vmap(grad(grad(y)))(X), -y(X), atol=1e-2)
        for jacobian in (jacrev, jacfwd):
            assert torch.allclose(jacobian(y)(X), slope.diag(), atol=1e-4)
            curvature = jacobian(jacfwd(lambda u, y=y: y(u**2)))(X[4])
            assert torch.isclose(curvature, 2 * slope[2] - y(X[2]), atol=1e-2)


def test_torch_func_differentiates_in_the_weights(trained):
    for module in (trained, *functions_of(trained)[1:3]):
        weights = {key: weight.detach() for key, weight in module.named_parameters()}
        ours = grad(lambda w, module=module: functional_call(module, w, (X, 1)).square().sum())
        twin = copy.deepcopy(module).requires_grad_()
        twin.zero_grad()
        twin(X, 1).square().sum().backward()
        assert all(torch.allclose(ours(weights)[key], w.grad) for key, w in twin.named_parameters())


@pytest.mark.parametrize("network", [None, mlp])
def test_an_ensemble_runs_under_vmap(sine, network):
    models = [anf.nn.build(sine, seed=seed, network=network) for seed in range(3)]
    slopes = vmap(lambda *state: functional_call(models[0], state, (X, 1)))
    expected = torch.stack([model(X, 1) for model in models])
    assert torch.allclose(slopes(*stack_module_state(models)), expected)


def test_a_solution_is_refused_outside_its_domain_under_vmap(trained):
    with pytest.raises(anf.ProblemError, match="outside"):
        vmap(trained.solution(estimate=False)["y"])(X + 0.5)


@pytest.mark.parametrize("form", ["augmented", "penalty"])
@pytest.mark.parametrize("network", [None, mlp])
@pytest.mark.parametrize("target", ["meta", torch.float32])
def test_a_model_follows_to(form, network, target):
    problem = anf.define_problem("y'' + besselj(0, y) = sin(x)", *SINE[1:])
    model, x = anf.nn.build(problem, form, network=network).to(target), X.to(target)
    model.loss(x).backward()
    for tensor in (model(x), model.residuals(x), next(model.parameters()).grad):
        assert (tensor.device, tensor.dtype) == (x.device, x.dtype)


@pytest.mark.parametrize("form", ["piecewise", "augmented"])
def test_a_solution_follows_to_and_drops_its_estimate_with_its_weights(form, tmp_path):
    solution = anf.solve(*SINE, form=form)
    y, state = solution["y"], copy.deepcopy(solution["y"].state_dict())
    estimate = y.error_estimate
    assert copy.deepcopy(y).to("meta")(X.to("meta")).is_meta
    assert y.float()(X).dtype == torch.float32 and y.error_estimate == math.inf
    assert y.double().error_estimate == math.inf
    y.load_state_dict(state)
    assert y.error_estimate == estimate < 1e-8
    next(y.parameters()).data[0] += 1e-9
    solution.save(tmp_path / "s.json")
    assert y.error_estimate == anf.load(tmp_path / "s.json")["y"].error_estimate == math.inf


def test_a_state_dict_holds_the_whole_function(sine):
    other = anf.define_problem("y'' = y", (0, 2), ["y'(0) = 3", "y(2) = 1"])
    tails = [anf.solve("y' = exp(-x)", (0, "inf"), f"y(0) = {start}")["y"] for start in (1, 1.001)]
    dirichlet = anf.define_problem("y'' = y", (0, 2), ["y(0) = 3", "y(2) = 5"])
    pairs = [
        (anf.nn.build(sine, "rigid", 12), anf.nn.build(dirichlet, "rigid", 12), X),
        (anf.nn.Network([3]), anf.nn.Network([3], "sin"), X),
        (*tails, 1e6 * X),
    ]
    pairs[1][1].randomise(np.random.default_rng(0))
    for taker, giver, x in pairs:
        taker.load_state_dict(giver.state_dict())
        assert torch.equal(taker(x), giver(x))
    with pytest.raises(RuntimeError, match="size mismatch"):
        anf.nn.build(sine).load_state_dict(anf.nn.build(other).state_dict())


def test_a_model_that_holds_other_conditions_gets_no_estimate(trained):
    other = anf.define_problem(SINE[0], (0, 1), ["y(0) = 0", "y(1) = 1.01"])
    model = anf.nn.build(other, "rigid", 24, network=None if trained.trial.size == 24 else mlp)
    model.load_state_dict(trained.state_dict())
    with pytest.warns(UserWarning, match="another problem"):
        assert model.solution()["y"].error_estimate == math.inf


def test_a_model_trained_in_float32_gives_a_solution_that_meets_its_conditions():
    problem = anf.define_problem("y' = -y", (0, 0.7), "y(0) = 0.1")
    y = fit(anf.nn.build(problem, "rigid", 12).float(), 60).solution()["y"]
    assert y(0) == pytest.approx(0.1, abs=1e-16)
    assert abs(y(0.7) - 0.1 * math.exp(-0.7)) < y.error_estimate < 1e-3


def test_a_saved_model_opens_without_its_code_and_can_be_trained_on(trained, sine, tmp_path):
    solution, x = trained.solution(), np.random.default_rng(0).random(200)
    solution.save(tmp_path / "first.json")
    anf.load(tmp_path / "first.json").save(path := tmp_path / "second.json")
    loaded = anf.load(path)["y"]
    assert loaded(x) == pytest.approx(solution["y"](x), abs=1e-13, rel=0)
    assert loaded(x, 2) == pytest.approx(solution["y"](x, 2), abs=1e-8, rel=0)
    assert loaded.error_estimate == pytest.approx(solution["y"].error_estimate, rel=1e-4)
    network = None if trained.trial.size == 24 else mlp
    assert torch.equal(anf.nn.build(sine, "rigid", 24, 5, network, start=path)(X), trained(X))
    with pytest.raises(anf.ProblemError, match="that it was trained with"):
        anf.nn.build(sine, "augmented", 24, network=network, start=path)


def test_a_piecewise_solution_serves_as_a_guess(sine):
    answer = anf.solve(*SINE)
    guided = anf.define_problem(*SINE, guess=answer)
    for model in (anf.nn.build(sine, size=27, start=answer), anf.nn.build(guided, size=27)):
        assert torch.allclose(model(X)[:, 0], answer["y"](X), atol=1e-3)


def test_a_registered_operator_matches_with_its_own_polynomials(sine, monkeypatch):
    monkeypatch.setattr("anf.forms.operator_registry.OPERATORS", dict(OPERATORS))
    anf.nn.register_operator("cubic", [[1], [0, 0, 0, 1]])
    model = anf.nn.build(sine, anf.nn.Rigid("cubic"))
    model.trial.clear()
    assert torch.allclose(model(X)[:, 0], (1 + (2 * X - 1) ** 3) / 2)
    for polynomials in ([[1], [0, 0, 1]], [[1]]):
        anf.nn.register_operator("even", polynomials)
        with pytest.raises(anf.ProblemError, match="No combination"):
            anf.nn.build(sine, anf.nn.Rigid("even"))


@pytest.mark.parametrize("seed", range(2))
def test_a_small_network_keeps_to_the_branch_of_its_guess(seed):
    problem = anf.define_problem("y'' = -2*exp(y)", (0, 1), "y(0) = y(1) = 0", guess="12*x*(1 - x)")
    model = fit(anf.nn.build(problem, "rigid", seed=seed, network=lambda: mlp(width=5)), 40)
    assert model([0.5]).item() == pytest.approx(2.8955, abs=0.02)


def line(end):
    return {"f": {"x": [0, 0.3, end], "y": [0, 0.3, end]}}


@pytest.mark.parametrize(
    ("equation", "functions", "is_trusted"),
    [
        ("y' = f(y)", line(3), True),
        ("y' = f(y)", line(1.5), False),
        ("y' = y + 1e6*(0.4137 < x < 0.413701)", None, False),
        ("y' = y + 1e6*exp(-(1e7*(x - 0.4137))^2)", None, False),
        ("y' = y + f(x)", {"f": {"x": [0, 0.4, 0.4000001, 0.4000002, 1], "y": [0, 0, 1e6, 0, 0]}},
         False),
    ],
)  # fmt: skip
def test_what_a_grid_cannot_see_withholds_the_estimate(equation, functions, is_trusted):
    problem = anf.define_problem(equation, (0, 1), "y(0) = 1", functions=functions)
    y = fit(anf.nn.build(problem, size=18), 100).solution()["y"]
    assert y(1.0) == pytest.approx(math.e, abs=1e-2)
    assert math.isfinite(y.error_estimate) == is_trusted


def test_a_table_works_under_func_and_on_meta():
    problem = anf.define_problem("y' = f(x)*f(y)", (0, 1), "y(0) = 1", functions=line(9))
    model, x = anf.nn.build(problem, size=18), X.clone().requires_grad_()
    assert torch.allclose(grad(model.loss)(X), torch.autograd.grad(model.loss(x), x)[0])
    assert torch.allclose(vmap(model.residuals)(X), model.residuals(X))
    assert model.to("meta").loss(X.to("meta")).is_meta


def test_a_model_in_float32_takes_a_module_as_a_function():
    problem = anf.define_problem("y' = f(y)", (0, 1), "y(0) = 1", functions={"f": mlp()})
    model = anf.nn.build(problem, size=18)
    double, single = model.loss(X).item(), model.float().loss(X)
    assert single.dtype == torch.float32 and single.item() == pytest.approx(double, rel=1e-4)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("network", [mlp, lambda: torch.jit.script(mlp())])
def test_a_solution_is_made_of_a_script_and_in_inference_mode(network):
    model = anf.nn.build(anf.define_problem(*SINE), network=network)
    with torch.inference_mode():
        y = model.solution(estimate=False)["y"]
    assert y(0.3, 1) == pytest.approx(model([0.3], 1).item())
