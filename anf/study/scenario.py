"""One configuration of a study, and running it with a seed."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from anf.arrays import Array
from anf.errors import SolveError, require_count
from anf.forms.network import PARAMETERS_PER_NEURON, Architecture
from anf.forms.recipe import MAX_SIZE, Recipe
from anf.solution.assembly import solution_of
from anf.solution.solution import Solution
from anf.solving.solve import solve_problem
from anf.study.case import Case
from anf.study.metrics import TEST_POINTS, condition_error, measure
from anf.training.deviation import published_estimate, sharp_estimate
from anf.training.grids import make_grid
from anf.training.optimizers.optimizer import Optimizer
from anf.training.trainer import train

RESULT_VERSION = 1


@dataclass(frozen=True)
class Piecewise:
    """Stands in the place of a recipe, for the form that `anf.solve` refines by itself."""

    name: ClassVar[str] = "piecewise"

    tol: float | None = None


@dataclass
class Outcome:
    # The content of result.json.
    result: dict[str, Any]
    solution: Solution | None = None
    test_points: Array | None = None
    # Estimates of |deviation| at the test points, [unknown, point], by their names.
    estimates: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Scenario:
    case: Case
    form: Recipe | Piecewise
    architecture: Architecture
    optimizer: Optimizer
    grid: str
    size: int
    points: int
    estimate: bool = True
    perturbation: int | None = None
    # Names the settings that differ from their defaults and have no key of their own.
    variant: str = ""

    def __post_init__(self) -> None:
        make_grid(self.grid, self.points, (0, 1))
        require_count("size", self.size, 1, MAX_SIZE)
        if self.perturbation is not None:
            require_count("perturbation", self.perturbation, PARAMETERS_PER_NEURON, MAX_SIZE)

    def keys(self, seed: int) -> dict[str, Any]:
        return {
            "problem": self.case.name,
            "conditions": self.case.conditions,
            "form": self.form.name,
            "optimizer": self.optimizer.name,
            "grid": self.grid,
            "size": self.size,
            "points": self.points,
            "seed": seed,
            "budget": self.optimizer.evaluations,
            "variant": self.variant,
        }

    def run(self, seed: int, *, show_progress: bool = True) -> Outcome:
        """A run that diverges has the status `failed`. Bad settings raise `ProblemError`."""
        outcome = Outcome({"version": RESULT_VERSION, "status": "ok", **self.keys(seed)})
        try:
            if isinstance(self.form, Piecewise):
                solution, span = self._refine(self.form, outcome, show_progress)
            else:
                solution, span = self._train(self.form, seed, outcome, show_progress)
        except SolveError as error:
            outcome.result |= {"status": "failed", "message": str(error)}
            return outcome
        outcome.solution, outcome.test_points = solution, _test_points(span)
        outcome.result |= {
            "parameters": sum(p.numel() for name in solution for p in solution[name].parameters()),
            "condition_error": condition_error(solution, self.case.problem),
            "error_estimate": {name: solution[name].error_estimate for name in solution},
            "train": measure(solution, self.case, make_grid(self.grid, self.points, span)),
            "test": measure(solution, self.case, outcome.test_points),
        }
        if "published" in outcome.estimates:
            squares = dict(zip(solution, outcome.estimates["published"] ** 2, strict=True))
            outcome.result["test"]["msed"] = {name: float(s.mean()) for name, s in squares.items()}
            outcome.result["test"]["mxed"] = {name: float(s.max()) for name, s in squares.items()}
        return outcome

    def _train(
        self, recipe: Recipe, seed: int, outcome: Outcome, show_progress: bool
    ) -> tuple[Solution, tuple[float, float]]:
        problem = self.case.problem
        trial = recipe.build(problem, self.size, self.architecture)
        grid, x = make_grid(self.grid, self.points, problem.domain), _test_points(problem.domain)
        training = train(trial, problem, grid, self.optimizer, seed, show_progress=show_progress)
        outcome.result |= vars(training)
        errors = np.full(len(problem.names), math.inf)
        if self.estimate:
            sharp = sharp_estimate(trial, problem, self.points, x)
            outcome.estimates["sharp"] = sharp.deviation
            errors = sharp.errors if sharp.trusted else errors
            if sharp.far_off:
                outcome.result["warning"] = (
                    "The solution is far off, however small its loss: its error is about "
                    f"{sharp.errors.max():.1g}{'' if sharp.trusted else ' or more'}."
                )
            elif not sharp.trusted:
                outcome.result["warning"] = (
                    "The error could not be estimated, so the solution may be far off."
                )
        if self.perturbation is not None:
            neurons = self.perturbation // PARAMETERS_PER_NEURON
            outcome.estimates["published"] = published_estimate(
                trial, problem, grid, neurons, seed, x
            )
        return solution_of(problem, trial.forms, errors), problem.domain

    def _refine(
        self, form: Piecewise, outcome: Outcome, show_progress: bool
    ) -> tuple[Solution, tuple[float, float]]:
        tol = form.tol if form.tol is not None else self.case.definition.get("tol")
        started = time.process_time()
        solution = solve_problem(self.case.problem, tol=tol, progress=show_progress)
        outcome.result["seconds"] = time.process_time() - started
        knots = solution[solution.names[0]].form.panels()
        return solution, (knots[0], knots[-1])


def _test_points(span: tuple[float, float]) -> Array:
    return make_grid("equidistant", TEST_POINTS, span)
