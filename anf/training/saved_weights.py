"""Going on from a saved solution."""

import torch
from torch import Tensor

from anf.errors import ProblemError
from anf.forms.neural_form import NeuralForm
from anf.solution.solution import Solution
from anf.training.model import Model

# Two machines may round an operator's polynomials differently.
_SAME_NUMBERS = 1e-10
# At so many points, a stored copy is within this share of its network even if that has kinks.
_PROBES, _SAME_FUNCTION = 33, 1e-3


def has_weights(start: Solution) -> bool:
    """Whether it is one of the paper's forms. A piecewise solution can only be a guess."""
    return all(
        isinstance(start[name].form, NeuralForm) or start[name].network_state is not None
        for name in start
    )


def take_weights(model: Model, start: Solution) -> None:
    """The model keeps its own conditions, whose values may differ from those of the start."""
    problem = model.problem
    if (start.names, start.domain) != (problem.names, problem.domain):
        raise ProblemError(
            f"The start solves for {', '.join(start.names)} on {list(start.domain)}, but the "
            f"problem for {', '.join(problem.names)} on {list(problem.domain)}."
        )
    for name, form in zip(problem.names, model.forms, strict=True):
        saved = dict(start[name].network_state or start[name].form.state_dict())
        own = {key: item for key, item in form.state_dict().items() if isinstance(item, Tensor)}
        values = own["condition_values"].clone()
        fixed = [key for key in own if "." not in key or key.endswith(".activation_code")]
        fixed.remove("condition_values")
        if _shapes(saved) != _shapes(own) or not all(_same(saved[key], own[key]) for key in fixed):
            raise ProblemError(
                f"The start has {_described(saved)} for {name}, and this model "
                f"{_described(own)}. To go on from it, choose the form, conditions, size and "
                "network that it was trained with."
            )
        form.load_state_dict(saved, strict=False)
        x = torch.linspace(*problem.domain, _PROBES, dtype=torch.float64)
        with torch.no_grad():
            if (form(x) - start[name](x)).abs().max() > _SAME_FUNCTION * start[name](x).abs().max():
                raise ProblemError(
                    f"With the weights of the start, this network gives another {name}. Its code, "
                    "or a tensor outside its state_dict, differs from the one that was trained."
                )
            form.condition_values.copy_(values)


def _shapes(state: dict[str, Tensor]) -> dict[str, torch.Size]:
    return {key: tensor.shape for key, tensor in state.items() if tensor.numel()}


def _same(saved: Tensor, own: Tensor) -> bool:
    return not own.numel() or torch.allclose(
        saved.double(), own.double(), _SAME_NUMBERS, _SAME_NUMBERS * float(own.abs().max())
    )


def _described(state: dict[str, Tensor]) -> str:
    weights = {
        key: tensor.numel()
        for key, tensor in state.items()
        if key.startswith("networks.") and not key.endswith(".activation_code")
    }
    networks = len({key.split(".")[1] for key in weights})
    return f"{sum(weights.values())} weights in {networks} network(s)"
