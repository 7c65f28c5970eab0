"""Estimates of the deviation from the true solution, from a perturbation fitted to the equation."""

from dataclasses import dataclass, replace

import numpy as np
import torch

from anf.arrays import EPSILON, TINY, Array
from anf.forms.network import network_jets
from anf.forms.recipe import Trial
from anf.numerics.mesh import points_of
from anf.problems.language.terms import Terms
from anf.problems.problem import Problem
from anf.problems.sampling import knots_for_fixed_terms
from anf.threads import one_blas_thread
from anf.training.collocation import Collocation
from anf.training.grids import MAX_POINTS, make_grid
from anf.training.neuron_space import NeuronSpace, neuron_spaces, slots_of
from anf.training.varpro.candidates import draw_candidates, even_row, joined
from anf.training.varpro.clearance import CLOSE, WIDE, Clearance
from anf.training.varpro.layers import Expansion, Layers
from anf.training.varpro.neuron_search import choose_neurons
from anf.training.varpro.projection import EVALUATIONS, FLOOR, Tuner, polish
from anf.training.varpro.scouting import survey

# The sharp estimate has far more neurons and points than the form, so it sees what the form missed.
SHARP_NEURONS = 300
SHARP_POINTS_PER_POINT, SHARP_LEAST_POINTS = 3, 600
# If gentle neurons leave more than this share of the residual, the error has a local feature.
_LEFT_BY_GENTLE = 0.01
# The row of neurons for such a feature has one for every two points. This bounds its cost.
_LONGEST_ROW = 600
# Round-off at a condition is taken as the largest at this many points around it.
_JITTER_POINTS = 10
# The perturbation is within a few percent of the deviation; this covers the rest.
SAFETY = 2.0
# The fit must remove all but this share of the residual, or reach this share of the terms.
_MOST_LEFT, _ROUND_OFF = 0.1, 1e-12
# The perturbation of a bare network must meet the conditions, not trade them against the residual.
_FIRM_PENALTY = 1e4
# The residual is also read at these shares of the domain, in batches that fit the cache. It may be
# this many times its largest value on the grid.
_FINE, _FINE_BATCHES, _MOST_BETWEEN = (np.arange(2**15) + 0.5) / 2**15, 32, 10.0
# And at these points of each piece that the equation's own narrow features mark out.
_ON_FEATURES = np.linspace(-0.9, 0.9, 7)
# A solution that rests at the end of a table may pass it by this share of the table's range.
_OVERSHOOT = 1e-6
# A solution with fewer than three right digits is no use as one.
_FAR_OFF = 1e-3


@dataclass(frozen=True)
class SharpEstimate:
    # |perturbation| at the points asked for, [unknown, point].
    deviation: Array
    # Per unknown: the estimated maximum error, and the maximum magnitude.
    errors: Array
    magnitudes: Array
    # False if the fit left much of the residual. The error may then be larger.
    trusted: bool

    @property
    def far_off(self) -> bool:
        return bool((self.errors > _FAR_OFF * self.magnitudes).any())


