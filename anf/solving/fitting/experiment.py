"""One experiment: its problem, its data, and what the problem predicts for them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from anf.arrays import Array
from anf.errors import ProblemError, SolveError
from anf.problems.ends import Differentiable
from anf.problems.language.calculus import SAME_POINT, without_impulses
from anf.problems.language.grammar import Role
from anf.problems.language.parser import Parser
from anf.problems.language.scope import Derivative
from anf.problems.language.tokens import Source
from anf.problems.problem import Function
from anf.problems.statement import Statement
from anf.solution.solution import Solution
from anf.solving.checks.estimate import estimate_error
from anf.solving.checks.gate import admits
from anf.solving.finite.answer import Answer
from anf.solving.finite.preparation import Settings
from anf.solving.finite.presentation import as_stated
from anf.solving.fitting.data import columns_of
from anf.solving.initial.marching import March
from anf.solving.initial.start import first_slots
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.refinement import refine
from anf.solving.sensitivity.held import Sensitive, held_task, holding, start_from
from anf.solving.sensitivity.reader import Reader
from anf.solving.settings import require_consistent
from anf.solving.solve import solve_with
from anf.solving.task.effort import Effort
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# Curves are fitted on so many pieces. A march follows an unknown down to this share of its size.
_FIRST_PIECES, _FLOOR = 4, 1e-4
# A solve from nothing only has to bring Newton's method within reach.
_ROUGH_TOL = 1e-4
# What one trial may spend: far less than a solve, as there are other trials.
_TRIAL_EFFORT = 150.0
# A trial may need this many pieces, and this many more per distinct point, before it is rejected.
_LEAST_PIECES, _PIECES_PER_POINT = 300, 2
# A shortened domain keeps this share of its length, should all its points lie at the start.
_LEAST_PART = 1e-6


class Prediction(NamedTuple):
    """The solution for some parameters, and for each column its values and their partials."""

    parameters: Array
    sensitive: Sensitive
    values: list[Array]
    # [point, parameter]
    partials: list[Array]


class Experiment:
    """`starts` are the fitted parameters. It need not use them all."""

    def __init__(
        self, statement: Statement, starts: Mapping[str, float], data: Any, sigma: Any
    ) -> None:
        self._statement, self._names = statement, list(starts)
        self.problem, text = statement.with_held(starts)
        require_consistent(self.problem)
        self.unused, scope = text.unused, text.scope
        plain = [name for name, each in scope.definitions.items() if not each.arguments]
        jets = [scope.graph.inputs[slot] for slot in text.slots]
        names = [
            name + "'" * order
            for name, order in (k for k in jets if isinstance(k, Derivative))
            if name in scope.unknowns
        ]
        self.columns, self.notes = columns_of(data, sigma, scope.variable, [*names, *plain])
        self._observed = self._parsed(text)
        self.unused -= set(scope.graph.keys(self._terms, str).values())
        # Such a problem is solved afresh for every trial, as its interval changes.
        self.has_fixed_ends = self.problem.free_ends is None and bool(
            np.isfinite(self.problem.domain).all()
        )
        self._require_inside()
        self._reader: Reader | None = None
        self._points: Sequence[Array] = ()
        # Why the last trial that failed did.
        self.failure = ""

    def observe(self, x: Array, slots: Array) -> tuple[Array, Array]:
        """The columns' quantities [column, point], and their partials [column, slot, point]."""
        partials = self._observed.gradients.at(x, slots).reshape(len(self.columns), -1, len(x))
        return self._observed.values.at(x, slots), partials[:, 1:]

    def use(self, settings: Settings) -> None:
        points = len(np.unique(np.concatenate([column.x for column in self.columns])))
        samples = self.problem.equations.terms.samples if self.problem.equations.terms else 0
        most = min(settings.max_pieces, _LEAST_PIECES + _PIECES_PER_POINT * (points + samples))
        self._final, self._settings = settings, replace(settings, max_pieces=most)
        if self.has_fixed_ends:
            ends = np.array(self.problem.domain)
            self._task = held_task(self.problem, len(self._names), ends, self._settings)

    @property
    def is_initial(self) -> bool:
        return self.has_fixed_ends and self._task.basis.is_initial

    def ending_at(self, end: float) -> "Experiment":
        """An initial value problem, on the first part of its domain."""
        shorter, (low, high) = copy(self), self.problem.domain
        domain = (low, min(max(end, low + _LEAST_PART * (high - low)), high))
        inside = tuple(x for x in self.problem.breakpoints if x < domain[1])
        shorter.problem = replace(self.problem, domain=domain, breakpoints=inside)
        shorter._statement = replace(self._statement, domain=domain, breakpoints=inside)
        shorter.use(self._final)
        return shorter

    def solved(
        self,
        parameters: Array,
        tolerance: float,
        near: Prediction | None,
        curves: Mapping[str, Function] | None,
    ) -> Sensitive | None:
        """To that truncation, by Newton's method from the first start that serves."""
        for start in self._starts(parameters, near, curves) if self.has_fixed_ends else [None]:
            try:
                if start is None:
                    return self._from_nothing(
                        parameters, curves or (near and self._curves_of(near.sensitive)), tolerance
                    )
                task = replace(holding(self._task, parameters), effort=Effort(_TRIAL_EFFORT))
                return Sensitive.near(task, len(parameters), start(task, tolerance), tolerance)
            except (UnsolvedError, SolveError, ProblemError, np.linalg.LinAlgError) as error:
                if isinstance(error, ProblemError) and error.__cause__ is not None:
                    raise  # the user's own code has failed
                self.failure = str(error)
                if getattr(error, "final", False) and getattr(error, "best", None):
                    break  # a march has met the solution's end
        return None

    def _starts(
        self, parameters: Array, near: Prediction | None, curves: Mapping[str, Function] | None
    ) -> Iterator[Callable[[Task, float], Pieces] | None]:
        """The cheapest first. None stands for all that `anf.solve` can do."""
        knots = np.linspace(self._task.fixed[0], self._task.fixed[-1], _FIRST_PIECES + 1)
        if near:
            pieces, change = (
                near.sensitive.pieces,
                near.sensitive.cases @ (parameters - near.parameters),
            )
            yield lambda *_: pieces.with_coefficients(pieces.coefficients + change)
        if curves or self.problem.equations.is_linear_in_unknowns:
            yield lambda task, _: start_from(task, curves or {}, knots, parameters)
        if self._task.basis.is_initial:
            yield lambda task, tolerance: March(
                task,
                first_slots(task, [start_from(task, {}, knots[:0], parameters)]),
                tolerance,
                _FLOOR,
            ).run()
        yield None

    def predict(
        self, parameters: Array, sensitive: Sensitive, points: Sequence[Array]
    ) -> Prediction:
        """`points` holds the x of each column. The last ones are kept, as they come again."""
        pieces, reader = sensitive.pieces, self._reader
        if reader is None or points is not self._points:
            self._points = points
            x, places = np.unique(np.concatenate(points), return_inverse=True)
            self._places = np.split(places, np.cumsum([len(each) for each in points])[:-1])
            reader = Reader(pieces, x)
        elif not np.array_equal(reader.mesh.knots, pieces.knots):
            reader = Reader(pieces, reader.x)
        self._reader, x, basis = reader, reader.x, pieces.basis
        wanted = self._observed.values.reads[1:] | (self.problem.free_ends is not None)
        slots = reader.slots(np.dstack([pieces.coefficients, sensitive.cases]), wanted)
        observed = self._observed if self.has_fixed_ends else self._observed_now
        values = observed.values.at(x, slots[..., 0])
        by_slot = observed.gradients.at(x, slots[..., 0]).reshape(len(values), -1, len(x))
        changes = [
            sum(
                row[1 + s, places, None] * slots[s, places, 1:]
                for s in np.flatnonzero(wanted)
                if row[1 + s].any()
            )
            + np.zeros((len(places), len(parameters)))
            for row, places in zip(by_slot, self._places, strict=True)
        ]
        if self.problem.free_ends:
            # The solver's points move with the ends, and the data's do not.
            slopes = by_slot[:, 0] + (
                by_slot[:, 1 + basis.state]
                * np.roll(slots[..., 0], -1, axis=0)[basis.state]
                * (basis.owners[basis.state] < basis.unknowns)[:, None]
            ).sum(axis=1)
            shifts = sensitive.end_shifts(x)[0]
            changes = [
                c - s[p, None] * shifts[p]
                for c, s, p in zip(changes, slopes, self._places, strict=True)
            ]
            low, high = sensitive.task.problem.domain
            values[:, (x < low) | (x > high)] = np.nan
        own = [row[places] for row, places in zip(values, self._places, strict=True)]
        return Prediction(parameters, sensitive, own, changes)

    def solution(self, prediction: Prediction) -> Solution:
        """The answer at the optimum, with its estimate, through the gate. Raises `SolveError`."""
        solution = self._to_tol(prediction)
        solution.parameters = self._named(prediction.parameters)
        return solution

    def _to_tol(self, prediction: Prediction) -> Solution:
        if self.has_fixed_ends:
            try:
                return self._refined(prediction.sensitive)
            except UnsolvedError as failure:
                # A march may yet succeed, and cannot end on another branch.
                if not self.is_initial:
                    raise SolveError(str(failure)) from None
        curves = self._curves_of(prediction.sensitive)
        return self._solve(prediction.parameters, curves, self._final)

    def _refined(self, sensitive: Sensitive) -> Solution:
        final = self._final
        task = replace(
            sensitive.task, max_pieces=final.max_pieces, effort=Effort(final.effort.left)
        )
        pieces, estimate = sensitive.pieces, estimate_error(task, sensitive.pieces)
        if not admits(task, pieces, estimate):
            pieces, estimate = refine(task, pieces)
        answer = Answer(task.problem, pieces, estimate.largest, strategy="fit")
        return as_stated(task.problem, answer.solution())

    def _from_nothing(self, parameters: Array, curves: Any, tolerance: float) -> Sensitive:
        rough = replace(
            self._settings,
            tol=_ROUGH_TOL if self.has_fixed_ends else self._settings.tol,
            effort=Effort(_TRIAL_EFFORT),
        )
        solution = self._solve(parameters, curves, rough)
        knots = solution.curves[solution.names[0]].form.panels()
        if self.has_fixed_ends:
            task = holding(self._task, parameters)
        else:
            problem, text = self._statement.with_held(self._named(parameters))
            task = held_task(problem, len(parameters), knots[[0, -1]], self._settings)
            self._observed_now = self._parsed(text)
        start = start_from(task, {**solution.curves, **solution.helpers}, knots, parameters)
        return Sensitive.near(
            replace(task, effort=Effort(_TRIAL_EFFORT)), len(parameters), start, tolerance
        )

    def _solve(self, parameters: Array, curves: Any, settings: Settings) -> Solution:
        constants = self._named(parameters) | self._statement.named_constants()
        problem = replace(self._statement, constants=constants).problem()
        if curves and not self.is_initial:
            problem = replace(
                problem, guess={k: v for k, v in curves.items() if k in problem.names}
            )
        return solve_with(problem, settings)

    def _named(self, parameters: Array) -> dict[str, float]:
        return dict(zip(self._names, parameters.tolist(), strict=True))

    def _curves_of(self, sensitive: Sensitive) -> dict[str, Function]:
        pieces, slots = sensitive.pieces, sensitive.pieces.basis.values.tolist()
        pairs = zip(sensitive.task.problem.names, slots, strict=False)
        return {name: lambda x, slot=slot: pieces.at(x)[slot] for name, slot in pairs}  # type: ignore[misc]

    def _parsed(self, text: Any) -> Differentiable:
        scope = text.scope
        terms = (
            Parser(Source(each.name, "the data"), scope, Role.EQUATION).expression()
            for each in self.columns
        )
        self._terms = [without_impulses(scope, term) for term in terms]
        inputs = [scope.graph.variable, *text.slots]
        if not set(scope.graph.keys(self._terms, Derivative)) <= set(inputs):
            raise ProblemError(
                "A measured definition holds a higher derivative than the equations."
            )
        return Differentiable.of(scope.graph, inputs, self._terms)

    def _require_inside(self) -> None:
        low, high = self.problem.domain
        for column in self.columns if self.problem.free_ends is None else ():
            slack = SAME_POINT * np.abs(column.x)
            if (outside := (column.x < low - slack) | (column.x > high + slack)).any():
                raise ProblemError(
                    f"The data have '{column.name}' at {self.problem.variable} = "
                    f"{column.x[outside][0]:g}, outside the domain [{low:g}, {high:g}]."
                )
