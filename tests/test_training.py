import numpy as np
import pytest
import torch

from anf.errors import ProblemError, SolveError
from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.forms.penalty import Penalty
from anf.forms.reduced import Reduced
from anf.forms.rigid import Rigid
from anf.problems.definition import define_problem
from anf.progress import Progress
from anf.study.case import Case
from anf.study.published import CASES
from anf.study.scenario import Scenario
from anf.training.collocation import Collocation
from anf.training.deviation import published_estimate, sharp_estimate
from anf.training.gradient import ClosedFormGradient
from anf.training.grids import make_grid
from anf.training.neuron_space import Neurons, neuron_spaces
from anf.training.objective import Objective
from anf.training.optimizers.adam import Adam
from anf.training.optimizers.bfgs import Bfgs
from anf.training.optimizers.lbfgs import Lbfgs
from anf.training.optimizers.merlin import Merlin
from anf.training.optimizers.varpro import Varpro
from anf.training.trainer import slots_of, train

RECIPES = [Augmented(), Rigid(), Reduced(), Penalty(zeta=3.0)]


def run(case, form=None, optimizer=None, size=90, points=180, seed=0, **settings):
    settings = {"grid": "chebyshev", "architecture": Architecture(), "estimate": False} | settings
    form, optimizer = form or Augmented(), optimizer or Varpro()
    return Scenario(case, form, optimizer=optimizer, size=size, points=points, **settings).run(seed)


def random_trial(problem, recipe, size=36):
    trial = recipe.build(problem, size)
    trial.randomise(np.random.default_rng(1))
    return trial, Collocation(problem, make_grid("chebyshev", 25, problem.domain), trial.penalty)


def test_grids_follow_their_formulas():
    index = np.arange(1, 8)
    chebyshev = 3.5 + 1.5 * np.cos((2 * index - 1) * np.pi / 14)
    assert make_grid("chebyshev", 7, (2, 5)) == pytest.approx(chebyshev[::-1])
    assert make_grid("equidistant", 7, (2, 5)) == pytest.approx(2 + (index - 1) / 2)
    legendre = (make_grid("legendre", 3, (2, 5)) - 3.5) / 1.5
    assert 5 * legendre**3 - 3 * legendre == pytest.approx(0, abs=1e-14)


@pytest.mark.parametrize(
    ("name", "conditions", "recipe"),
    [("nonlinear", "robin", recipe) for recipe in RECIPES]
    + [("reduced_system", "dirichlet", Augmented()), ("coupled_system", "cauchy", Penalty())],
)
def test_closed_form_gradient_equals_autograd(name, conditions, recipe):
    trial, collocation = random_trial(Case.named(name, conditions).problem, recipe)
    objective = Objective(trial, collocation, 10, Progress(""))
    loss, gradient = ClosedFormGradient(trial, collocation)(objective.best, True)
    expected_loss, expected = objective.autograd(objective.best, True)
    assert loss == pytest.approx(expected_loss, rel=1e-12)
    assert gradient == pytest.approx(expected, abs=1e-11 * np.abs(expected).max())


def test_penalty_loss_and_gradient_equal_those_written_out_in_torch():
    trial, collocation = random_trial(Case.named("nonlinear", "robin").problem, Penalty(zeta=3.0))
    y, dy, ddy = trial(torch.tensor(collocation.grid))
    (ya, yb), (dya, dyb), _ = trial(torch.tensor([0, 9.5], dtype=torch.float64))
    misses = (ya - dya - 0.09) ** 2 + (yb + dyb - 6) ** 2
    expected = ((ddy - y * dy - y**3) ** 2).mean() + 3 * misses
    parts = torch.autograd.grad(expected, list(trial.parameters()))
    objective = Objective(trial, collocation, 10, Progress(""))
    loss, gradient = objective.loss_and_gradient(objective.best)
    assert loss == pytest.approx(expected.item())
    assert gradient == pytest.approx(torch.cat([part.ravel() for part in parts]).numpy())


def test_fast_jacobian_equals_autograd():
    problem = Case.named("nonlinear", "mixed").problem
    trial, collocation = random_trial(problem, Rigid(), size=12)
    network, (space,) = trial.forms[0].networks[0], neuron_spaces(trial, collocation)
    y, dy, ddy = trial(torch.tensor(collocation.grid))
    residuals = (ddy - y * dy - y**3) / np.sqrt(len(y))
    rows = [
        torch.autograd.grad(r, list(network.parameters()), retain_graph=True) for r in residuals
    ]
    expected = np.array([torch.cat([part.ravel() for part in row]).numpy() for row in rows])

    outputs, slopes, biases = (p.detach().numpy().ravel() for p in network.parameters())
    table = space.table(Neurons(slopes, biases), extra_orders=1)
    linearisation = collocation.linearise(space.jets(table, outputs))
    hidden = space.columns(linearisation, space.hidden_table(table)) * np.tile(outputs / slopes, 2)
    jacobian = np.hstack([space.columns(linearisation, table), hidden])
    assert jacobian == pytest.approx(expected, abs=1e-11)


@pytest.mark.parametrize(("name", "conditions"), CASES)
def test_varpro_solves_each_case_of_the_paper(name, conditions):
    case = Case.named(name, conditions)
    size, points = case.level("size", "medium"), case.level("points", "high")
    result = run(case, size=size, points=points).result
    assert max(result["test"]["msd"].values()) < 1e-21
    assert result["condition_error"] < 1e-11
    assert result["parameters"] == size


