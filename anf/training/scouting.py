"""A first solution from many fixed neurons, the scouts, at which to linearise the equation.

How well gentle scouts solve the equation also tells whether the solution needs steep neurons.
"""

from dataclasses import dataclass, replace

import numpy as np

from anf.arrays import Array
from anf.training.candidates import draw_candidates, draw_steep, even_row, joined
from anf.training.clearance import CLOSE, WIDE, Clearance
from anf.training.collocation import Collocation
from anf.training.layers import Expansion, Layers
from anf.training.neuron_space import NeuronSpace
from anf.training.ridge import Ridge
from anf.training.selection import most_independent
from anf.training.start import starting_curves

# More candidates cost time and gain nothing. The steep ones are local, so it takes more of them.
CANDIDATES, STEEP_CANDIDATES = 200, 300
# Enough gentle neurons to linearise at a smooth solution good to about eight digits.
SCOUTS = 50
# Far from the solution, a firm ridge keeps the weights from swinging.
SCOUT_RIDGE = 1e-11
# Pivoted QR tells the candidates apart on about this many points.
_SAMPLES = 90
# Residuals of the gentle scouts, relative to the terms. Below the first they have resolved the
# solution, and the wide clearance costs nothing. Above the second they have missed a feature: the
# paper's smooth cases stay below it.
_RESOLVED, _MISSED = 1e-8, 1e-6
# The row of scouts for such a feature has this many neurons per grid point, which leaves more
# equations than weights. Its cap bounds the cost on large grids.
_ROW_PER_POINT, _LONGEST_ROW = 0.6, 300
# The most independent of the gentle scouts stay beside the row, for layers at the ends.
_SCOUTS_BESIDE_ROW = 30
# Newton's method may have lost its way if the row leaves more than this share of the terms.
_LOST = 1e-6
# Factors on the highest derivatives that lead from a smeared-out feature to the true one. Each
# stage only starts the next, so it takes few steps and stops at two digits.
_SMEARING = (64.0, 16.0, 8.0, 4.0, 2.8, 2.0, 1.4)
_STAGE_STEPS, _STAGE_TOLERANCE = 8, 1e-2
DBG={}

@dataclass(frozen=True)
class Survey:
    """What the scouts found."""

    # The equation, linearised near its solution.
    expansion: Expansion
    # The limits on neurons for this solution, and the gentle candidates.
    clearance: Clearance
    gentle: Layers
    # True if the solution has a front, a peak or the like that gentle neurons cannot follow.
    has_feature: bool

    def all_candidates(self, generator: np.random.Generator) -> Layers:
        """The gentle candidates, and steep ones all over the domain."""
        steep = draw_steep(STEEP_CANDIDATES, self.clearance, generator)
        return Layers(self.gentle.spaces, [joined(layer, steep) for layer in self.gentle.neurons])


def survey(
    spaces: list[NeuronSpace], collocation: Collocation, count: int, generator: np.random.Generator
) -> Survey:
    """Scout the equation for a form with up to `count` neurons per unknown."""
    grid = spaces[0].t[: len(collocation.grid)]
    clearance = Clearance(grid, WIDE)
    candidates = draw_candidates(max(CANDIDATES, 2 * count), clearance, generator)
    gentle = Layers(spaces, [candidates] * len(spaces))
    samples = gentle.tables[0][0, :: max(1, len(grid) // _SAMPLES)]
    ranked = most_independent(samples, SCOUTS)
    expansion = _solve(Layers(spaces, [candidates.take(ranked)] * len(spaces)), collocation)
    missed = expansion.relative_residual
    DBG.clear();DBG['a']=missed
    if missed > _RESOLVED:
        clearance = Clearance(grid, CLOSE)
    if missed > _MISSED:
        row = even_row(min(int(_ROW_PER_POINT * len(grid)), _LONGEST_ROW), clearance)
        neurons = joined(candidates.take(ranked[:_SCOUTS_BESIDE_ROW]), row)
        scouts = Layers(spaces, [neurons] * len(spaces))
        found = [expansion, _solve(scouts, collocation)]
        if found[-1].relative_residual > _LOST and not collocation.problem.is_linear:
            found.append(_solve(scouts, collocation, _SMEARING))
        expansion = min(found, key=lambda at: at.relative_residual)
        DBG.update(zip('abc',[f.relative_residual for f in found]))
    DBG['e']=expansion
    return Survey(expansion, clearance, gentle, missed > _MISSED)


def _solve(scouts: Layers, collocation: Collocation, smearing: tuple[float, ...] = ()) -> Expansion:
    """Newton's method, after solving with each factor of `smearing` on the highest derivatives."""
    weights = _first_weights(scouts, collocation)
    for factor in smearing:
        stage = Layers([_smeared(space, factor) for space in scouts.spaces], scouts.neurons)
        weights = stage.newton(collocation, weights, SCOUT_RIDGE, _STAGE_STEPS, _STAGE_TOLERANCE)[0]
    return scouts.newton(collocation, weights, SCOUT_RIDGE)[1]


def _smeared(space: NeuronSpace, factor: float) -> NeuronSpace:
    """The same functions, with their highest derivative multiplied by the factor."""
    factors = np.append(np.ones(space.order), factor)[:, None]
    return replace(space, base=space.base * factors, stretch=space.stretch * factors)


def _first_weights(scouts: Layers, collocation: Collocation) -> Array:
    """Zero, unless there is a guess or the equation is not defined there."""
    problem = collocation.problem
    weights = np.zeros(sum(scouts.counts))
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
