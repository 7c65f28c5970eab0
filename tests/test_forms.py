"""The forms against the paper's own formulas, written out here in x."""

import numpy as np
import pytest
import torch

from anf import ProblemError
from anf.forms.augmented import Augmented
from anf.forms.network import Architecture, autograd_jets
from anf.forms.penalty import Penalty
from anf.forms.piece_layer import NEURONS, piece_layer
from anf.forms.piecewise import PiecewiseForm
from anf.forms.reduced import Reduced
from anf.forms.rigid import Rigid
from anf.problems.definition import define_problem

SEEDS = range(5)


class Setting:
    """A random interval, condition values and form. `{a}` in a condition is the left end."""

    def __init__(self, seed, recipe, *left_sides, architecture=None, order=None):
        random = np.random.default_rng(seed)
        self.a = random.uniform(-3, 3)
        self.b = self.a + 10 ** random.uniform(-1, 1)
        self.xi = random.uniform(-2, 2, len(left_sides))
        self.coefficients = random.uniform(0.3, 2, 4) * random.choice([-1, 1], 4)
        names = dict(zip("lmgd", self.coefficients, strict=True), a=self.a, b=self.b)
        texts = [
            f"{side.format(**names)} = {xi}" for side, xi in zip(left_sides, self.xi, strict=True)
        ]
        equation = "y" + "'" * (order or len(left_sides)) + " = 0"
        self.problem = define_problem(equation, (self.a, self.b), texts)
        trial = recipe.build(self.problem, 54, architecture)
        trial.randomise(random)
        self.form = trial.forms[0]
        self.x = np.linspace(self.a, self.b, 9)

    def network(self, index):
        """N(x, derivative), by autograd."""

        def in_x(x):
            return self.form.networks[index](2 * (x - self.a) / (self.b - self.a) - 1)

        return lambda x, d=0: jets(in_x, x, d)[d]

    def assert_form_is(self, expected):
        assert jets(self.form, self.x, 0)[0] == pytest.approx(expected, rel=1e-10, abs=1e-11)

    def assert_conditions_hold(self):
        readings = self.problem.conditions.readings
        values = np.array([jets(self.form, r.point, r.slot)[r.slot, 0] for r in readings])
        misses, partials = self.problem.conditions.linearise(values)
        stretch = np.array([(2 / (self.b - self.a)) ** r.slot for r in readings])
        assert (np.abs(misses) < 1e-11 * (np.abs(partials) @ (np.abs(values) + stretch))).all()


def jets(function, x, order):
    return autograd_jets(function, torch.tensor(np.atleast_1d(x)), order).detach().numpy()


ROBIN = ("{l}*y({a}) + {m}*y'({a})", "{g}*y({b}) + {d}*y'({b})")


@pytest.mark.parametrize("seed", SEEDS)
def test_first_order(seed):
    s = Setting(seed, Augmented(), "y({a})")
    n, f = s.network(0), s.network(1)
    s.assert_form_is(n(s.x) + (s.xi[0] - n(s.a)) * (f(s.x) - f(s.a) + 1))


def assert_augmented(s, gaps, match):
    """Psi = N + P (psi - N), where `match(N_j, j)` is the bracket of condition j."""
    n = s.network(0)
    terms = [
        (xi - gap) * match(s.network(j + 1), j)
        for j, (xi, gap) in enumerate(zip(s.xi, gaps(n), strict=True))
    ]
    s.assert_form_is(n(s.x) + sum(terms))


