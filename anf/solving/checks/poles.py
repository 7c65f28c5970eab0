"""Where equations may stop being defined, and telling a pole from a removable 0/0.

At a zero of a divisor, the equations demand some highest derivatives. They have a pole there if
those grow like 1/distance or faster as the zero is approached, and do so alike for every state that
the solution's error allows. In `y'/x` with y'(0) = 0 they do not: the growth's sign is in doubt.
"""

import numpy as np

from anf.arrays import Array
from anf.problems.language.program import rounding_signs
from anf.solving.features.edges import demanded_highest, leading_part
from anf.solving.task.task import Task

# Distances from the zero, as shares of the coordinate's size. The coarser ones serve where a
# divisor such as 1 - cos(y) rounds to zero on the finer.
_FINE, _COARSE = 10.0 ** -np.arange(8, 12), 10.0 ** -np.arange(3, 7)
# Slower growth has a finite integral, so that the solution passes on. The margin is for rounding.
_LEAST_EXPONENT = 0.9
# Growth is a power of the distance if its exponents agree to the first, and it is certain if it
# changes by less than the second share within the solution's error.
_SAME_EXPONENT, _CERTAIN = 0.1, 0.5
# No state counts as more accurate than this share. Terms that cancel on the solution alone, as
# y'/x - y/x^2 do, are then in doubt at all the fine distances.
_LEAST_DOUBT = 1e-7
# A pole weaker than this, relative to the equation at the farthest distance, is rounding.
_WEAKEST, _FAR = 1e-13, 1e-2
# Each zoom narrows the search for the zero eightfold, from this many doubts down to the last bit.
_ZOOM, _ZOOMS, _DOUBTS = np.linspace(-1, 1, 17), 17, 10.0
_MOST_DOUBT = 0.03


class Guards:
    """Functions of x and the slots, as tables [guard, *x.shape].

    The equations are defined where no `margins` are negative and no `divisors` are zero. The last
    divisor is the determinant of the highest derivatives' coefficients, unless those are constant.
    """

    def __init__(self, task: Task) -> None:
        self.task, self._equations, self._terms = task, task.equations, task.equations.terms
        self.has_determinant = self._terms is None or self._terms.has_varying_lead
        self.are_none = not (
            self._terms is None or self.has_determinant or self._terms.edges or self._terms.divisors
        )

    def margins(self, x: Array, slots: Array) -> Array:
        if self._terms is None:
            return np.where(np.isnan(self._equations.residual(x, slots)), -1.0, 1.0)
        return self._terms.edge_values.at(x, slots)

    def divisors(self, x: Array, slots: Array) -> Array:
        if self._terms is None:
            bare = slots.copy()
            bare[self.task.basis.highest] = 0
            # The poles of code are the zeros of its reciprocal.
            rows = np.nan_to_num(1 / self._equations.residual(x, bare))
        else:
            rows = self._terms.divisor_values.at(x, slots)
        if not self.has_determinant:
            return rows
        lead = leading_part(self._equations, self.task.basis, x, slots)[1]
        return np.concatenate([rows, np.linalg.det(lead)[None]])


def first_pole(
    guards: Guards, row: int, zeros: Array, slots: Array, sizes: Array, doubts: Array
) -> float | None:
    """The first of a divisor's zeros that is a pole. `sizes` and `doubts` are per slot."""
    if not len(zeros):
        return None
    basis = guards.task.basis
    # A point is x followed by the slots: [coordinate, zero].
    points = np.vstack([zeros, slots])
    share = np.clip(np.nan_to_num(doubts / sizes)[basis.state].max(), _LEAST_DOUBT, _MOST_DOUBT)
    scales = np.maximum(np.append(guards.task.length, sizes)[:, None], np.abs(points))

    def divisor(at: Array) -> Array:
        return np.nan_to_num(np.abs(guards.divisors(at[0], at[1:])[row]), nan=np.inf)

    # The zero is approached along the one coordinate that the divisor answers to most.
    nudged = points[..., None] + share * scales[..., None] * np.eye(len(points))[:, None]
    effects = np.nan_to_num(np.abs(divisor(nudged) - divisor(points)[:, None]), posinf=0)
    effects[:, 1 + basis.highest] = 0
    axis = effects.argmax(axis=1)
    unit = (scales * (np.arange(len(points))[:, None] == axis))[..., None, None]
    signs = rounding_signs(len(points))
    patterns = np.hstack([0 * signs[:, :1], signs, -signs])[:, None]
    # [coordinate, zero, pattern, distance]
    centres = (points[..., None] + share * scales[..., None] * patterns)[..., None]
    reach = _DOUBTS * share
    for _ in range(_ZOOMS):
        best = divisor(centres + unit * reach * _ZOOM).argmin(axis=-1)
        centres, reach = centres + unit * reach * _ZOOM[best][..., None], reach / 8

    def demanded(distances: Array) -> Array:
        at = centres + unit * distances
        return demanded_highest(guards.task.equations, basis, at[0], at[1:])

    is_zero = divisor(centres)[:, 0, 0] <= divisor(centres + unit * _FINE[-1])[:, 0, 0] / 2
    right, left = (
        _growth(demanded(side * _FINE), demanded(side * _COARSE), demanded(np.array([side * _FAR])))
        for side in (1, -1)
    )
    is_pole = is_zero & ((right != 0) | (left != 0)).any(axis=1)
    if guards.has_determinant and row == len(guards.divisors(zeros, slots)) - 1:
        # As in |y'| y'' = 1, a derivative passes through zero in finite time if it is itself
        # driven, from both sides in one direction.
        driven = axis[:, None] == basis.highest
        is_pole &= ~(driven & (right == left) & (right != 0)).any(axis=1)
    poles = zeros[is_pole]
    return poles[np.abs(poles - guards.task.fixed[0]).argmin()] if len(poles) else None


def _growth(fine: Array, coarse: Array, far: Array) -> Array:
    """The sign of a certain pole in each highest derivative, or 0: [zero, unknown].

    The arguments are [zero, pattern, distance, unknown].
    """
    use_fine = np.isfinite(fine).all(axis=(1, 2), keepdims=True)
    rises = np.diff(np.where(use_fine, fine, coarse), axis=2)
    exponents = np.log10(rises[:, 0, 1:] / rises[:, 0, :-1])
    is_power = (exponents.min(axis=1) > _LEAST_EXPONENT) & (
        np.ptp(exponents, axis=1) < _SAME_EXPONENT
    )
    last = rises[:, 0, -1]
    is_certain = (np.abs(rises[:, :, -1] - last[:, None]) < _CERTAIN * np.abs(last[:, None])).all(1)
    nearest = np.where(use_fine, _FINE[-1], _COARSE[-1])[:, 0, 0]
    is_strong = ~(np.abs(last) * nearest <= _WEAKEST * np.abs(far[:, 0, 0]))
    return np.where(is_power & is_certain & is_strong, np.sign(last), 0)
