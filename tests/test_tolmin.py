import io

import numpy as np
import pytest
import torch

import anf
from anf.optim import Tolmin
from anf.training.inverse_hessian import InverseHessian


def rosenbrock(*parts):
    w = torch.cat([part.reshape(-1) for part in parts])
    return (100 * (w[1:] - w[:-1] ** 2) ** 2 + (1 - w[:-1]) ** 2).sum()


def weights(dtype=torch.float64):
    return [
        torch.full(shape, -0.5, dtype=dtype, requires_grad=True) for shape in ((2, 2), (), (3,))
    ]


def closure_of(optimizer, function, losses=None):
    def closure():
        optimizer.zero_grad()
        loss = function()
        loss.backward()
        if losses is not None:
            losses.append(loss.item())
        return loss

    return closure


def test_an_update_is_the_bfgs_formula_where_no_direction_is_short():
    torch.manual_seed(0)
    rows, gradient = torch.randn(6, 6).double() + 5 * torch.eye(6), torch.randn(6).double()
    hessian = InverseHessian(rows.clone())
    step, components = hessian.direction(gradient)
    assert torch.allclose(step, -rows.T @ rows @ gradient)
    change = 1e3 * (step + 0.1 * torch.randn(6))
    hessian.update(step, change, components)
    turn = torch.eye(6) - torch.outer(step, change) / (step @ change)
    expected = turn @ rows.T @ rows @ turn.T + torch.outer(step, step) / (step @ change)
    new = hessian.state()["rows"]
    assert torch.allclose(new.T @ new, expected, rtol=1e-11, atol=1e-11)


def test_short_directions_are_stretched_and_the_secant_equation_still_holds():
    gradient = torch.tensor([0.0, 0, 1, 2], dtype=torch.float64)
    hessian = InverseHessian(1e-6 * torch.eye(4, dtype=torch.float64))
    direction, components = hessian.direction(gradient)
    step = 1e12 * direction
    change = torch.tensor([0.1, 0, -1, -1], dtype=torch.float64)
    hessian.update(step, change, components)
    rows = hessian.state()["rows"]
    assert rows.norm(dim=1).tolist() == pytest.approx([(5 / 3) ** 0.5] * 4)
    assert torch.allclose(rows.T @ rows @ change, step)


@pytest.mark.parametrize(("dtype", "error"), [(torch.float64, 1e-12), (torch.float32, 1e-4)])
@pytest.mark.parametrize("offset", [0, -5])
def test_it_finds_rosenbrocks_minimum_and_stops(dtype, error, offset):
    parts, losses = weights(dtype), []
    optimizer = Tolmin(parts, max_eval=5_000)
    first = optimizer.step(closure_of(optimizer, lambda: rosenbrock(*parts) + offset, losses))
    assert first.item() == losses[0] and len(losses) < 500
    # Beside an offset, a loss shows only half the digits of its argument.
    assert max((part - 1).abs().max() for part in parts) < (error**0.5 if offset else error)


@pytest.mark.parametrize("max_eval", [2, 3, 17])
def test_short_steps_keep_their_budget_and_add_up(max_eval):
    parts = weights()
    optimizer = Tolmin(parts, max_eval=max_eval)
    for _ in range(1_000 // max_eval):
        optimizer.step(closure_of(optimizer, lambda: rosenbrock(*parts), losses := []))
        assert len(losses) <= max_eval and rosenbrock(*parts).item() == min(losses)
    assert losses[-1] < 1e-12


def test_a_saved_state_goes_on_exactly_as_the_original():
    parts = weights()
    original = Tolmin(parts, max_eval=25)
    original.step(closure_of(original, lambda: rosenbrock(*parts)))
    torch.save(original.state_dict(), file := io.BytesIO())
    twins, strangers = ([part.detach().clone().requires_grad_() for part in parts] for _ in "ab")
    restored, fresh = Tolmin(twins), Tolmin(strangers, max_eval=25)
    restored.load_state_dict(torch.load(io.BytesIO(file.getvalue())))
    for optimizer, own in ((original, parts), (restored, twins), (fresh, strangers)):
        optimizer.step(closure_of(optimizer, lambda own=own: rosenbrock(*own)))
    assert rosenbrock(*twins) == rosenbrock(*parts) != rosenbrock(*strangers)


def test_frozen_and_unused_parameters_do_no_harm():
    parts, unused = weights(), torch.zeros(2, dtype=torch.float64, requires_grad=True)
    frozen = torch.ones(1, dtype=torch.float64)
    optimizer = Tolmin([frozen, unused, *parts])
    optimizer.step(closure_of(optimizer, lambda: rosenbrock(*parts) * frozen.sum()))
    assert frozen == 1 and rosenbrock(*parts) < 1e-20


def test_it_backs_away_from_where_the_loss_is_undefined():
    w = torch.tensor([3.0], dtype=torch.float64, requires_grad=True)
    optimizer = Tolmin([w])
    optimizer.step(closure_of(optimizer, lambda: (50 * w - w.log()).sum()))
    assert w.item() == pytest.approx(0.02)


def test_ctrl_c_leaves_the_best_weights():
    parts, losses = weights(), []

    def function():
        if len(losses) == 30:
            raise KeyboardInterrupt
        return rosenbrock(*parts)

    optimizer = Tolmin(parts)
    with pytest.raises(KeyboardInterrupt):
        optimizer.step(closure_of(optimizer, function, losses))
    assert rosenbrock(*parts).item() == min(losses) < losses[0]


def test_misuse_is_named():
    parts = weights()
    for misuse, cause in [
        (lambda: Tolmin(parts).step(), "needs a closure"),
        (lambda: Tolmin(parts).step(lambda: rosenbrock(*parts)), "backward"),
        (lambda: Tolmin(parts).step(lambda: None), "return the loss"),
        (lambda: Tolmin([{"params": [part]} for part in parts]), "one group"),
        (lambda: Tolmin(parts, max_eval=0), "max_eval"),
        (lambda: Tolmin([torch.zeros(20_000, requires_grad=True)]), "to 10000"),
    ]:
        with pytest.raises(anf.ProblemError, match=cause):
            misuse()
    optimizer = Tolmin(parts)
    with pytest.raises(FloatingPointError, match="not finite"):
        optimizer.step(closure_of(optimizer, lambda: rosenbrock(*parts) * np.nan))
