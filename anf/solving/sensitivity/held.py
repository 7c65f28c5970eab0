"""A problem whose constants of interest are parameters, each held at a value by one condition.

The solver's own linear problem then carries a change of such a value to the solution, through
conditions, switches, impulses and ends alike. Gradients and fits both read it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from anf.arrays import TINY, Array, Indices
from anf.errors import ProblemError
from anf.problems.conditions import Conditions
from anf.problems.problem import Function, Problem
from anf.solving.finite.end_impulses import with_end_impulses
from anf.solving.finite.preparation import Settings, task_of
from anf.solving.newton.iterate import Iterate
from anf.solving.newton.iteration import Damping
from anf.solving.pieces.basis import basis_of
from anf.solving.pieces.linear import Defects
from anf.solving.pieces.pieces import Pieces
from anf.solving.refinement.resolution import cut, resolved
from anf.solving.task.task import Task

# Rounds of cutting for the sensitivities: enough for a layer of 1e-7 of the interval.
_ROUNDS = 12
# An unknown's sensitivity below this share of the largest, relative to their sizes, is round-off.
_FAINT = 1e-4
# So many of the steepest gaps between nodes are narrowed 1e9-fold. Code that then still changes by
# this share of its magnitude has a jump.
_SUSPECTS, _ZOOM, _ZOOMS, _JUMP = 8, np.linspace(0, 1, 33), 6, 1e-6


class _Holding(Conditions):
    """The conditions, and last, that the last parameters have the given values."""

    def __init__(self, conditions: Conditions, parameters: int, values: Array) -> None:
        self.own, self._values, self.readings = conditions, values, conditions.readings
        self._rows = np.eye(len(self.readings))[parameters - len(values) : parameters]
        self.is_linear = conditions.is_linear

    def linearise(self, values: Array) -> tuple[Array, Array]:
        misses, partials = self.own.linearise(values)
        held = self._rows @ values.astype(np.float64) - self._values
        return np.append(misses, held), np.vstack([partials, self._rows])

    def rounding_effects(self, values: Array) -> Array | float:
        effects = self.own.rounding_effects(values)
        return np.pad(effects, ((0, len(self._values)), (0, 0))) if np.ndim(effects) else effects


def held_task(problem: Problem, count: int, ends: Array, settings: Settings) -> Task:
    """The task between the ends, with the last `count` parameters held at their starts."""
    starts = np.array([*problem.parameters.values()])
    # A start only sets a floor under a parameter's size, and zero would set none.
    sizes = {name: value or 1.0 for name, value in problem.parameters.items()}
    problem = with_end_impulses(replace(problem, parameters=sizes))
    task = task_of(problem, ends, settings)
    slots, points = zip(*problem.conditions.readings[len(starts) :], strict=True)
    is_initial = set(points) == {ends[0]} and set(slots).isdisjoint(problem.layout.highest)
    basis = basis_of(problem.orders, len(starts), is_initial and count == len(starts))
    conditions = _Holding(problem.conditions, len(starts), starts[len(starts) - count :])
    in_order = {"fixed": np.sort(task.fixed), "first_knots": np.sort(task.first_knots)}
    return replace(task, basis=basis, conditions=conditions, **in_order)  # type: ignore[arg-type]


def holding(task: Task, values: Array) -> Task:
    """A `held_task`, with other values."""
    own = _Holding(task.problem.conditions, len(task.problem.parameters), values)
    return replace(task, conditions=own)


def start_from(
    task: Task, curves: Mapping[str, Function], knots: Array, parameters: Array
) -> Pieces:
    """Pieces near the curves. A helper that has none starts at zero."""
    known = [curves.get(name, np.zeros_like) for name in task.problem.names]
    return Pieces.fitted(task.basis, task.merged(task.first_knots, knots), known, list(parameters))


@dataclass(frozen=True)
class Sensitive:
    """A solution of a `held_task` with `count` held values, and the problem linearised there."""

    task: Task
    count: int
    pieces: Pieces
    iterate: Iterate

    @classmethod
    def near(
        cls,
        task: Task,
        count: int,
        start: Pieces,
        tolerance: float,
        rule: Damping = Damping.MONOTONE,
    ) -> "Sensitive":
        """Raises `UnsolvedError` if Newton's method does not get there from the start."""
        # The step after one of this length would be below the tolerance.
        precision = tolerance**0.5 / 3
        found = resolved(task, start, tolerance, rule, patient=False, precision=precision)
        return cls(task, count, *found)

    @cached_property
    def cases(self) -> Array:
        """The coefficients' derivatives by each held value, [piece, coefficient, value]."""
        defects, width = self.iterate.defects, len(self.task.basis.state)
        residuals, jumps = (
            np.zeros((*each.shape[:-1], self.count)) for each in (defects.residuals, defects.jumps)
        )
        return self.iterate.linear.solve(
            Defects(residuals, jumps, -np.eye(width)[:, width - self.count :])
        )

    def resolved(
        self, tolerance: float, truncation: float, *, any_forcing: bool = False
    ) -> "Sensitive":
        """On a mesh that resolves the sensitivities too, as they may have layers of their own.

        With `any_forcing`, so is the answer to a smooth change of the equations.
        """
        sensitive = self
        for _ in range(_ROUNDS):
            parts = sensitive._parts(truncation, any_forcing)
            if parts.max() == 1:
                break
            finer = sensitive.pieces.on(cut(self.task, sensitive.pieces, parts))
            sensitive = Sensitive.near(self.task, self.count, finer, tolerance)
        return sensitive

    def _parts(self, truncation: float, any_forcing: bool) -> Indices:
        basis, iterate = self.task.basis, self.iterate
        cases = self.cases if self.count else np.zeros((*self.pieces.coefficients.shape, 0))
        if any_forcing:
            wave = np.cos(3 * (iterate.x - self.task.fixed[0]) / self.task.length - 0.6)
            forcing = np.broadcast_to(wave[..., None], iterate.defects.residuals.shape)
            probe = Defects(forcing, 0 * iterate.defects.jumps, 0 * iterate.defects.misses)
            cases = np.concatenate([cases, iterate.linear.solve(probe)], axis=2)
        # Relative to sizes, a parameter's own change shows what counts as a faint one.
        starts = np.append(np.zeros(basis.unknowns), [*self.task.problem.parameters.values()])
        by_case, sizes = cases.transpose(2, 0, 1), np.maximum(iterate.linear.sizes, np.abs(starts))
        peaks = np.abs(basis.at_samples[:, None] @ cases).max(axis=(1, 2)).T / sizes
        peaks = np.maximum(peaks, _FAINT * peaks.max(axis=1, keepdims=True, initial=0)) * sizes
        peaks = peaks[:, : basis.unknowns]
        left_out = (basis.truncation(by_case) / (peaks[:, None] + TINY)).max(axis=(0, 2), initial=0)
        is_wide = np.abs(self.pieces.halves) > 2 * self.task.narrowest(self.pieces.knots[1:])
        return 1 + ((left_out > truncation) & is_wide) * np.where(left_out > truncation**0.5, 3, 1)

    def require_continuous_code(self) -> None:
        """The move of a jump inside code adds to the sensitivities, and no derivative shows it."""
        terms, pieces = self.task.equations.terms, self.pieces
        for node in terms.moving_code if terms else ():
            assert terms is not None
            program, x = terms.of_solution([node]), pieces.at_nodes()[0].ravel()
            values = program.at(x, pieces.at(x))[0]
            steepest = np.argsort(-np.nan_to_num(np.abs(np.diff(values) / np.diff(x))))[:_SUSPECTS]
            low, high, rows = x[steepest], x[steepest + 1], np.arange(len(steepest))
            for _ in range(_ZOOMS):
                grid = low[:, None] + (high - low)[:, None] * _ZOOM
                heights = program.at(grid.ravel(), pieces.at(grid.ravel())).reshape(grid.shape)
                rises = np.nan_to_num(np.abs(np.diff(heights)))
                low, high = grid[rows, rises.argmax(axis=1)], grid[rows, rises.argmax(axis=1) + 1]
            if rises.max() > _JUMP * np.nanmax(np.abs(values)):
                raise ProblemError(
                    f"Near {self.task.place(low[rises.max(axis=1).argmax()])}, "
                    f"{terms.rule_of(node).label} jumps, and code does not show how that jump "
                    "moves. Write the jump in the equation, with if or step, or as a table."
                )

    def end_shifts(self, x: Array) -> tuple[Array, Array]:
        """How a free end moves the points x [point, parameter], and stretches the domain."""
        problem = self.task.problem
        if problem.free_ends is None:
            return np.zeros((len(x), len(problem.parameters))), np.zeros(len(problem.parameters))
        low, high = problem.free_ends.gradients.table(self.pieces.parameters, ()).reshape(2, -1)
        if np.isinf(problem.domain).any():
            return np.tile(low + high, (len(x), 1)), 0 * low
        stretch = (high - low) / np.ptp(problem.domain)
        return low + np.outer(x - problem.domain[0], stretch), stretch