@pytest.mark.parametrize("seed", SEEDS)
def test_dirichlet(seed):
    s = Setting(seed, Augmented(), "y({a})", "y({b})")
    a, b, x = s.a, s.b, s.x
    lines = [(x - b) / (a - b), (x - a) / (b - a)]
    assert_augmented(
        s, lambda n: [n(a), n(b)], lambda n, j: lines[j] + n(x) - n(a) * lines[0] - n(b) * lines[1]
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("value_at", "slope_at"), ["ab", "ba", "aa"])
def test_mixed_either_way_round_and_cauchy(seed, value_at, slope_at):
    s = Setting(seed, Augmented(), f"y({{{value_at}}})", f"y'({{{slope_at}}})")
    p, q, x = getattr(s, value_at), getattr(s, slope_at), s.x
    assert_augmented(
        s, lambda n: [n(p), n(q, 1)], lambda n, j: (x - p) ** j + n(x) - n(p) - (x - p) * n(q, 1)
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_neumann(seed):
    s = Setting(seed, Augmented(), "y'({a})", "y'({b})")
    a, b, x = s.a, s.b, s.x
    squares = [(x - b) ** 2 / (2 * (a - b)), (x - a) ** 2 / (2 * (b - a))]
    assert_augmented(
        s,
        lambda n: [n(a, 1), n(b, 1)],
        lambda n, j: squares[j] + n(x) - n(a, 1) * squares[0] - n(b, 1) * squares[1],
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_robin(seed):
    s = Setting(seed, Augmented(), *ROBIN)
    a, b, x, (lam, mu, gamma, delta) = s.a, s.b, s.x, s.coefficients

    def read(n):
        return [lam * n(a) + mu * n(a, 1), gamma * n(b) + delta * n(b, 1)]

    def match(n, j):
        left, right = (j == 0) - read(n)[0], (j == 1) - read(n)[1]
        denominator = delta * (2 * mu - lam * (b - a)) + mu * (2 * delta + gamma * (b - a))
        first = (delta * left + mu * right) / denominator
        second = (right - (2 * delta + gamma * (b - a)) * first) / (delta * (b - a))
        return n(x) + first * (2 * x - a - b) + second * (x - a) * (x - b)

    assert_augmented(s, read, match)


@pytest.mark.parametrize("power", [1, 2, 5])
def test_rigid_power_match(power):
    s = Setting(power, Rigid(power=power), "y({a})", "y({b})")
    a, b, x, n = s.a, s.b, s.x, s.network(0)
    s.assert_form_is(
        n(x)
        + (s.xi[0] - n(a)) * ((x - b) / (a - b)) ** power
        + (s.xi[1] - n(b)) * ((x - a) / (b - a)) ** power
    )


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("sides", "coefficients"),
    [(ROBIN, None), (("y'({a})", "y({b})"), (0, 1, 1, 0)), (("y'({a})", "y'({b})"), (0, 1, 0, 1))],
)
def test_reduction_to_parametric_dirichlet(seed, sides, coefficients):
    s = Setting(seed, Reduced(), *sides)
    a, b, x, n, length = s.a, s.b, s.x, s.network(0), s.b - s.a
    lam, mu, gamma, delta = coefficients or s.coefficients
    at_a = (length * (s.xi[0] - mu * n(a, 1)) - 2 * mu * n(a)) / (length * lam - 2 * mu)
    # The paper prints gamma in place of the last delta of the numerator.
    at_b = (length * (s.xi[1] - delta * n(b, 1)) + 2 * delta * n(b)) / (length * gamma + 2 * delta)
    s.assert_form_is(
        n(x) + (at_a - n(a)) * ((x - b) / length) ** 2 + (at_b - n(b)) * ((x - a) / length) ** 2
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("recipe", "sides"),
    [
        *((recipe, ROBIN) for recipe in (Augmented(), Rigid(), Reduced(), Rigid("general"))),
        # Where the paper's Robin formulas, or its reduction, divide by zero.
        (Augmented(), (ROBIN[0], "y({b})")),
        (Augmented("robin"), ("y({a})", "y({b})")),
        (Augmented("robin"), ("y'({a})", "y'({b})")),
        (Reduced(), ("2*y({a}) + ({b} - {a})*y'({a})", "3*y({b}) - ({b} - {a})*y'({b})")),
        (Augmented(), ("y({a}) - y({b})", "y'({a}) - y'({b})")),
        (Augmented(), ("y''({a})", "y'''({b})", "y(({a} + {b})/2)", "y'({a})")),
    ],
)
def test_conditions_hold_for_any_weights(seed, recipe, sides):
    Setting(seed, recipe, *sides).assert_conditions_hold()


@pytest.mark.parametrize("architecture", [Architecture("sin"), Architecture("tanh", 3)])
def test_conditions_hold_for_other_networks(architecture):
    Setting(0, Augmented(), *ROBIN, architecture=architecture).assert_conditions_hold()


def test_closed_form_derivatives_equal_autograd():
    s = Setting(3, Augmented(), *ROBIN)
    closed = s.form.jets(torch.tensor(s.x), 7).detach().numpy()
    for ours, autograds in zip(closed, jets(s.form, s.x, 7), strict=True):
        assert ours == pytest.approx(autograds, abs=1e-10 * np.abs(autograds).max())


@pytest.mark.parametrize("order", range(1, 9))
def test_a_piecewise_form_is_smooth_and_takes_its_knot_values_for_any_weights(order):
    random = np.random.default_rng(order)
    knots, values = np.array([-1, 0.3, 2, 5]), random.normal(size=(4, order))
    form = PiecewiseForm(knots, values, random.normal(size=(3, NEURONS)), piece_layer())
    middles, inside = (knots[1:] + knots[:-1]) / 2, np.array([-0.7, 1.5, 4.0])
    for d in range(order):
        at = torch.no_grad()(lambda x, d=d: form.derivative(torch.tensor(x), d).numpy())
        assert at(knots) == pytest.approx(values[:, d], abs=1e-11)
        assert at(np.nextafter(knots[1:], 0)) == pytest.approx(values[1:, d], abs=1e-5)
        assert at(middles - 1e-13) == pytest.approx(at(middles + 1e-13), rel=1e-6)
        assert at(inside) == pytest.approx(jets(form, inside, d)[d], rel=1e-7)


@pytest.mark.parametrize("recipe", [Augmented(), Rigid(), Penalty()])
@pytest.mark.parametrize("size", [18, 21, 93])
def test_a_form_has_exactly_size_parameters(recipe, size):
    problem = define_problem(["u' = v", "v' = u"], (0, 1), ["u(0) = 0", "u(1) = 1"])
    assert recipe.build(problem, size).size == size


@pytest.mark.parametrize(
    ("recipe", "conditions", "size", "cause"),
    [
        (Augmented(), ["y(0) = 0", "y(1) = 1"], 6, "from 9 to"),
        (Augmented(), ["y(0) = 0", "y(1) = 1"], 100, "choose 99 or 102"),
        (Augmented("neumann"), ["y(0) = 0", "y(1) = 1"], 9, "auto, dirichlet, robin, general"),
        (Augmented(), ["y(0) = 0", "y(1)^2 = 1"], 9, "penalty, piecewise"),
        (Reduced(), ["y(0) = 0", "y'(0) = 1"], 9, "augmented, rigid"),
        (Rigid(power=2), ["y(0) = 0", "y'(1) = 1"], 9, "Dirichlet"),
    ],
)
def test_an_impossible_form_is_refused_with_the_choices(recipe, conditions, size, cause):
    with pytest.raises(ProblemError, match=cause):
        recipe.build(define_problem("y'' = y", (0, 1), conditions), size)
