"""The fast optimizer: a search among candidate neurons, tuned by variable projection."""

from dataclasses import dataclass

import numpy as np
import torch

from anf.arrays import TINY, Array
from anf.errors import ProblemError
from anf.forms.neural_form import NeuralForm
from anf.forms.recipe import Trial
from anf.progress import Progress
from anf.training.collocation import Collocation
from anf.training.neuron_search import search_neurons
from anf.training.neuron_space import Neurons, neuron_spaces
from anf.training.optimizers.optimizer import Optimizer
from anf.training.projection import polish
from anf.training.scouting import survey

# Ways tried to deal the neurons out to the networks. Almost every one is fine.
_DEALS = 16
START = 1


@dataclass(frozen=True)
class Varpro(Optimizer):
    """An evaluation is one fit of the output weights to a hidden layer."""

    name = "varpro"

    evaluations: int = 500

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
                "For other networks choose from the optimizers: lbfgs, adam, bfgs, merlin."
            )
        spaces = neuron_spaces(trial, collocation)
        counts = [sum(len(network.output) for network in form.networks) for form in trial.forms]
        fit, evaluations = search_neurons(
            survey(spaces, collocation, max(counts), generator),
            counts,
            self.evaluations,
            lambda done, loss: progress.show(done, f"loss {loss:.1e}"),
            generator,
        )
        layers, weights = fit.layers, polish(fit)
        for index, share in enumerate(layers.split(weights)):
            readings = spaces[index].readings(layers.tables[index])
            _deal(trial.forms[index], layers.neurons[index], share, readings, generator)
        return evaluations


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
