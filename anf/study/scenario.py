"""One configuration of a study, and running it with a seed."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from anf import nn
from anf.arrays import Array
from anf.errors import ProblemError, SolveError, require_count
from anf.forms.network import PARAMETERS_PER_NEURON, Architecture
from anf.forms.operator_registry import OPERATORS, NamedOperator, own_operators
from anf.forms.own_network import OwnNetworks
from anf.forms.recipe import MAX_SIZE, Recipe
from anf.problems.language.scope import Scope
from anf.problems.values import as_number
from anf.solution.solution import Solution
from anf.solving.solve import solve_problem
from anf.study.case import Case
from anf.study.fingerprint import fingerprint, network_values
from anf.study.metrics import TEST_POINTS, condition_error, measure
from anf.tensors import as_array
from anf.training.deviation import SharpEstimate, published_estimate
from anf.training.grids import make_grid
from anf.training.history import Entry, milestones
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
    history: list[Entry] = field(default_factory=list)


@dataclass(frozen=True)
class Scenario:
    case: Case
    form: Recipe | Piecewise
    architecture: Architecture | OwnNetworks
    optimizer: Optimizer
    grid: str
    size: int
    points: int
    estimate: bool = True
    perturbation: int | None = None
    # Names the settings that differ from their defaults and have no key of their own.
    variant: str = ""
    start: Solution | None = None
    # The user's own, which travel to a worker with the scenario.
    operators: Mapping[str, NamedOperator] = field(default_factory=own_operators)

    def __post_init__(self) -> None:
        make_grid(self.grid, self.points, (0, 1))
        if isinstance(self.architecture, Architecture):
            require_count("size", self.size, 1, MAX_SIZE)
        if self.perturbation is not None:
            require_count("perturbation", self.perturbation, PARAMETERS_PER_NEURON, MAX_SIZE)

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the problem, the start, or any code of the user's that the run calls."""
        code: list[object] = [self.form, self.optimizer, *getattr(self.optimizer, "stages", ())]
        code.append(self.architecture)
        data: list[Array] = []
        if isinstance(self.architecture, OwnNetworks):
            make, sample = self.architecture.make, self.architecture.sample()
            code += [make, *getattr(make, "args", ()), *sample.modules()]
            data.append(network_values(sample))
        operator = self.operators.get(getattr(self.form, "operator", ""))
        data += [] if operator is None or operator.basis is None else [operator.basis]
        for unknown in [self.start[name] for name in self.start] if self.start else ():
            data += map(as_array, unknown.state_dict().values())
        return fingerprint(self.case, code, data)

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
            "perturbation": self.perturbation or 0,
            "fingerprint": self.fingerprint,
        }

    def run(
        self, seed: int, *, show_progress: bool = True, catch_interrupt: bool = False
    ) -> Outcome:
        """A run that diverges has the status `failed`. Bad settings raise `ProblemError`.

        With `catch_interrupt`, Ctrl-C in training gives the best weights so far, as `interrupted`.
        """
        OPERATORS.update(self.operators)
        outcome = Outcome({"version": RESULT_VERSION, "status": "ok", **self.keys(seed)})
        try:
            if isinstance(self.form, Piecewise):
                solution, span = self._refine(self.form, outcome, show_progress)
            else:
                solution, span = self._train(
                    self.form, seed, outcome, show_progress, catch_interrupt
                )
        except SolveError as error:
            outcome.result |= {"status": "failed", "message": str(error)}
            outcome.history = getattr(error, "history", [])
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

    def model(self, recipe: Recipe, seed: int) -> nn.Model:
        """The model as its training starts."""
        problem, network = self.case.problem, self.architecture
        if isinstance(network, OwnNetworks):
            return nn.build(problem, recipe, None, seed, network.make, self.start)
        if self.optimizer.searches_its_start and self.start is None:
            return nn.Model(problem, recipe.build(problem, self.size, network))
        return nn.build(problem, recipe, self.size, seed, network, self.start)

    def _train(
        self,
        recipe: Recipe,
        seed: int,
        outcome: Outcome,
        show_progress: bool,
        catch_interrupt: bool,
    ) -> tuple[Solution, tuple[float, float]]:
        problem, model = self.case.problem, self.model(recipe, seed)
        grid, x = make_grid(self.grid, self.points, problem.domain), _test_points(problem.domain)
        options = {"show_progress": show_progress, "catch_interrupt": catch_interrupt}
        training = train(model.trial, problem, grid, self.optimizer, seed, **options)
        outcome.history = training.history
        outcome.result |= {
            key: getattr(training, key) for key in ("loss", "evaluations", "seconds")
        }
        outcome.result["history"] = milestones(training.history)
        solution, interrupted = None, training.interrupted
        try:
            if self.estimate:
                solution, sharp = model.assessed(self.points, x)
                outcome.estimates["sharp"] = sharp.deviation
                if warning := _warning(sharp, self.case.definition.get("tol")):
                    outcome.result["warning"] = warning
            if self.perturbation is not None and not interrupted:
                neurons = self.perturbation // PARAMETERS_PER_NEURON
                outcome.estimates["published"] = published_estimate(
                    model.trial, problem, grid, neurons, seed, x
                )
        except KeyboardInterrupt:
            if not catch_interrupt:
                raise
            interrupted = True
        if interrupted:
            message = f"Stopped after {training.evaluations} evaluations."
            outcome.result |= {"status": "interrupted", "message": message}
        return solution or model.solution(estimate=False), problem.domain

    def _refine(
        self, form: Piecewise, outcome: Outcome, show_progress: bool
    ) -> tuple[Solution, tuple[float, float]]:
        definition, problem = self.case.definition, self.case.problem
        if problem.helpers or problem.free_ends:
            raise ProblemError(
                "A study measures the equations as they are written, so it takes no integral, "
                "free end or differentiated code. Use anf solve."
            )
        started = time.process_time()
        solution = solve_problem(
            problem,
            tol=form.tol if form.tol is not None else definition.get("tol"),
            max_pieces=definition.get("max_pieces"),
            progress=show_progress,
            earlier=self.start,
        )
        outcome.result["seconds"] = time.process_time() - started
        knots = solution[solution.names[0]].form.panels()
        return solution, (knots[0], knots[-1])


def _warning(sharp: SharpEstimate, tol: object) -> str:
    if sharp.far_off:
        return (
            "The solution is far off, however small its loss: its error is about "
            f"{sharp.errors.max():.1g}{'' if sharp.trusted else ' or more'}."
        )
    if not sharp.trusted:
        return "The error could not be estimated, so the solution may be far off."
    allowed = None if tol is None else as_number(tol, "tol", Scope("x"))
    if allowed is not None and (sharp.errors > allowed * sharp.magnitudes).any():
        return f"The estimated error is above the problem's tol of {allowed:g}."
    return ""


def _test_points(span: tuple[float, float]) -> Array:
    return make_grid("equidistant", TEST_POINTS, span)
