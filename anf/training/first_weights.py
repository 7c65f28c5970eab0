"""The weights that a descent starts from: random ones, fitted to the guess if there is one."""

import numpy as np
import torch

from anf.errors import ProblemError
from anf.forms.network import Network
from anf.forms.starting_curves import starting_curves
from anf.training.grids import make_grid
from anf.training.model import Model
from anf.training.tolmin import MAX_WEIGHTS, Tolmin

# A random first layer has slopes from 1 to this, spread evenly in their logarithm. Descent steepens
# a gentle neuron slowly, so some must start steep.
_STEEPEST_START = 40.0
# Up to this slope, a neuron is centred anywhere this near the middle. A steeper one is of use only
# where layers and nearby singularities are, at an end: from 1 width inside it to 3 beyond.
_STEEPEST_ANYWHERE, _FARTHEST_START, _WIDTHS_BEYOND = 15.0, 1.2, (-1.0, 3.0)
# Small output weights start a form near the polynomial that meets its conditions.
_OUTPUT_START = 0.1
# A guess only has to pick the branch. So many evaluations fit its first two or three digits.
_FIT_POINTS, _FIT_EVALUATIONS = 200, 300
# At a guess the loss is so high that a first long step may land on another branch and still gain.
# So the loss is lowered first in so many moves, each held by its weight to a tenth of the values.
_PULLS, _PULL = 3, 0.01


def draw_weights(model: Model, generator: np.random.Generator) -> None:
    """Give each blank `Network` random weights. The user's own modules keep theirs.

    Then fit the model to the guess, or else, if the equation is not defined at those weights, to
    the simplest curves at which it is. From a guess, it then moves a little towards a solution.
    """
    for network in model.modules():
        if isinstance(network, Network) and not network.output.any():
            _draw_start(network, generator)
    problem = model.problem
    x = torch.tensor(make_grid("chebyshev", _FIT_POINTS, problem.domain))
    if not problem.guess and _is_defined(model, x):
        return
    for curves in starting_curves(problem, problem.domain):
        target = torch.tensor(np.stack([curve(x.numpy()) for curve in curves], axis=1))
        if not target.isfinite().all():
            raise ProblemError("The guess must be finite on the whole domain.")
        _fit(model, x, target, _FIT_EVALUATIONS)
        if _is_defined(model, x):
            break
    for _ in range(_PULLS if problem.guess else 0):
        if 0 < (loss := model.loss(x).item()) < np.inf:
            _fit(model, x, model(x).detach(), _FIT_EVALUATIONS // _PULLS, _PULL / loss)


@torch.no_grad()
def _draw_start(network: Network, generator: np.random.Generator) -> None:
    network.draw_evenly(generator)
    count = len(network.biases[0])
    shares = (generator.permutation(count) + generator.random(count)) / count
    steepness = _STEEPEST_START**shares
    centres = generator.uniform(-_FARTHEST_START, _FARTHEST_START, count)
    at_ends = np.sign(centres) * (1 + generator.uniform(*_WIDTHS_BEYOND, count) / steepness)
    centres = np.where(steepness > _STEEPEST_ANYWHERE, at_ends, centres)
    # The side on which a sigmoid is near 0 faces the middle, where it then adds no offset.
    network.weights[0].copy_(torch.tensor(steepness * np.sign(centres)))
    network.biases[0].copy_(torch.tensor(-steepness * np.abs(centres)))
    network.output.mul_(_OUTPUT_START)


@torch.no_grad()
def _is_defined(model: Model, x: torch.Tensor) -> bool:
    return bool(model.loss(x).isfinite())


def _fit(
    model: Model, x: torch.Tensor, target: torch.Tensor, evaluations: int, pull: float = 0.0
) -> None:
    """Lower the misfit of the values, plus `pull` times the loss."""
    # Each unknown counts by its own size, and one that is zero by that of a random network.
    sizes = target.abs().amax(dim=0).clamp(min=0.1)

    def closure() -> torch.Tensor:
        model.zero_grad()
        misfit = ((model(x) - target) / sizes).square().mean()
        if pull:
            misfit = misfit + pull * model.loss(x)
        misfit.backward()
        return misfit

    if model.trial.size <= MAX_WEIGHTS:
        Tolmin(model.parameters(), evaluations).step(closure)
    else:
        steps = {"max_iter": evaluations, "line_search_fn": "strong_wolfe"}
        torch.optim.LBFGS(model.parameters(), **steps).step(closure)  # type: ignore[arg-type]
    model.zero_grad()
