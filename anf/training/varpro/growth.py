"""Building a hidden layer a few neurons at a time, with tuning in between.

Tuning moves a neuron only a little way. Neurons chosen all at once crowd together to imitate one
that is missing among the candidates, and stay there. A neuron that is added after tuning goes where
the others cannot reach.
"""

import math

import numpy as np

from anf.arrays import Array
from anf.numerics.selection import choose_greedily
from anf.training.neuron_space import Neurons
from anf.training.varpro.candidates import joined
from anf.training.varpro.layers import Layers
from anf.training.varpro.output_fit import OutputFit
from anf.training.varpro.projection import Tuner

# Each stage adds this share of the neurons, after this many steps of tuning. That leaves most of
# the default budget for the full layer.
_SHARE, _STEPS = 0.1, 8
# A candidate with less than this share of its column beside the present ones adds only round-off.
_NOISE = 1e-13


def grow(tuner: Tuner, pool: Layers, first: list[Neurons], counts: list[int]) -> OutputFit:
    """A tuned fit with `counts[i]` neurons for unknown i: the `first`, and more from the pool.

    Needs two evaluations at least.
    """
    fit = tuner.fit(first)
    while fit.layers.counts != counts:
        fit = tuner.tune(fit, _STEPS, spare=1)
        more = [count - present for count, present in zip(counts, fit.layers.counts, strict=True)]
        if tuner.remaining > 1 and not tuner.is_finished(fit):
            more = [min(m, math.ceil(_SHARE * c)) for m, c in zip(more, counts, strict=True)]
        fit = tuner.fit(with_more_neurons(fit, pool, more))
    return tuner.tune(fit)


def with_more_neurons(fit: OutputFit, pool: Layers, counts: list[int]) -> list[Neurons]:
    """Add the `counts[i]` candidates that best fit what a step of tuning would leave.

    By the misfit alone, the choice falls on near copies of present neurons, which do no more than
    tuning would do for nothing. That costs three digits at a front.
    """
    rows, coordinates = fit.jacobian.shape
    reach = np.linalg.qr(np.vstack([fit.jacobian, fit.reach_damping * np.eye(coordinates)]))[0]

    def out_of_reach(vectors: Array) -> Array:
        left = -reach @ (reach[:rows].T @ vectors)
        left[:rows] += vectors
        return left

    blocks = [
        np.vstack([out_of_reach(fit.ridge.beside(block)), _NOISE * np.linalg.norm(block, axis=0)])
        for block in pool.blocks(fit.expansion)
    ]
    picks = choose_greedily(blocks, np.append(out_of_reach(fit.misfit), 0), counts)[0]
    parts = zip(fit.layers.neurons, pool.neurons, picks, strict=True)
    return [joined(present, candidates.take(pick)) for present, candidates, pick in parts]
