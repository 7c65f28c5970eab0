"""The fast optimizer: a search among candidate neurons, tuned by variable projection."""

import math
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import torch

from anf.arrays import TINY, Array
from anf.errors import ProblemError
from anf.forms.neural_form import NeuralForm
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.neuron_space import Neurons, neuron_spaces, slots_of
from anf.training.optimizers.optimizer import Optimizer
from anf.training.varpro.layers import Layers
from anf.training.varpro.neuron_search import search_neurons
from anf.training.varpro.projection import EVALUATIONS, Tuner, polish
from anf.training.varpro.scouting import survey

# Ways tried to deal the neurons out to the networks. Almost every one is fine.
_DEALS = 16


@dataclass(frozen=True)
class Varpro(Optimizer):
    """An evaluation is one fit of the output weights to a hidden layer."""

    name = "varpro"

    evaluations: int = EVALUATIONS

    @property
    def searches_its_start(self) -> bool:
        return True

    def train(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
    ) -> int:
        if not all(form.has_sigmoid_layers for form in trial.forms):
            raise ProblemError(
                "varpro trains one sigmoid layer. "
                "For other networks choose from the optimizers: tolmin, lbfgs, adam, bfgs, merlin."
            )
        if trial.is_blank:
            return self._search(trial, collocation, generator, progress)
        # The given weights pick the branch, and stay unless they can be bettered.
        given = deepcopy(trial)
        curves = {
            name: partial(_values, given, own.start)
            for name, own in zip(
                collocation.problem.names, collocation.problem.layout.of_unknown, strict=True
            )
        }
        guided = replace(collocation.problem, guess=curves)
        collocation = Collocation(guided, collocation.grid, collocation.penalty)
        try:
            return self._search(trial, collocation, generator, progress, _neurons_of(given))
        finally:
            if not _loss(trial, collocation) <= _loss(given, collocation):
                trial.load_state_dict(given.state_dict())

    def _search(
        self,
        trial: Trial,
        collocation: Collocation,
        generator: np.random.Generator,
        progress: Progress,
        given: list[Neurons] | None = None,
    ) -> int:
        counts = [sum(len(network.output) for network in form.networks) for form in trial.forms]
        found = survey(neuron_spaces(trial, collocation), collocation, max(counts), generator)
        tuner = Tuner(found.expansion, found.clearance, self.evaluations, progress.report, counts)
        try:
            fit = search_neurons(found, counts, tuner, generator, given)
        except KeyboardInterrupt:
            if tuner.best is not None:
                _load(trial, tuner.best.layers, tuner.best.weights, generator)
            raise
        _load(trial, fit.layers, polish(fit), generator)
        return tuner.evaluations


def _values(trial: Trial, slot: int, x: Array) -> Array:
    return slots_of(trial, x)[slot]


def _loss(trial: Trial, collocation: Collocation) -> float:
    loss = collocation.linearise(slots_of(trial, collocation.points)).loss
    return math.inf if math.isnan(loss) else loss


def _neurons_of(trial: Trial) -> list[Neurons] | None:
    """None if a neuron is constant, as it then has no centre to be tuned about."""
    formulas = [form.closed_form() for form in trial.forms]
    is_usable = all(formula.slopes.all() for formula in formulas)
    return [Neurons(formula.slopes, formula.biases) for formula in formulas] if is_usable else None


def _load(trial: Trial, layers: Layers, weights: Array, generator: np.random.Generator) -> None:
    """A layer that is still growing is filled up with copies of its neurons, without weight."""
    for index, (form, share) in enumerate(zip(trial.forms, layers.split(weights), strict=True)):
        count = sum(len(network.output) for network in form.networks)
        taken = np.arange(count) % len(share)
        readings = layers.spaces[index].readings(layers.tables[index])[:, taken]
        padded = np.pad(share, (0, count - len(share)))
        _deal(form, layers.neurons[index].take(taken), padded, readings, generator)


@torch.no_grad()
def _deal(
    form: NeuralForm,
    neurons: Neurons,
    weights: Array,
    readings: Array,
    generator: np.random.Generator,
) -> None:
    """Share the neurons among the networks. A match network's weights are divided by its gap."""
    counts = [len(network.output) for network in form.networks]

    def firmness(order: Array) -> float:
        """How far the gaps are from cancelling to zero."""
        terms = (readings * weights)[:, order[: counts[0]]]
        sizes = np.abs(form.values) + np.abs(terms).sum(axis=1) + TINY
        return float((np.abs(form.values - terms.sum(axis=1)) / sizes).min(initial=1))

    order = max((generator.permutation(len(weights)) for _ in range(_DEALS)), key=firmness)
    for network, hand in zip(form.networks, np.split(order, np.cumsum(counts)[:-1]), strict=True):
        network.weights[0].copy_(torch.tensor(neurons.slopes[hand]))
        network.biases[0].copy_(torch.tensor(neurons.biases[hand]))
        network.output.copy_(torch.tensor(weights[hand]))
    for network, gap in zip(form.networks[1:], form.gaps(), strict=False):
        # A gap of exactly zero comes only with weights that are all zero.
        network.output.div_(gap if gap else 1)
