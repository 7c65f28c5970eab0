"""The operations of the language on tensors, where autograd differentiates them."""

import operator
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import torch
from torch import Tensor

from anf.problems.language.graph import Graph
from anf.problems.language.operations import OPERATIONS
from anf.problems.language.program import Program
from anf.tensors import through_numpy

# Python's operators also take a number on either side.
_ARITHMETIC = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "when": lambda condition, u: torch.where(condition != 0, u, torch.zeros_like(condition)),
}


def run_on_tensors(program: Program, inputs: list[Tensor]) -> Tensor:
    """The program's outputs, stacked. Each must depend on an input of the common shape."""
    own: dict[str, Any] = {name: rule.on_tensors for name, rule in program.own.items()}
    return torch.stack(program(inputs, program.plain_constants, _TENSOR_OPERATIONS | own))


def _by_its_rule(name: str, *operands: Any) -> Tensor:
    """A function that torch lacks, of a tensor that may follow constants such as an order."""
    *constants, argument = operands
    return through_numpy(
        argument,
        partial(OPERATIONS[name].evaluate, *constants),
        lambda u: run_on_tensors(_derivative(name, *constants), [u])[0],
    )


@cache
def _derivative(name: str, *constants: float) -> Program:
    graph = Graph()
    node = graph.apply(name, *map(graph.constant, constants), graph.variable)
    return Program(graph, [graph.variable], graph.gradient(node, [graph.variable]))


_TENSOR_OPERATIONS: dict[str, Callable[..., Tensor]] = {
    name: _ARITHMETIC.get(name) or getattr(torch, name, partial(_by_its_rule, name))
    for name in OPERATIONS
}
