"""A first solution from many fixed neurons, the scouts, at which to linearise the equation.

How well gentle scouts solve the equation also tells whether the solution needs steep neurons.
"""

from dataclasses import dataclass, replace

import numpy as np

from anf.arrays import Array
from anf.forms.starting_curves import starting_curves
from anf.numerics.ridge import Ridge
from anf.numerics.selection import most_independent
from anf.training.collocation import Collocation
from anf.training.neuron_space import Neurons, NeuronSpace
from anf.training.varpro.candidates import draw_candidates, draw_steep, even_row, joined
from anf.training.varpro.clearance import CLOSE, WIDE, Clearance
from anf.training.varpro.layers import Expansion, Layers

# More candidates cost time and gain nothing. The steep ones are local, so it takes more of them.
CANDIDATES, STEEP_CANDIDATES = 200, 300
# Enough gentle neurons to linearise at a smooth solution good to about eight digits.
SCOUTS = 50
# Far from the solution, a firm ridge keeps the weights from swinging.
SCOUT_RIDGE = 1e-11
# Pivoted QR tells the candidates apart on about this many points.
_SAMPLES = 90
# Residuals of the gentle scouts, relative to the terms. Below the first they have resolved the
# solution, and the wide clearance costs nothing. Above the second they have missed a feature.
# Smooth solutions must stay below it even with unlucky scouts: a layer grown from a few neurons can
# settle on another solution of a singular equation, such as Bessel's.
_RESOLVED, _MISSED = 1e-8, 1e-4
# Per grid point: the scouts in the row for such a feature, and the gentle ones that stay beside it
# for layers at the ends. That leaves more equations than weights, so the residual still tells.
_ROW_PER_POINT, _BESIDE_ROW_PER_POINT = 0.6, 0.17
# This bounds the cost on large grids.
_LONGEST_ROW = 300
# Newton's method may have lost its way if the row leaves more than this share of the terms.
_LOST = 1e-6
# Factors on the highest derivatives that lead from a smeared-out feature to the true one. Each
# stage only starts the next, so it takes few steps and stops at two digits.
_SMEARING = (64.0, 16.0, 8.0, 4.0, 2.8, 2.0, 1.4)
_STAGE_STEPS, _STAGE_TOLERANCE = 8, 1e-2


@dataclass(frozen=True)
class Survey:
    """What the gentle scouts found."""

    # The equation, linearised at their solution.
    expansion: Expansion
    # The limits on neurons for such a solution.
    clearance: Clearance
    # The gentle candidates, and the scouts among them, most independent first.
    gentle: Layers
    scouts: Neurons

    @property
    def has_feature(self) -> bool:
        """Whether the solution has a front, a peak or the like that these scouts cannot follow."""
        return self.expansion.relative_residual > _MISSED

    def all_candidates(self, generator: np.random.Generator) -> Layers:
        """The gentle candidates, and steep ones all over the domain."""
        steep = draw_steep(STEEP_CANDIDATES, self.clearance, generator)
        return Layers(self.gentle.spaces, [joined(layer, steep) for layer in self.gentle.neurons])

    def look_closer(self) -> Expansion:
        """Scout again with a row of steep neurons, and linearise at the best solution found."""
        spaces, collocation = self.gentle.spaces, self.expansion.linearisation.collocation
        points = len(collocation.grid)
        row = even_row(min(int(_ROW_PER_POINT * points), _LONGEST_ROW), self.clearance)
        beside = np.arange(min(int(_BESIDE_ROW_PER_POINT * points), len(self.scouts.slopes)))
        scouts = Layers(spaces, [joined(self.scouts.take(beside), row)] * len(spaces))
        found = [self.expansion, _solve(scouts, collocation)]
        # Smearing can lead away from the solution that a guess asks for.
        may_smear = not (collocation.problem.is_linear or collocation.problem.guess)
        if may_smear and found[-1].relative_residual > _LOST:
            found.append(_solve(scouts, collocation, _SMEARING))
        return min(found, key=lambda at: at.relative_residual)


def survey(
    spaces: list[NeuronSpace], collocation: Collocation, count: int, generator: np.random.Generator
) -> Survey:
    """Scout the equation for a form with up to `count` neurons per unknown."""
    grid = spaces[0].t[: len(collocation.grid)]
    clearance = Clearance(grid, WIDE)
    candidates = draw_candidates(max(CANDIDATES, 2 * count), clearance, generator)
    gentle = Layers(spaces, [candidates] * len(spaces))
    samples = gentle.tables[0][0, :: max(1, len(grid) // _SAMPLES)]
    scouts = candidates.take(most_independent(samples, SCOUTS))
    expansion = _solve(Layers(spaces, [scouts] * len(spaces)), collocation)
    if expansion.relative_residual > _RESOLVED:
        clearance = Clearance(grid, CLOSE)
    return Survey(expansion, clearance, gentle, scouts)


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
