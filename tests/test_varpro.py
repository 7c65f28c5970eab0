import numpy as np
import pytest

import anf
from anf.forms.augmented import Augmented
from anf.forms.network import Architecture
from anf.forms.penalty import Penalty
from anf.progress import Progress
from anf.study.case import Case
from anf.study.scenario import Scenario
from anf.training.collocation import Collocation
from anf.training.grids import make_grid
from anf.training.neuron_space import Neurons, neuron_spaces
from anf.training.optimizers.varpro import Varpro
from anf.training.varpro.candidates import joined
from anf.training.varpro.clearance import CLOSE, WIDE, Clearance
from anf.training.varpro.exchange import with_fewer_neurons
from anf.training.varpro.growth import with_more_neurons
from anf.training.varpro.layers import Expansion, Layers
from anf.training.varpro.output_fit import OutputFit
from anf.training.varpro.scouting import survey
from scripts.benchmarks.localised import KINDS, NARROWEST, generate

_, ERF, LORENTZIAN = NARROWEST
FEW = Neurons(np.array([1.0, -3.0, 6.0, 4.0]), np.array([0.3, -1.5, -4.0, -5.0]))


def run(case, seed=0, grid="chebyshev", size=90, points=180, form=None, estimate=False):
    form = form or Augmented()
    scenario = Scenario(case, form, Architecture(), Varpro(), grid, size, points, estimate)
    return scenario.run(seed).result


def define(equation, conditions, exact, domain=(-1, 1)):
    keys = {"equations": equation, "domain": domain, "conditions": conditions, "exact": exact}
    return Case.define("test", keys, None)


def linearised(case, recipe=None):
    """The equation linearised at the form with no neurons."""
    trial = (recipe or Augmented()).build(case.problem, 90)
    grid = make_grid("chebyshev", 120, case.problem.domain)
    collocation = Collocation(case.problem, grid, trial.penalty)
    spaces = neuron_spaces(trial, collocation)
    return Expansion.at(np.concatenate([space.base for space in spaces]), spaces, collocation)


def exact_fit(case, neurons):
    """A fit whose target the neurons meet exactly, where Kaufman's derivatives are exact too."""
    at = linearised(case)
    layers = [neurons] * len(at.spaces)
    columns = OutputFit(layers, at).ridge.matrix
    target = columns @ np.random.default_rng(0).normal(size=columns.shape[1])
    return OutputFit(layers, Expansion(at.slots, at.linearisation, target, at.spaces))


@pytest.mark.parametrize("recipe", [Augmented(), Penalty(zeta=3.0)])
@pytest.mark.parametrize("case", [("nonlinear", "robin"), ("reduced_system", "mixed")])
def test_prepared_columns_equal_their_definition(case, recipe):
    at = linearised(Case.named(*case), recipe)
    for space, response in zip(at.spaces, at.responses, strict=True):
        table = space.table(FEW, extra_orders=2)
        expected = space.columns(at.linearisation, table)
        assert response.columns(table) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize("case", [("nonlinear", "robin"), ("stiff_system", "cauchy")])
def test_jacobian_and_curvature_equal_differences_of_refits(case):
    fit = exact_fit(Case.named(*case), FEW)
    step, h = np.random.default_rng(1).normal(size=2 * len(fit.weights)), 1e-4

    def fitted(length):
        moved = OutputFit(fit.moved(length * step), fit.expansion)
        return fit.ridge.beside(moved.ridge.matrix @ moved.weights[:, None])[:, 0]

    slope = (fitted(h) - fitted(-h)) / (2 * h)
    bend = (fitted(h) - 2 * fitted(0) + fitted(-h)) / h**2
    assert fit.jacobian @ step == pytest.approx(slope, abs=1e-4 * np.abs(slope).max())
    assert fit.curvature(step) == pytest.approx(bend, abs=1e-3 * np.abs(bend).max())


