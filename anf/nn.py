"""Neural forms as torch modules, for the user's own networks and training loops."""

import os
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import torch

from anf.errors import ProblemError, require_choice, require_count
from anf.forms.augmented import Augmented
from anf.forms.network import Architecture, Network
from anf.forms.operator_registry import register_operator
from anf.forms.own_network import OwnNetworks
from anf.forms.penalty import Penalty
from anf.forms.recipe import Recipe
from anf.forms.reduced import Reduced
from anf.forms.rigid import Rigid
from anf.problems.problem import Problem
from anf.solution.solution import Solution
from anf.solution.storage import load
from anf.training.first_weights import draw_weights
from anf.training.grids import make_grid
from anf.training.model import Model
from anf.training.saved_weights import has_weights, take_weights
from anf.training.trainer import MAX_SEED

__all__ = [
    "Augmented",
    "Model",
    "Network",
    "Penalty",
    "Reduced",
    "Rigid",
    "build",
    "grid",
    "register_operator",
]

_FORMS: dict[str, Recipe] = {
    recipe.name: recipe for recipe in (Augmented(), Rigid(), Reduced(), Penalty())
}
# Per unknown: the paper's smallest size for its second-order problems.
_DEFAULT_SIZE = 90


def build(
    problem: Problem,
    form: str | Recipe = "augmented",
    size: int | None = None,
    seed: int = 0,
    network: Callable[[], torch.nn.Module] | Architecture | None = None,
    start: Solution | str | os.PathLike[str] | None = None,
) -> Model:
    """A model of the problem, in float64. Its weights are random, and fitted to any guess.

    Args:
        problem: From `anf.load_problem` or `anf.define_problem`.
        form: `"augmented"`, `"rigid"`, `"reduced"` or `"penalty"`, or one with settings, such as
            `anf.nn.Penalty(zeta=10)`.
        size: The parameters of all networks, by default 90 per unknown. It does not apply to
            networks of your own.
        seed: Decides the weights, also those of your networks. Torch's generator is left as it was.
        network: Makes a new module from [n, 1] to [n, 1], once for N and for each N_j. Its input
            is the domain mapped to [-1, 1]. By default it is the paper's layer of sigmoids.
        start: A solution, or its file, to take the weights from. A piecewise one is a guess.

    Raises:
        ProblemError: The form cannot take the problem, or the network cannot be used.
    """
    _require_problem(problem)
    if not isinstance(form, Recipe):
        require_choice("form", form, _FORMS)
        form = _FORMS[form]
    generator = np.random.default_rng(require_count("seed", seed, 0, MAX_SEED))
    kind = network if network is None or isinstance(network, Architecture) else OwnNetworks(network)
    if start is not None and not isinstance(start, Solution):
        start = load(start)
    if start is not None and not has_weights(start):
        problem, start = replace(problem, guess=start.as_guess(problem.names)), None
    size = _DEFAULT_SIZE * len(problem.names) if size is None else size
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model = Model(problem, form.build(problem, size, kind))
    if start is None:
        draw_weights(model, generator)
    else:
        take_weights(model, start)
    return model


def grid(problem: Problem, kind: str = "chebyshev", points: int = 180) -> torch.Tensor:
    """Points in the problem's domain, as a flat float64 tensor in increasing order.

    `kind` is `"chebyshev"`, `"equidistant"` or `"legendre"`.
    """
    _require_problem(problem)
    if np.isinf(problem.domain).any():
        raise ProblemError("A grid needs a finite domain.")
    return torch.tensor(make_grid(kind, points, problem.domain))


def _require_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(
            "Expected a problem from anf.load_problem or anf.define_problem, "
            f"not a {type(problem).__name__}."
        )
