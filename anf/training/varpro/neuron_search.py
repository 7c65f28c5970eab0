"""The search of `varpro` for a hidden layer: choose among candidates, tune, and try harder."""

from operator import attrgetter

import numpy as np

from anf.arrays import TINY, Array
from anf.numerics.selection import choose_greedily
from anf.training.neuron_space import Neurons
from anf.training.varpro.exchange import exchange
from anf.training.varpro.growth import grow
from anf.training.varpro.layers import Expansion, Layers
from anf.training.varpro.output_fit import OutputFit
from anf.training.varpro.projection import Tuner
from anf.training.varpro.scouting import Survey

# The choice also follows the scouts' values. By the residual alone, a small network can
# prefer another solution of the equation and a hidden jump towards it.
VALUE_WEIGHT = 0.03
_VALUE_STRIDE = 3
# A greedy choice favours steep neurons, which tuning cannot turn into the gentle ones that a
# smooth solution needs. So it is repeated among those below each of these slopes.
SLOPE_LIMITS = (np.inf, 6.0, 1.5)
# A misfit this small, relative to the terms, needs no second choice.
_GOOD_ENOUGH = 1e-12
# Below these relative misfits, a search for other neurons is not worth its time. At a feature the
# terms are far larger than the solution, so the same error takes a smaller share of them.
_SMOOTH_GOAL, _FEATURE_GOAL = 1e-10, 1e-12
# The gentle scouts leave more than this share of the terms at even a mild feature.
_MILD_FEATURE = 1e-6
# Growth starts from this share of the neurons: enough for the outline of the solution.
_FIRST_SHARE = 0.2
# Growth takes about this many evaluations to reach the full size.
_GROWTH_COST = 120
_LOSS = attrgetter("loss")


def search_neurons(
    found: Survey,
    counts: list[int],
    tuner: Tuner,
    generator: np.random.Generator,
    given: list[Neurons] | None = None,
) -> OutputFit:
    """A tuned fit with `counts[i]` neurons for unknown i. The `given` ones are tuned first.

    Choosing all neurons at once is quickest, and best for a smooth solution. Growing the layer is
    best for one with a feature, and is the second try for any other.
    """
    goal = _FEATURE_GOAL if found.expansion.relative_residual > _MILD_FEATURE else _SMOOTH_GOAL
    fits = []
    if given is not None:
        fits.append(tuner.tune(tuner.fit(given), spare=tuner.remaining // 2))
        if fits[0].relative_misfit <= goal or tuner.remaining <= 0:
            return fits[0]
        tuner.start_from(found.expansion)
    if not found.has_feature:
        fits.append(tuner.tune(tuner.fit(choose_neurons(found.gentle, found.expansion, counts))))
        if fits[-1].relative_misfit <= goal or tuner.remaining < _GROWTH_COST:
            return min(fits, key=_LOSS)

    expansion, pool = found.look_closer(), found.all_candidates(generator)
    tuner.start_from(expansion)
    if tuner.remaining < _GROWTH_COST:
        fits.append(tuner.tune(tuner.fit(choose_neurons(pool, expansion, counts))))
        return min(fits, key=_LOSS)
    few = [max(1, int(_FIRST_SHARE * count)) for count in counts]
    fits.append(grow(tuner, pool, choose_neurons(pool, expansion, few), counts))
    return exchange(tuner, pool, min(fits, key=_LOSS), goal)


def choose_neurons(pool: Layers, expansion: Expansion, counts: list[int]) -> list[Neurons]:
    """The `counts[i]` candidates for unknown i that fit the linearised equation best."""
    candidates = pool.neurons[0]
    blocks, target = _with_values(pool, expansion)
    best, least_misfit = [candidates.take(np.arange(count)) for count in counts], np.inf
    for limit in SLOPE_LIMITS:
        allowed = np.flatnonzero(np.abs(candidates.slopes) <= limit)
        if (
            len(allowed) < 2 * max(counts)
            or least_misfit < (_GOOD_ENOUGH * expansion.term_size) ** 2
        ):
            break
        picks, misfit = choose_greedily([block[:, allowed] for block in blocks], target, counts)
        if misfit < least_misfit:
            best, least_misfit = [candidates.take(allowed[pick]) for pick in picks], misfit
    return best


def _with_values(pool: Layers, expansion: Expansion) -> tuple[list[Array], Array]:
    blocks = pool.blocks(expansion)
    targets = [expansion.target]
    for unknown, (space, table) in enumerate(zip(pool.spaces, pool.tables, strict=True)):
        values = expansion.slots[space.slots.start, ::_VALUE_STRIDE]
        weight = VALUE_WEIGHT * expansion.term_size / (np.linalg.norm(values) + TINY) * values.any()
        rows = space.project(table)[0, ::_VALUE_STRIDE] * weight
        blocks = [np.vstack([block, rows * (i == unknown)]) for i, block in enumerate(blocks)]
        targets.append((values - space.base[0, ::_VALUE_STRIDE]) * weight)
    return blocks, np.concatenate(targets)
