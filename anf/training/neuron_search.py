"""The start of `varpro`: solve with many candidate neurons, then keep the few that matter most."""

import numpy as np

from anf.arrays import TINY, Array
from anf.training.candidates import draw_candidates
from anf.training.collocation import Collocation
from anf.training.layers import Expansion, Layers
from anf.training.neuron_space import Neurons, NeuronSpace
from anf.training.ridge import Ridge
from anf.training.selection import choose_greedily, most_independent
from anf.training.start import starting_curves

# More candidates cost time and gain nothing in the paper's cases.
CANDIDATES = 200
# Enough neurons to linearise at a solution good to about eight digits.
SCOUTS = 50
# Far from the solution, a firm ridge keeps the weights from swinging.
SCOUT_RIDGE = 1e-11
# Pivoted QR tells the candidates apart on about this many points.
_SAMPLES = 90
# The choice also follows the scouts' values. By the residual alone, a small network can
# prefer another solution of the equation and a hidden jump towards it.
VALUE_WEIGHT = 0.03
_VALUE_STRIDE = 3
# A greedy choice favours steep neurons, which tuning cannot turn into the gentle ones that a
# smooth solution needs. So it is repeated among those below each of these slopes.
SLOPE_LIMITS = (np.inf, 6.0, 1.5)
# A misfit this small, relative to the terms, needs no second choice.
_GOOD_ENOUGH = 1e-12


def search_neurons(
    spaces: list[NeuronSpace],
    collocation: Collocation,
    counts: list[int],
    generator: np.random.Generator,
) -> tuple[list[Neurons], Expansion]:
    """`counts[i]` neurons for unknown i, and the equation linearised near its solution."""
    grid = spaces[0].t[: len(collocation.grid)]
    candidates = draw_candidates(max(CANDIDATES, 2 * max(counts)), grid, generator)
    pool = Layers(spaces, [candidates] * len(spaces))
    samples = pool.tables[0][0, :: max(1, len(grid) // _SAMPLES)]
    scouts = Layers(spaces, [candidates.take(most_independent(samples, SCOUTS))] * len(spaces))
    expansion = scouts.newton(collocation, _first_weights(scouts, collocation), SCOUT_RIDGE)[1]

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
    return best, expansion


def _first_weights(scouts: Layers, collocation: Collocation) -> Array:
    """Zero, unless there is a guess or the equation is not defined there."""
    problem = collocation.problem
    weights = np.zeros(SCOUTS * len(scouts.spaces))
    usable = not problem.guess
    for curves in starting_curves(problem, problem.domain):
        expansion = Expansion.at(scouts.slots(weights), scouts.spaces, collocation)
        if usable and np.isfinite(expansion.target).all():
            break
        parts = zip(scouts.spaces, scouts.tables, curves, strict=True)
        weights = np.concatenate(
            [
                Ridge(space.project(table)[0], SCOUT_RIDGE**0.5).solve(
                    curve(collocation.points) - space.base[0]
                )
                for space, table, curve in parts
            ]
        )
        usable = True
    return weights


def _with_values(pool: Layers, expansion: Expansion) -> tuple[list[Array], Array]:
    blocks = pool.blocks(expansion.linearisation)
    targets = [expansion.target]
    for unknown, (space, table) in enumerate(zip(pool.spaces, pool.tables, strict=True)):
        values = expansion.slots[space.slots.start, ::_VALUE_STRIDE]
        weight = VALUE_WEIGHT * expansion.term_size / (np.linalg.norm(values) + TINY) * values.any()
        rows = space.project(table)[0, ::_VALUE_STRIDE] * weight
        blocks = [np.vstack([block, rows * (i == unknown)]) for i, block in enumerate(blocks)]
        targets.append((values - space.base[0, ::_VALUE_STRIDE]) * weight)
    return blocks, np.concatenate(targets)