@pytest.mark.parametrize("inside", [WIDE, CLOSE])
def test_poles_are_kept_clear_of_the_grid_and_gentle_neurons_are_left_alone(inside):
    generator = np.random.default_rng(0)
    slopes, centres = 10 ** generator.uniform(-1, 3, 500), generator.uniform(-1, 1, 500)
    clearance = Clearance(np.linspace(-1, 1, 201), inside)
    kept = clearance.enforce(Neurons(slopes, -slopes * centres))
    assert (np.pi / kept.slopes >= inside * 0.01 * (1 - 1e-9)).all()
    assert -kept.biases / kept.slopes == pytest.approx(centres)
    assert kept.slopes[slopes < 10] == pytest.approx(slopes[slopes < 10])


def test_growth_adds_the_missing_neuron_and_exchange_drops_the_idle_one():
    needed = Neurons(np.array([25.0]), np.array([5.0]))
    idle = Neurons(np.array([-20.0]), np.array([12.0]))
    at = exact_fit(ERF, joined(FEW, needed)).expansion
    (grown,) = with_more_neurons(
        OutputFit([FEW], at), Layers(at.spaces, [joined(idle, needed)]), [1]
    )
    (pruned,) = with_fewer_neurons(OutputFit([joined(idle, FEW, needed)], at), [1])
    assert list(grown.slopes) == list(pruned.slopes) == [*FEW.slopes, 25]


@pytest.mark.parametrize(("case", "expected"), [(Case.named("bessel"), False), (ERF, True)])
def test_the_scouts_tell_a_feature_from_a_smooth_solution(case, expected):
    at = linearised(case)
    found = survey(at.spaces, at.linearisation.collocation, 30, np.random.default_rng(0))
    assert found.has_feature == expected


@pytest.mark.parametrize(
    "case", [*NARROWEST, *map(generate, range(len(KINDS)))], ids=lambda case: case.name
)
def test_local_features_are_solved_and_their_error_is_estimated(case):
    result = run(case, estimate=True)
    assert result["test"]["msd"]["y"] < 1e-16
    assert result["test"]["mxd"]["y"] ** 0.5 < result["error_estimate"]["y"] < 1e-6
    assert result["parameters"] == 90


def test_continuation_finds_a_front_that_newton_alone_misses():
    case = define("y' = y*(1 - y)", ["y(0) = 0.001"], "1/(1 + 999*exp(-x))", (0, 40))
    assert run(case)["test"]["msd"]["y"] < 1e-20


def test_a_system_with_a_front_is_solved():
    exact = {"u": "erf(8*x)", "v": "16/sqrt(pi)*exp(-64*x^2)"}
    case = define(["u' = v", "v' = -128*x*v"], ["u(-1) = -1", "u(1) = 1"], exact)
    assert max(run(case, size=144)["test"]["msd"].values()) < 1e-15


@pytest.mark.parametrize(
    ("name", "points", "form", "seed"),
    [("coupled_system", 70, Augmented(), 18), ("stiff_system", 130, Penalty(), 15)],
)
def test_a_poor_first_try_on_a_small_equidistant_grid_is_repaired(name, points, form, seed):
    result = run(Case.named(name), seed, "equidistant", 60, points, form)
    assert max(result["test"]["msd"].values()) < 1e-12


def test_unlucky_scouts_do_not_lead_a_bare_network_to_another_solution():
    result = run(Case.named("bessel"), 97, points=90, form=Penalty())
    assert result["test"]["msd"]["y"] < 1e-16


@pytest.mark.parametrize("budget", [1, 2, 50, 120, 170])
def test_any_budget_is_kept_and_gives_a_whole_form(budget):
    problem = LORENTZIAN.problem
    trial = Augmented().build(problem, 45)
    collocation = Collocation(problem, make_grid("chebyshev", 100, problem.domain))
    used = Varpro(budget).train(trial, collocation, np.random.default_rng(0), Progress(""))
    assert 1 <= used <= budget
    assert all(parameter.isfinite().all() for parameter in trial.parameters())


def test_solve_gives_a_compact_form_for_a_front():
    conditions = ["y(-1) = 0", "y(1) = 2"]
    solution = anf.solve("0.005*y'' + x*y' = 0", (-1, 1), conditions, form="augmented")
    x = np.linspace(-1, 1, 301)
    assert solution["y"](x) == pytest.approx(ERF.exact["y"](x), abs=1e-9)