@pytest.mark.parametrize("recipe", RECIPES)
def test_varpro_trains_every_form(recipe):
    assert run(Case.named("nonlinear", "robin"), recipe).result["test"]["msd"]["y"] < 1e-20


def test_no_neuron_hides_between_equidistant_points():
    case = Case.named("bessel")
    for seed in range(10):
        result = run(case, size=180, grid="equidistant", seed=seed).result
        assert result["test"]["msd"]["y"] < 1e-18


@pytest.mark.parametrize(
    ("optimizer", "reach"),
    [(Adam(1500, 0.02), 1e-3), (Lbfgs(600), 1e-7), (Bfgs(800), 1e-9), (Merlin(2800), 1e-9)],
)
def test_descent_methods_converge_within_their_budget(optimizer, reach):
    keys = {"equations": "y' = -y", "domain": [0, 1], "conditions": "y(0) = 1", "exact": "exp(-x)"}
    result = run(Case.define("decay", keys, None), optimizer=optimizer, size=18, points=20).result
    assert result["test"]["msd"]["y"] < reach
    assert result["evaluations"] <= optimizer.evaluations


@pytest.mark.parametrize("architecture", [Architecture("tanh"), Architecture("sigmoid", 2)])
def test_other_networks_train_by_gradient_but_not_by_varpro(architecture):
    keys = {"equations": "y' = -y", "domain": [0, 1], "conditions": "y(0) = 1", "exact": "exp(-x)"}
    case = Case.define("decay", keys, None)
    result = run(case, optimizer=Bfgs(150), size=42, points=20, architecture=architecture).result
    assert result["test"]["msd"]["y"] < 1e-6
    assert result["parameters"] == 42
    with pytest.raises(ProblemError, match="lbfgs"):
        run(case, size=42, architecture=architecture)


@pytest.mark.parametrize("optimizer", [Varpro(), Lbfgs(30)])
def test_the_seed_decides_the_result(optimizer):
    case = Case.named("bessel")
    first, again, other = (run(case, None, optimizer, seed=s).result["test"] for s in (0, 0, 1))
    assert first == again != other


def test_the_exact_solution_does_not_steer_training():
    case = Case.named("bessel")
    misled = Case.define("bessel", {**case.definition, "exact": "x"}, None)
    assert run(case).solution["y"](3.0) == run(misled).solution["y"](3.0)


def test_a_guess_picks_the_branch():
    keys = {"equations": "y'' + exp(y) = 0", "domain": [0, 1], "conditions": ["y(0) = y(1) = 0"]}
    lower = run(Case.define("bratu", keys, None)).solution["y"](0.5)
    upper = run(Case.define("bratu", keys | {"guess": "16*x*(1 - x)"}, None)).solution["y"](0.5)
    assert (lower, upper) == pytest.approx((0.14053921440, 4.09146724619))


def test_a_bare_network_starts_where_the_equation_is_defined():
    keys = {"equations": "y' = 1/y", "domain": [0, 1], "conditions": "y(0) = 1"}
    solution = run(Case.define("root", keys, None), Penalty()).solution
    assert solution["y"](1.0) == pytest.approx(3**0.5, abs=1e-9)


@pytest.mark.parametrize("optimizer", [Varpro(), Adam(5), Lbfgs(5), Bfgs(5), Merlin(5)])
def test_an_undefined_equation_is_reported_as_diverged(optimizer):
    problem = define_problem("y' = sqrt(-1 - y^2)", (0, 1), "y(0) = 1")
    with pytest.raises(SolveError, match="diverged"):
        train(Augmented().build(problem, 18), problem, np.linspace(0, 1, 20), optimizer, 0)


@pytest.mark.parametrize("recipe", [Augmented(), Penalty()])
@pytest.mark.parametrize(
    ("name", "size"), [("nonlinear", 30), ("bessel", 30), ("stiff_system", 42)]
)
def test_the_sharp_estimate_is_just_above_the_true_error(name, size, recipe):
    result = run(Case.named(name), recipe, size=size, estimate=True).result
    for unknown, squared in result["test"]["mxd"].items():
        assert 1 < result["error_estimate"][unknown] / squared**0.5 < 3


def test_a_small_loss_far_from_the_solution_draws_a_warning():
    result = run(Case.named("nonlinear", "cauchy"), None, Bfgs(150), estimate=True).result
    assert result["loss"] < 1e-3 < result["test"]["msd"]["y"]
    assert "far off" in result["warning"]


def test_a_source_between_the_points_of_the_estimate_withholds_it():
    source = "y' = 1 + 1e4*exp(-(1e4*(x - 0.4137))^2)"
    keys = {"equations": source, "domain": [0, 1], "conditions": "y(0) = 0"}
    result = run(Case.define("source", keys, None), size=18, points=20, estimate=True).result
    assert result["error_estimate"]["y"] == np.inf and "far off" in result["warning"]


def test_the_published_estimate_matches_the_deviation_when_the_perturbation_is_rich():
    case = Case.named("nonlinear", "dirichlet")
    problem, x = case.problem, np.linspace(0, 9.5, 200)
    trial, grid = Augmented().build(problem, 27), make_grid("chebyshev", 200, problem.domain)
    train(trial, problem, grid, Varpro(5), 0)
    truth = np.abs(slots_of(trial, x)[0] - case.exact["y"](x))
    tolerance = 0.05 * truth.max()
    assert published_estimate(trial, problem, grid, 60, 0, x)[0] == pytest.approx(
        truth, abs=tolerance
    )
    assert sharp_estimate(trial, problem, 200, x).deviation[0] == pytest.approx(
        truth, abs=tolerance
    )
