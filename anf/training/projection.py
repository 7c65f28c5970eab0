"""Variable projection: Levenberg-Marquardt on slopes and biases, the output weights solved for."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from anf.arrays import Array
from anf.training.candidates import keep_visible
from anf.training.collocation import Collocation
from anf.training.layers import Expansion, Layers
from anf.training.neuron_space import Neurons, NeuronSpace

# About the round-off of a column: see `Ridge`.
RIDGE = 1e-15
# Residuals this small, relative to the terms, are round-off.
FLOOR = 1e-14
# Tuning stops when this many steps gain less than `_GAIN`; sooner once within reach of the floor.
_PATIENCE, _PATIENCE_NEAR_FLOOR, _GAIN = 25, 4, 0.7
_NEAR_FLOOR = 10.0
# A step in the log of a slope beyond this leaves the range of the linear model.
_LONGEST_STEP = 1.5
# A shift of the argument changes a neuron less than the same step in the log of its slope.
_SHIFT_UNIT = 3.0
# Small changes of the damping waste the fewest fits; the attempts span six digits of it.
_DAMPING_FACTOR, _ATTEMPTS = 2.0, 20
# Geodesic acceleration (Transtrum and Sethna): the probe's share of the step, and the largest
# ratio of acceleration to step that is trusted. It follows curved valleys in far fewer steps.
_PROBE, _MOST_ACCELERATION = 0.5, 1.5
# The equation is linearised again each time the loss has fallen by this factor.
_RELINEARISE = 1e-4
_POLISH_STEPS = 2


class Fit:
    """The best output weights for a hidden layer, against a linearised equation."""

    def __init__(self, spaces: list[NeuronSpace], neurons: list[Neurons], at: Expansion) -> None:
        self.layers = Layers(spaces, neurons, extra_orders=1)
        self.expansion = at
        self.ridge = self.layers.ridge(at.linearisation, RIDGE)
        self.weights, self.misfit = self.ridge.refine(self.ridge.solve(at.target), at.target)
        self.loss = float(self.misfit @ self.misfit)

    def jacobian(self) -> Array:
        """Kaufman's Jacobian of the fitted part, in the coordinates of `moved`."""
        layers, blocks = self.layers, []
        weights = layers.split(self.weights)
        for space, table, neurons, weight in zip(
            layers.spaces, layers.tables, layers.neurons, weights, strict=True
        ):
            both = space.columns(self.expansion.linearisation, space.hidden_table(table))
            by_slope, by_bias = both[:, : len(weight)], both[:, len(weight) :]
            blocks.append((by_slope - by_bias * _pivots(neurons)) * weight)
            blocks.append(by_bias * (_SHIFT_UNIT * weight / neurons.slopes))
        return self.ridge.beside(np.concatenate(blocks, axis=1))

    def moved(self, step: Array) -> "Fit":
        """Steepen each neuron about its pivot, and shift its argument."""
        layers, result = self.layers, []
        grid = layers.spaces[0].t[: len(self.expansion.linearisation.collocation.grid)]
        for neurons, share in zip(layers.neurons, layers.split(step, 2), strict=True):
            steepening, shift = share.reshape(2, -1)
            slopes = neurons.slopes * np.exp(steepening)
            biases = neurons.biases + (neurons.slopes - slopes) * _pivots(neurons)
            result.append(keep_visible(Neurons(slopes, biases + _SHIFT_UNIT * shift), grid))
        return Fit(layers.spaces, result, self.expansion)

    def misfit_in(self, other: "Fit") -> Array:
        """This fit's misfit in the other's coordinates."""
        misses = self.ridge.misses(self.weights, self.expansion.target)
        return other.ridge.beside(misses[:, None])[:, 0]


def _pivots(neurons: Neurons) -> Array:
    """The point of the domain nearest each centre: the place where the neuron does its work."""
    return np.clip(-neurons.biases / neurons.slopes, -1, 1)


class Tuner:
    def __init__(
        self, evaluations: int, report: Callable[[int, float], None], floor: float = FLOOR
    ) -> None:
        self._floor = floor
        self.budget = evaluations
        self.evaluations = 1
        self._report = report
        self._damping = 0.0

    def tune(self, fit: Fit, collocation: Collocation) -> tuple[Layers, Array]:
        """The tuned layers, and their output weights."""
        self._damping = fit.loss**0.5
        floor = (self._floor * fit.expansion.term_size) ** 2
        # Until the form is better than the point of linearisation, that point is the better one.
        relinearise_below = (
            0.0 if collocation.problem.is_linear else fit.expansion.linearisation.loss
        )
        history = [fit.loss]
        while fit.loss > floor and self.evaluations < self.budget:
            patience = _PATIENCE_NEAR_FLOOR if fit.loss < _NEAR_FLOOR**2 * floor else _PATIENCE
            stalled = len(history) > patience and fit.loss > _GAIN * history[-patience - 1]
            better = None if stalled else self._step(fit)
            if better is None:
                break
            fit = better
            if fit.loss < relinearise_below and self.evaluations < self.budget:
                spaces = fit.layers.spaces
                at = Expansion.at(fit.layers.slots(fit.weights), spaces, collocation)
                relinearise_below = _RELINEARISE * fit.loss
                if np.isfinite(at.target).all():
                    fit = Fit(spaces, fit.layers.neurons, at)
                    self.evaluations += 1
            history.append(fit.loss)
            self._report(self.evaluations, fit.loss)
        return fit.layers, _polish(fit, collocation)

    def _step(self, fit: Fit) -> Fit | None:
        jacobian = fit.jacobian()
        normal, gradient = jacobian.T @ jacobian, jacobian.T @ fit.misfit
        for _ in range(_ATTEMPTS):
            if self.evaluations + 2 > self.budget:
                break
            damped = normal + self._damping**2 * np.eye(len(normal))
            factor, step, failed = lapack.dposv(damped, gradient)
            if not failed and np.abs(step).max() < _LONGEST_STEP:
                change = (fit.moved(_PROBE * step).misfit_in(fit) - fit.misfit) / _PROBE
                curvature = 2 / _PROBE * (change + jacobian @ step)
                acceleration = lapack.dpotrs(factor, jacobian.T @ curvature)[0]
                if np.linalg.norm(acceleration) < _MOST_ACCELERATION * np.linalg.norm(step):
                    step = step + acceleration / 2
                trial = fit.moved(step)
                self.evaluations += 2
                if trial.loss < fit.loss:
                    self._damping /= _DAMPING_FACTOR
                    return trial
            self._damping *= _DAMPING_FACTOR
        return None


def _polish(fit: Fit, collocation: Collocation) -> Array:
    """Newton steps on the true equation, for as long as they lower its loss."""
    layers, weights = fit.layers, fit.weights
    linearisation = collocation.linearise(layers.slots(weights))
    for _ in range(_POLISH_STEPS):
        moved = weights + layers.ridge(linearisation, FLOOR).solve(-linearisation.residuals)
        after = collocation.linearise(layers.slots(moved))
        if not after.loss < linearisation.loss:
            break
        weights, linearisation = moved, after
    return weights
