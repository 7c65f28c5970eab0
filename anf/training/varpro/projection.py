"""Variable projection: Levenberg-Marquardt on slopes and biases, the output weights solved for."""

import operator
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from anf.arrays import Array
from anf.training.neuron_space import Neurons
from anf.training.varpro.clearance import Clearance
from anf.training.varpro.layers import Expansion
from anf.training.varpro.output_fit import OutputFit

# The usual budget. Few problems gain from more.
EVALUATIONS = 500
# Residuals this small, relative to the terms, are round-off.
FLOOR = 1e-14
# Tuning stops when this many steps gain less than `_GAIN`; sooner once within reach of the floor.
_PATIENCE, _PATIENCE_NEAR_FLOOR, _GAIN = 12, 4, 0.7
_NEAR_FLOOR = 10.0
# A step in the log of a slope beyond this leaves the range of the linear model.
_LONGEST_STEP = 1.5
# Small changes of the damping waste the fewest fits; the attempts span six digits of it.
_DAMPING_FACTOR, _ATTEMPTS = 2.0, 20
# Geodesic acceleration (Transtrum and Sethna) follows curved valleys in far fewer steps. This is
# the largest ratio of acceleration to step that is trusted.
_MOST_ACCELERATION = 1.5
# The equation is linearised again each time the loss has fallen by this factor.
_RELINEARISE = 1e-4
# If the true loss is this many times the linearised one, Newton's method has not converged, and the
# next step is linearised again too.
_UNSETTLED = 100.0
# The weights are already right to the square of the last linearisation's error.
_POLISH_STEPS = 2


class Tuner:
    """Makes and improves fits within a budget of evaluations, and reports each one's loss.

    `start` is the equation linearised near its solution. `floor` is the residual, relative to the
    terms, that is good enough. `best` is the best fit so far with at most `counts` neurons.
    """

    def __init__(
        self,
        start: Expansion,
        clearance: Clearance,
        budget: int,
        report: Callable[[int, float], None],
        counts: list[int],
        floor: float = FLOOR,
    ) -> None:
        self.best: OutputFit | None = None
        self._counts = counts
        self.evaluations = 0
        self._budget = budget
        self._clearance = clearance
        self._report = report
        self._floor = floor
        self._damping = 0.0
        self.start_from(start)

    def start_from(self, start: Expansion) -> None:
        """Make the next fits against this linearisation."""
        self._expansion = start
        self._least_loss = (self._floor * start.term_size) ** 2
        # Until the form is better than the point of linearisation, that point is the better one.
        is_linear = start.linearisation.collocation.problem.is_linear
        self._relinearise_below = 0.0 if is_linear else start.linearisation.loss

    @property
    def remaining(self) -> int:
        return self._budget - self.evaluations

    def is_finished(self, fit: OutputFit) -> bool:
        return not fit.loss > self._least_loss or self.remaining <= 0

    def fit(self, neurons: list[Neurons]) -> OutputFit:
        """One evaluation."""
        self.evaluations += 1
        fit = OutputFit(neurons, self._expansion)
        is_allowed = all(map(operator.le, fit.layers.counts, self._counts))
        if is_allowed and (self.best is None or fit.loss < self.best.loss):
            self.best = fit
        if self.best is not None:
            self._report(self.evaluations, fit.loss if is_allowed else self.best.loss)
        return fit

    def tune(self, fit: OutputFit, steps: float = np.inf, spare: int = 0) -> OutputFit:
        """Step until the loss stalls, `steps` are taken, or only `spare` evaluations remain."""
        self._damping = fit.loss**0.5
        history = [fit.loss]
        while len(history) <= steps and not self.is_finished(fit) and not self._stalled(history):
            better = self._step(fit, spare)
            if better is None:
                break
            fit = self._relinearised(better) if self.remaining > spare else better
            history.append(fit.loss)
        return fit

    def _stalled(self, history: list[float]) -> bool:
        near_floor = history[-1] < _NEAR_FLOOR**2 * self._least_loss
        patience = _PATIENCE_NEAR_FLOOR if near_floor else _PATIENCE
        return len(history) > patience and history[-1] > _GAIN * history[-patience - 1]

    def _step(self, fit: OutputFit, spare: int) -> OutputFit | None:
        jacobian = fit.jacobian
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ fit.misfit
        for _ in range(_ATTEMPTS):
            if self.remaining <= spare:
                break
            damped = normal + self._damping**2 * np.eye(len(normal))
            factor, step, failed = lapack.dposv(damped, gradient)
            if not failed and np.abs(step).max() < _LONGEST_STEP:
                acceleration = -lapack.dpotrs(factor, jacobian.T @ fit.curvature(step))[0]
                if acceleration @ acceleration < _MOST_ACCELERATION**2 * (step @ step):
                    moved = fit.moved(step + acceleration / 2)
                    trial = self.fit([self._clearance.enforce(layer) for layer in moved])
                    if trial.loss < fit.loss:
                        self._damping /= _DAMPING_FACTOR
                        return trial
            self._damping *= _DAMPING_FACTOR
        return None

    def _relinearised(self, fit: OutputFit) -> OutputFit:
        if not fit.loss < self._relinearise_below:
            return fit
        self._relinearise_below = _RELINEARISE * fit.loss
        at = fit.expansion.moved_to(fit.layers.slots(fit.weights))
        if not np.isfinite(at.target).all():
            return fit
        self._expansion = at
        if at.linearisation.loss > _UNSETTLED * fit.loss:
            self._relinearise_below = np.inf
        return self.fit(fit.layers.neurons)


def polish(fit: OutputFit) -> Array:
    """The output weights after Newton steps on the true equation, while they lower its loss."""
    layers, weights = fit.layers, fit.weights
    at = fit.expansion.moved_to(layers.slots(weights))
    for _ in range(_POLISH_STEPS):
        moved = weights + layers.ridge(at, FLOOR).solve(-at.linearisation.residuals)
        after = at.moved_to(layers.slots(moved))
        if not after.linearisation.loss < at.linearisation.loss:
            break
        weights, at = moved, after
    return weights
