"""Leaving a local minimum: add a few neurons, tune, and drop the ones that are missed least."""

import math

import numpy as np
from scipy.linalg import lapack, qr

from anf.arrays import TINY
from anf.training.neuron_space import Neurons
from anf.training.varpro.growth import with_more_neurons
from anf.training.varpro.layers import Layers
from anf.training.varpro.output_fit import OutputFit
from anf.training.varpro.projection import Tuner

# The share of the neurons exchanged in a round: about as many as one feature takes.
_SHARE = 0.13
# Steps of tuning after adding and after dropping: enough to tell whether the round gains.
_STEPS = 14
# No round starts with fewer evaluations than it takes.
_ROUND_COST = 40


def exchange(tuner: Tuner, pool: Layers, fit: OutputFit, goal: float) -> OutputFit:
    """The best fit of the same size that rounds of exchange find.

    They stop at a relative misfit of `goal`.
    """
    best = first = fit
    counts = [math.ceil(_SHARE * count) for count in fit.layers.counts]
    while tuner.remaining >= _ROUND_COST and best.relative_misfit > goal and np.isfinite(fit.loss):
        # A round goes on from the last even if that lost, so that it does not repeat it.
        larger = tuner.tune(tuner.fit(with_more_neurons(fit, pool, counts)), _STEPS, spare=1)
        fit = tuner.tune(tuner.fit(with_fewer_neurons(larger, counts)), _STEPS)
        best = min(best, fit, key=lambda candidate: candidate.loss)
    return best if best is first else tuner.tune(best)


def with_fewer_neurons(fit: OutputFit, counts: list[int]) -> list[Neurons]:
    """Drop the `counts[i]` neurons of unknown i whose loss a step of tuning best makes up for."""
    rows, coordinates = fit.motions.shape
    width = len(fit.weights)
    # Least squares in a damped step and the weights together. QR eliminates the step.
    damping = np.append(np.full(coordinates, fit.reach_damping), fit.ridge.damping)
    system = np.zeros((rows + len(damping), len(damping) + 1))
    system[:rows] = np.column_stack([fit.motions, fit.ridge.matrix, fit.expansion.target])
    np.fill_diagonal(system[rows:], damping)
    triangle = qr(system, mode="r", check_finite=False)[0]
    triangle = triangle[coordinates : coordinates + width, coordinates:]
    # Row k of the inverse points along what only neuron k can fit of the target.
    directions, target = lapack.dtrtri(triangle[:, :-1])[0], triangle[:, -1]

    owners = np.repeat(np.arange(len(counts)), fit.layers.counts)
    kept, surplus = np.ones(width, dtype=bool), np.array(counts)
    for _ in range(sum(counts)):
        lengths = np.linalg.norm(directions, axis=1) + TINY
        free = np.flatnonzero(kept & (surplus[owners] > 0))
        dropped = free[np.argmin((np.abs(directions @ target) / lengths)[free])]
        lost = directions[dropped] / lengths[dropped]
        directions -= np.outer(directions @ lost, lost)
        kept[dropped] = False
        surplus[owners[dropped]] -= 1
    return [
        layer.take(np.flatnonzero(kept[owners == unknown]))
        for unknown, layer in enumerate(fit.layers.neurons)
    ]
