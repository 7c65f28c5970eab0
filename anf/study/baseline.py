"""The classical baseline: variable-order Adams steps, shooting, and splines between the steps."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.integrate import ode
from scipy.interpolate import make_interp_spline

from anf.arrays import Array
from anf.errors import SolveError
from anf.problems.problem import Problem

# About the tightest tolerance that VODE accepts, and a loose one for the first shots.
_TIGHT, _LOOSE = 1e-14, 1e-10
# The step of the differences, and the miss at which the loose shots have done their part.
_NUDGE, _NEAR = 1e-6, 1e-4
# Far more than the paper's problems need. Each tight shot gains about three digits.
_MOST_STEPS, _SHOTS, _HALVINGS, _TIGHT_SHOTS = 20_000, 40, 20, 5
# A shot that passes this has blown up.
_BLOWN_UP = 1e6
# At a singular end, the equation is solved for its highest derivative this far inside.
_INSIDE = 1e-30
# The method starts with steps near round-off, through which a spline of high degree swings wildly.
# Splines skip the steps below this share of the median.
_CROWDED = 0.05


@dataclass(frozen=True)
class AdamsSolution:
    steps: Array
    # [unknown, step]
    values: Array

    def spline(self, degree: int, x: Array) -> Array:
        gaps = np.diff(self.steps)
        kept = np.flatnonzero(np.append(gaps >= _CROWDED * np.median(gaps), True))
        kept = np.union1d(0, kept[self.steps[kept] - self.steps[0] >= _CROWDED * np.median(gaps)])
        return make_interp_spline(self.steps[kept], self.values[:, kept], k=degree, axis=1)(x)


def solve_by_adams(problem: Problem) -> AdamsSolution:
    """For equations that are linear in their highest derivatives, with conditions at the ends."""
    shooter = _Shooter(problem)
    state = shooter.simplest_start()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        if not shooter.at_start.all():
            state = shooter.aim(state)
        path = shooter.integrate(state, _TIGHT)
    if path is None:
        raise SolveError("The Adams method did not reach the end of the domain.")
    return AdamsSolution(path[0], path[1][np.searchsorted(shooter.state, problem.layout.values)])


class _Shooter:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._highest, self.state = problem.layout.highest, problem.layout.state
        readings = problem.conditions.readings
        self._read = np.searchsorted(self.state, [reading.slot for reading in readings])
        self.at_start = np.array([reading.point == problem.domain[0] for reading in readings])

    def simplest_start(self) -> Array:
        """The smallest state that meets the conditions at the start."""
        misses, partials = self._problem.conditions.linearise(np.zeros(len(self._read)))
        early = ~partials[:, ~self.at_start].any(axis=1)
        return np.linalg.lstsq(
            partials[early] @ np.eye(len(self.state))[self._read], -misses[early]
        )[0]

    def aim(self, state: Array) -> Array:
        """Newton's method on the starting state, with a Jacobian by differences."""
        misses = self._misses(state, _LOOSE)
        for _ in range(_SHOTS):
            nudged = [self._misses(state + nudge, _LOOSE) for nudge in _NUDGE * np.eye(len(state))]
            inverse = np.linalg.pinv(np.nan_to_num((nudged - misses).T / _NUDGE, posinf=0))
            if np.abs(misses).max() < _NEAR:
                break
            step = inverse @ misses
            for halving in range(_HALVINGS):
                trial = state - step / 2**halving
                if np.abs(after := self._misses(trial, _LOOSE)).max() < np.abs(misses).max():
                    state, misses = trial, after
                    break
        for _ in range(_TIGHT_SHOTS):
            misses = self._misses(state, _TIGHT)
            state = state - inverse @ misses
        if not np.abs(misses).max() < _LOOSE:
            raise SolveError("Shooting did not meet the conditions.")
        return state

    def integrate(self, state: Array, tolerance: float) -> tuple[Array, Array] | None:
        """The method's own steps, and the states [state, step] there. None if the shot fails."""
        start, end = self._problem.domain
        method = ode(self._slope).set_integrator(
            "vode", method="adams", rtol=tolerance, atol=tolerance / 10
        )
        method.set_initial_value(state, start)
        steps, states = [start], [state]
        while steps[-1] < end:
            method.integrate(end, step=True)
            if method.t > end:
                method.integrate(end)
            if not (
                method.successful()
                and np.abs(method.y).max() < _BLOWN_UP
                and len(steps) < _MOST_STEPS
            ):
                return None
            steps.append(method.t)
            states.append(method.y.copy())
        return np.array(steps), np.array(states).T

    def _misses(self, state: Array, tolerance: float) -> Array:
        path = self.integrate(state, tolerance)
        if path is None:
            return np.full(len(state), np.inf)
        return self._problem.conditions.linearise(
            path[1][self._read, np.where(self.at_start, 0, -1)]
        )[0]

    def _slope(self, x: float, state: Array) -> Array:
        slots = np.zeros((self._problem.layout.slot_count, 1))
        slots[self.state, 0] = state
        residuals, partials = self._problem.equations.linearise(np.array([x or _INSIDE]), slots)
        slots[self._highest] = -np.linalg.solve(partials[:, self._highest, 0], residuals)
        return slots[self.state + 1, 0]