def sharp_estimate(trial: Trial, problem: Problem, points: int, x: Array) -> SharpEstimate:
    """Newton's method on a perturbation (1 - P0) N_s with a large, fixed hidden layer."""
    count = min(max(SHARP_POINTS_PER_POINT * points, SHARP_LEAST_POINTS), MAX_POINTS)
    grid = make_grid("chebyshev", count, problem.domain)
    collocation = Collocation(problem, grid, _FIRM_PENALTY * bool(trial.penalty))
    with one_blas_thread(), np.errstate(all="ignore"):
        spaces = _around(trial, collocation)
        before = Expansion.at(np.concatenate([s.base for s in spaces]), spaces, collocation)
        values = [space.slots.start for space in spaces]
        magnitudes = np.abs(before.slots[values]).max(axis=1)
        # The form's own round-off: its scatter when x moves by a few roundings.
        length = problem.domain[1] - problem.domain[0]
        nudged = slots_of(trial, collocation.points + 2 * EPSILON * length)
        jitter = np.abs(nudged - before.slots) / 2 + EPSILON * np.abs(before.slots)
        scatter = collocation.linearise(nudged).residuals - before.linearisation.residuals
        noise_loss = 4 * float(scatter @ scatter)
        layers, weights, after = _perturb(before, noise_loss + (FLOOR * before.term_size) ** 2)
        deviation = _values(layers, weights, neuron_spaces(trial, Collocation(problem, x)))
        largest = np.abs(after.slots - before.slots)[values].max(axis=1)
        noise = jitter[values].max(axis=1) + _carried_from_conditions(layers, after, jitter)
        allowed = _MOST_LEFT**2 * before.linearisation.loss + noise_loss
        allowed += (_ROUND_OFF * after.term_size) ** 2
        is_trusted = after.linearisation.loss <= allowed and _grid_sees_all(trial, before)
    errors = np.nan_to_num(SAFETY * (largest + noise), nan=np.inf, posinf=np.inf)
    return SharpEstimate(deviation, errors, magnitudes, is_trusted)


def published_estimate(
    trial: Trial, problem: Problem, grid: Array, neurons: int, seed: int, x: Array
) -> Array:
    """|eta_ex| of the paper's section 5 at x, [unknown, point].

    A perturbation eta = (1 - P) N_s, where P has the trained match networks, lowers the loss from
    s^2 to delta^2. Then |eta_ex| = |eta| / (1 - delta^2 / s^2).
    """
    collocation = Collocation(problem, grid, trial.penalty)
    with one_blas_thread(), np.errstate(all="ignore"):
        spaces = _with_match_networks(trial, _around(trial, collocation))
        found = survey(spaces, collocation, neurons, np.random.default_rng(seed))
        counts = [neurons] * len(spaces)
        chosen = choose_neurons(found.gentle, found.expansion, counts)
        before = Expansion.at(np.concatenate([s.base for s in spaces]), spaces, collocation)
        tuner = Tuner(before, found.clearance, EVALUATIONS, lambda *_: None, counts, floor=0.0)
        fit = tuner.tune(tuner.fit(chosen))
        layers, weights = fit.layers, polish(fit)
        gain = 1 - collocation.linearise(layers.slots(weights)).loss / before.linearisation.loss
        at_x = _with_match_networks(trial, neuron_spaces(trial, Collocation(problem, x)))
        return _values(layers, weights, at_x) / max(gain, TINY)


def _grid_sees_all(trial: Trial, at: Expansion) -> bool:
    """Whether the residual is defined between the points of the estimate too, and no larger there.

    A narrow source or a pole may lie between them, or the end of a table.
    """
    problem, grid = at.linearisation.collocation.problem, at.linearisation.collocation.grid
    slots = at.slots[:, : len(grid)]
    residuals, partials = problem.equations.linearise(grid, slots)
    round_off = _ROUND_OFF * np.abs(partials * slots).sum(axis=1).max(axis=1)
    allowed = _MOST_BETWEEN * (np.abs(residuals).max(axis=1) + round_off)
    points, terms = (
        problem.domain[0] * (1 - _FINE) + problem.domain[1] * _FINE,
        problem.equations.terms,
    )
    if terms:
        _, knots = knots_for_fixed_terms(terms, np.array(problem.domain), must_be_defined=False)
        # The pieces at the ends may be graded towards a singular point, where round-off rules.
        points = np.append(points, points_of(knots[1:-1], _ON_FEATURES))
    for x in np.array_split(points, _FINE_BATCHES):
        slots = slots_of(trial, x)
        if not (np.abs(problem.equations.residual(x, slots)) <= allowed[:, None]).all():
            return False
        if terms and terms.tables and _leaves_a_table(terms, x, slots):
            return False
    return True


