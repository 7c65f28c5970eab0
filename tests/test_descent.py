"""The descent optimizers: autograd, going on from weights, stages, guesses and Ctrl-C."""

from dataclasses import dataclass

import numpy as np
import pytest
import torch

import anf
from anf.forms.penalty import Penalty
from anf.progress import Progress
from anf.study.case import Case
from anf.training.collocation import Collocation
from anf.training.history import History, milestones
from anf.training.objective import Objective
from anf.training.optimizers.adam import Adam
from anf.training.optimizers.bfgs import Bfgs
from anf.training.optimizers.lbfgs import Lbfgs
from anf.training.optimizers.merlin import Merlin
from anf.training.optimizers.optimizer import Descent
from anf.training.optimizers.stages import Stages
from anf.training.optimizers.tolmin import Tolmin
from anf.training.optimizers.varpro import Varpro
from anf.training.trainer import train
from tests.test_training import run

DESCENTS = [Adam, Lbfgs, Bfgs, Tolmin, Merlin]
BRATU = {"equations": "y'' + exp(y) = 0", "domain": [0, 1], "conditions": ["y(0) = y(1) = 0"]}


def trained(optimizer, model=None, **options):
    model = model or anf.nn.build(anf.load_problem("bessel"), size=36)
    grid = anf.nn.grid(model.problem, "chebyshev", 40).numpy()
    return model, train(model.trial, model.problem, grid, optimizer, 0, **options)


@pytest.mark.parametrize("gradient", ["auto", "autograd", "closed_form"])
@pytest.mark.parametrize("kind", [Adam, Lbfgs, Tolmin])
def test_autograd_reaches_the_models_parameters_unless_the_closed_form_is_used(kind, gradient):
    model, passes = anf.nn.build(anf.load_problem("bessel"), size=36), []
    for weight in model.parameters():
        weight.register_post_accumulate_grad_hook(passes.append)
    trained(kind(12).with_gradient(gradient), model)
    by_autograd = gradient == "autograd" or (gradient == "auto" and kind is not Tolmin)
    assert len(passes) // 9 in ((11, 12) if by_autograd else (0,))


@pytest.mark.parametrize("kind", DESCENTS)
def test_both_gradients_lead_along_the_same_path(kind):
    paths = [
        [entry.loss for entry in trained(kind(12, gradient=gradient))[1].history]
        for gradient in ("autograd", "closed_form")
    ]
    assert paths[0] == pytest.approx(paths[1], rel=1e-6)


def test_the_optimizer_adam_is_the_users_own_loop():
    problem = anf.load_problem("bessel")
    model, x = anf.nn.build(problem, size=36, seed=3), anf.nn.grid(problem, "chebyshev", 40)
    adam, losses = torch.optim.Adam(model.parameters()), []
    for _ in range(10):
        adam.zero_grad()
        losses.append(model.loss(x))
        losses[-1].backward()
        adam.step()
    outcome = run(Case.named("bessel"), None, Adam(10), size=36, points=40, seed=3)
    assert [entry.loss for entry in outcome.history] == [loss.item() for loss in losses]


def test_the_closed_form_is_refused_where_it_would_ignore_the_network():
    model = anf.nn.build(anf.load_problem("bessel"), size=36)
    model.forms[0].networks[1].register_forward_hook(lambda _, __, output: 2 * output)
    for optimizer in (Tolmin(5, gradient="closed_form"), Varpro()):
        with pytest.raises(anf.ProblemError, match="one sigmoid layer"):
            trained(optimizer, model)
    training = trained(Tolmin(5), model)[1]
    assert training.loss == pytest.approx(training.history[-1].best_loss)


@pytest.mark.parametrize("kind", [*DESCENTS, Varpro])
def test_each_optimizer_goes_on_from_the_weights_that_it_is_given(kind):
    model, first = trained(Tolmin(1_500))
    assert trained(kind(3), model)[1].loss <= first.loss * (1 + 1e-6) < 1e-4


