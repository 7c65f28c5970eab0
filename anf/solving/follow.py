"""`anf.follow`: one solution for each value of a constant, each starting from the last."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from anf.errors import ProblemError, SolveError, suggestion
from anf.problems.definition import define_problem
from anf.problems.language.scope import Scope, find_name
from anf.problems.values import as_list, as_name, as_named, as_number
from anf.progress import Progress
from anf.solution.solution import Solution
from anf.solving.settings import DEFAULT_TOL, Number
from anf.solving.solve import require_no_gradient, solve_problem

MAX_VALUES = 100_000
# A step that fails is halved this many times at most, which places a fold within 0.1% of the step.
_HALVINGS = 10


class Branch(Sequence[Solution]):
    """The solutions, in the order of `values`."""

    def __init__(self, constant: str) -> None:
        self.constant = constant
        self.values: list[float] = []
        self.solutions: list[Solution] = []

    def __len__(self) -> int:
        return len(self.solutions)

    def __getitem__(self, index: Any) -> Any:
        return self.solutions[index]

    def __iter__(self) -> Iterator[Solution]:
        return iter(self.solutions)

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """Each unknown's curves, and its extremes and the parameters against the constant."""
        from anf.solution.plots import plot_branch

        return plot_branch(self.constant, self.values, self.solutions, path)


def follow(
    equations: str | Sequence[str],
    domain: Sequence[Number],
    conditions: str | Sequence[str],
    *,
    constant: str,
    values: Sequence[Number],
    tol: float = DEFAULT_TOL,
    max_pieces: int | None = None,
    progress: bool = True,
    **keywords: Any,
) -> Branch:
    """Follow one branch of solutions along the `values` of a `constant`.

    The other keywords are those of `anf.solve`; `guess` is for the first value. Where a step is too
    long, shorter ones are taken in between. If the branch ends, the `SolveError` carries the last
    solution as `solution` and all of them as `branch`.
    """
    constants = as_named(keywords.pop("constants", None), "constants", MAX_VALUES)
    name = as_name(constant, "constant")
    branch = Branch(find_name(name, constants) or name)
    goals = [as_number(v, "a value", Scope("x")) for v in as_list(values, "values", MAX_VALUES)]
    if not goals:
        raise ProblemError("values must hold at least one number.")
    first_guess = keywords.pop("guess", None)

    def solve_at(value: float, last: Solution | None) -> Solution:
        guess = first_guess if last is None else last
        earlier = guess if isinstance(guess, Solution) else None
        # The constant comes first, as others may be written in terms of it.
        known: Mapping[str, Any] = {branch.constant: value} | constants | {branch.constant: value}
        given = keywords | {"constants": known, "guess": None if earlier else guess}
        if last is not None:
            given["parameters"] = last.parameters
        problem = define_problem(equations, domain, conditions, **given)
        if branch.constant not in problem.used_constants:
            raise ProblemError(
                f"The problem does not depend on the constant '{name}'."
                f"{suggestion(name, problem.used_constants)}"
            )
        limits: dict[str, Any] = {
            "tol": tol,
            "max_pieces": max_pieces,
            "progress": progress and last is None,
        }
        solution = solve_problem(problem, earlier=earlier, on_branch=last is not None, **limits)
        require_no_gradient(problem, "anf.follow")
        return solution

    solution, here = solve_at(goals[0], None), goals[0]
    with Progress(f"following {branch.constant}", len(goals), enabled=progress) as bar:
        for goal in goals:
            share = 1.0
            origin, done = here, float(here == goal)
            while done < 1:
                trial = goal if done + share >= 1 else _between(origin, goal, done + share)
                try:
                    solution, here, done = solve_at(trial, solution), trial, done + share
                    share *= 2
                except SolveError as error:
                    share = min(share, 1 - done) / 2
                    if share < 0.5**_HALVINGS:
                        raise _ended(branch, here, solution, error) from None
                bar.show(len(branch), f"at {here:g}")
            branch.values.append(goal)
            branch.solutions.append(solution)
    return branch


def _between(start: float, end: float, share: float) -> float:
    """Geometric where the signs allow, as constants such as a layer's width span decades."""
    if np.sign(start) * np.sign(end) > 0:
        return float(start * (end / start) ** share)
    return start + share * (end - start)


def _ended(branch: Branch, reached: float, last: Solution, cause: SolveError) -> SolveError:
    error = SolveError(
        f"The branch could not be followed past {branch.constant} = {reached:.6g}. "
        "It may turn back there: to go round, make the constant a parameter and follow a value of "
        f"the solution. The last step said: {cause}",
        last,
    )
    error.branch = branch
    return error