def _leaves_a_table(terms: Terms, x: Array, slots: Array) -> bool:
    margins = zip(terms.edge_values.at(x, slots), terms.edge_rules, strict=True)
    return any(rule.span and row.min() < -_OVERSHOOT * np.ptp(rule.span) for row, rule in margins)


def _perturb(before: Expansion, noise: float) -> tuple[Layers, Array, Expansion]:
    """A layer and its weights that remove the residual, and the equation linearised there.

    Gentle neurons do for a smooth solution. If they leave more, a row of steep ones joins them.
    `noise` is the loss that round-off alone causes.
    """
    spaces, collocation = before.spaces, before.linearisation.collocation
    grid = spaces[0].t[: len(collocation.grid)]
    gentle = draw_candidates(SHARP_NEURONS, Clearance(grid, WIDE), np.random.default_rng(0))
    row = even_row(min(len(grid) // 2, _LONGEST_ROW), Clearance(grid, CLOSE))
    for neurons in (gentle, joined(gentle, row)):
        layers = Layers(spaces, [neurons] * len(spaces))
        weights, after = layers.newton(collocation, np.zeros(sum(layers.counts)), FLOOR)
        if after.linearisation.loss <= _LEFT_BY_GENTLE**2 * before.linearisation.loss + noise:
            break
    return layers, weights, after


def _carried_from_conditions(layers: Layers, at: Expansion, jitter: Array) -> Array:
    """Per unknown: the most that round-off in the conditions, carried by the equation, can add.

    The perturbation leaves the conditions as they are, so it cannot see this part of the error.
    `jitter` is the form's round-off, [slot, point].
    """
    values = [space.slots.start for space in layers.spaces]
    ridge, at_zero = layers.ridge(at, FLOOR), layers.slots(np.zeros(sum(layers.counts)))
    total = np.zeros((len(values), at_zero.shape[1]))
    for space in layers.spaces:
        functionals = space.operator.functionals
        distances = np.abs(space.t[: space.count] - functionals.points[:, None])
        nearest = np.argsort(distances, axis=1)[:, :_JITTER_POINTS]
        in_t = (jitter[space.slots] / space.stretch)[: functionals.order + 1]
        misses = (np.abs(functionals.weights) * in_t[:, nearest].max(axis=2)).sum(axis=(1, 2))
        for polynomial, miss in zip(space.polynomials.transpose(2, 0, 1), misses, strict=True):
            # The solution of the linearised equation that misses this condition alone, by 1.
            lift = np.zeros_like(at_zero)
            lift[space.slots] = polynomial * space.stretch
            image = at.linearisation.apply(slice(0, len(lift)), lift[..., None])[:, 0]
            total += miss * np.abs(lift + layers.slots(ridge.solve(-image)) - at_zero)[values]
    return total.max(axis=1)


def _around(trial: Trial, collocation: Collocation) -> list[NeuronSpace]:
    """Spaces in which zero weights give the trained solution."""
    slots = slots_of(trial, collocation.points)
    return [replace(space, base=slots[space.slots]) for space in neuron_spaces(trial, collocation)]


@torch.no_grad()
def _with_match_networks(trial: Trial, spaces: list[NeuronSpace]) -> list[NeuronSpace]:
    result = []
    for form, space in zip(trial.forms, spaces, strict=True):
        jets = [network_jets(net, torch.tensor(space.t), space.order) for net in form.networks[1:]]
        extra = space.project(torch.stack(jets, dim=-1).numpy()) if jets else 0.0
        result.append(replace(space, polynomials=space.polynomials + extra))
    return result


def _values(layers: Layers, weights: Array, spaces: list[NeuronSpace]) -> Array:
    """The size of the layers' own part of the form, at the points of other spaces."""
    bare = [replace(space, base=np.zeros_like(space.base)) for space in spaces]
    slots = Layers(bare, layers.neurons).slots(weights)
    return np.abs(slots[[space.slots.start for space in spaces]])