def test_stages_share_the_budget_and_hand_over_their_best_weights():
    training = trained(Stages(60, [Adam(100), "lbfgs", Tolmin(10_100)]))[1]
    assert Stages(stages=["adam", Tolmin(5)]).evaluations == 20_005
    assert [entry.evaluation for entry in training.history] == list(range(1, 61))
    stages = [entry.stage for entry in training.history]
    assert [stages.count(name) for name in ("adam", "lbfgs", "tolmin")] == [1, 29, 30]
    assert training.history[30].loss == pytest.approx(training.history[29].best_loss, rel=1e-9)
    assert training.loss == pytest.approx(min(entry.loss for entry in training.history))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("guess", "middle"), [(None, 0.14053921440), ("16*x*(1 - x)", 4.09146724619)]
)
def test_a_guess_picks_bratus_branch_under_lbfgs(guess, middle, seed):
    case = Case.define("bratu", BRATU | {"guess": guess}, None)
    solution = run(case, None, Lbfgs(500, gradient="closed_form"), 45, 40, seed).solution
    assert solution["y"](0.5) == pytest.approx(middle, abs=1e-2)


def test_varpro_stays_on_the_branch_of_the_stage_before_it():
    upper = anf.nn.build(anf.define_problem(**BRATU, guess="16*x*(1 - x)"), size=45)
    model = anf.nn.build(anf.define_problem(**BRATU), size=45, start=upper.solution(False))
    trained(Stages(stages=[Tolmin(100), "varpro"]), model)
    assert model([0.5]).item() == pytest.approx(4.09146724619, abs=1e-7)


def test_a_descent_starts_where_the_equation_is_defined():
    keys = {"equations": "y' = log(y)", "domain": [0, 1], "conditions": "y(0) = 1"}
    solution = run(Case.define("log", keys, None), Penalty(), Tolmin(500), 18, 20).solution
    assert solution["y"](1.0) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("optimizer", [Adam(), Lbfgs(), Bfgs(), Merlin(), Stages(), Varpro()])
def test_ctrl_c_keeps_the_best_weights(optimizer, monkeypatch):
    def interrupt(_, done, loss):
        if done >= 20:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "report", interrupt)
    training = trained(optimizer, catch_interrupt=True)[1]
    assert training.interrupted and 20 <= training.evaluations < 70
    assert training.loss < training.history[0].loss
    assert training.loss == pytest.approx(training.history[-1].best_loss, rel=1e-3)
    with pytest.raises(KeyboardInterrupt):
        trained(optimizer)


def test_a_subclass_of_descent_needs_nothing_but_the_objective():
    @dataclass(frozen=True)
    class Steepest(Descent):
        name = "steepest"

        def minimise(self, objective: Objective):
            while True:
                objective.loss(objective.best - 1e-5 * objective.gradient(objective.best))

    training = trained(Steepest(20))[1]
    assert training.evaluations == 20 and training.loss < training.history[0].loss


def test_frozen_weights_stay():
    model = anf.nn.build(anf.load_problem("bessel"), size=36)
    frozen = model.forms[0].networks[0].requires_grad_(False).output
    before = frozen.clone()
    collocation = Collocation(model.problem, np.linspace(0, 10, 9))
    assert len(Objective(model.trial, collocation, 1, Progress("")).best) == 24
    trained(Tolmin(10), model)
    assert torch.equal(frozen, before)


def test_a_long_history_is_thinned_but_keeps_its_ends():
    history = History("first")
    for stage, count in (("first", 50_001), ("second", 7)):
        history.begin(stage)
        for done in range(1, count + 1):
            history.report(done, 1 / done)
    counts = [entry.evaluation for entry in history.entries]
    assert counts[:999] == list(range(1, 1_000)) and len(counts) < 5_500
    assert counts[-3:] == [50_001, 50_002, 50_008]
    assert dict(milestones(history.entries))[500] == 1 / 500
