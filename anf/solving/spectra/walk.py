"""Walking along the real axis, window by window, each on a mesh that resolves what it finds."""

import logging
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from anf.arrays import Array, Indices
from anf.numerics.mesh import points_of, split
from anf.solving.checks import causes
from anf.solving.features.rates import RESOLVED_RATE, layer_knots
from anf.solving.pieces.pieces import Pieces
from anf.solving.spectra.pencil import Family, Pencil
from anf.solving.spectra.window import Window, window_at
from anf.solving.task.failure import UnsolvedError

_log = logging.getLogger(__name__)

# Oscillations are looked for at these points of each piece, which is cut in so many at most.
_SPOTS, _MOST_PARTS = np.array([-0.7, 0.0, 0.7]), 8
# A root at an end takes some 10 rounds of three cuts each, to these shares of the end piece.
_ROUNDS, _AT_END = 40, 4.0 ** -np.arange(1, 4)
# With more fixed knots than this, as from a table, only the ends are graded for layers.
_MOST_GRADED = 20
# An eigenfunction with this truncation was barely seen, so that others may have been missed.
_BARELY_SEEN = 1e-2
# Only pieces within this factor of the worst are cut.
_NEAR_WORST = 1e-4
# A piece within this factor of the narrowest is cut no further.
UNCUT = 4.0
# Eigenvalues within this share of a window's radius are kept together.
CLUSTER = 1e-5
# An unknown below this share of the largest is measured against that.
LEAST_SHARE = 1e-5


class BlindError(Exception):
    """The mesh was too coarse to trust the way so far. `knots` are better."""

    def __init__(self, knots: Array) -> None:
        self.knots = knots


class Stretch(NamedTuple):
    """All eigenvalues from `start` up to, or down to, `end`: those at `places` of the window."""

    window: Window
    start: float
    end: float
    places: Indices

    @property
    def values(self) -> Array:
        return self.window.values[self.places].real


@dataclass
class Walk:
    """From `frontier` to `limit`, upwards or downwards. `step` leads to the next shift."""

    family: Family
    knots: Array
    frontier: float
    limit: float
    step: float
    # See `window_at`.
    unit: float
    stretches: list[Stretch] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.direction = 1.0 if self.limit > self.frontier else -1.0

    @property
    def has_ended(self) -> bool:
        return self.frontier == self.limit

    @property
    def values(self) -> Array:
        return np.concatenate([np.zeros(0), *(stretch.values for stretch in self.stretches)])

    def advance(self, wanted: int) -> None:
        """Look through one more window, for no more eigenvalues than are `wanted`."""
        shift, tolerance = (
            self.frontier + self.direction * self.step,
            self.family.task.first_tolerance,
        )
        stretch = self.resolved(shift, self.frontier, self.limit, wanted, tolerance)
        if stretch is None:
            self.step /= 2.3
            return
        window, self.frontier = stretch.window, stretch.end
        _log.debug("%d eigenvalues from %g to %g", len(stretch.places), stretch.start, stretch.end)
        if len(stretch.places):
            self.stretches.append(stretch)
        ahead = (window.beyond - self.frontier) * self.direction
        if len(window.values):
            self.step = 0.8 * window.radius
        else:
            self.step = 0.4 * ahead if 0 < ahead < np.inf else 2 * window.radius

    def resolved(
        self, shift: float, start: float, limit: float, wanted: int, tolerance: float
    ) -> Stretch | None:
        """None if the window at the shift does not reach back to the start."""
        knots = self._following(self._graded(self.knots, shift), start)
        for _ in range(_ROUNDS):
            window = window_at(Pencil(self.family, knots), shift, self.unit)
            if abs(window.shift - start) > window.radius:
                return None
            stretch = stretch_of(window, start, limit, wanted)
            finer = self._following(knots, stretch.end)
            if len(finer) == len(knots):
                finer = self._cut(stretch, tolerance)
            if len(finer) == len(knots):
                self.knots = knots if len(stretch.places) else self.knots
                return stretch
            knots = finer
        raise UnsolvedError(
            causes.unresolved(self.family.task, Pieces.zero(self.family.task.basis, knots)), None
        )

    def _graded(self, knots: Array, value: float) -> Array:
        """With knots in the layers that an eigenfunction could have at that value."""
        task, halves = self.family.task, np.diff(knots) / 2
        rates = np.nan_to_num(self.family.rates(knots[:-1] + halves, value)) * halves[:, None]
        fixed = task.fixed if len(task.fixed) <= _MOST_GRADED else task.fixed[[0, -1]]
        # An end that stands for infinity has no layer of its own.
        fixed = np.setdiff1d(fixed, knots[[0, -1]][np.isinf(task.problem.domain)])
        return task.merged(knots, layer_knots(task.basis, rates, knots, fixed))

    def _following(self, knots: Array, value: float) -> Array:
        """Cut until the pieces follow every oscillation at that value."""
        while True:
            rates = np.nan_to_num(self.family.rates(points_of(knots, _SPOTS).ravel(), value))
            waves = np.abs(rates.imag) * (np.abs(rates.real) < np.abs(rates.imag) / 2)
            turns = waves.reshape(len(knots) - 1, -1).max(axis=1) * np.diff(knots) / 2
            if self.family.is_level:
                turns += np.abs(self.family.growth(knots))
            parts = np.ceil(turns / RESOLVED_RATE).clip(1, _MOST_PARTS).astype(np.intp)
            if len(finer := self._split(knots, parts)) == len(knots):
                return knots
            knots = finer

    def _cut(self, stretch: Stretch, tolerance: float) -> Array:
        """Cut where an eigenfunction's truncation is too large."""
        task, knots = self.family.task, stretch.window.pencil.knots
        worst, weights = np.zeros(len(knots) - 1), self.family.weights(knots)[:, None]
        for function in map(stretch.window.function, stretch.places.tolist()):
            level = function.with_coefficients(function.coefficients * weights)
            for each in (function, level)[: 1 + self.family.is_level]:
                left_out = task.basis.true_truncation(each.coefficients, knots[1:], each.halves)
                worst = np.maximum(worst, (left_out / sizes_of(each)[:-1]).max(axis=1))
        worst *= np.diff(knots) > UNCUT * task.narrowest(knots[1:])
        is_bad = worst > max(tolerance, _NEAR_WORST * worst.max())
        finer = self._split(knots, 1 + is_bad * (1 + 2 * (worst > tolerance**0.5)))
        for end, inner in ((0, 1), (-1, -2)):
            if is_bad[end] and not is_bad[inner]:
                finer = task.merged(finer, knots[end] + (knots[inner] - knots[end]) * _AT_END)
        if worst.max() > _BARELY_SEEN:
            raise BlindError(finer)
        return finer

    def _split(self, knots: Array, parts: Indices) -> Array:
        task = self.family.task
        parts = np.where(np.diff(knots) > 2 * parts * task.narrowest(knots[1:]), parts, 1)
        if parts.sum() > task.max_pieces:
            raise UnsolvedError(causes.spectrum_too_fine(task), None)
        return split(knots, parts)


def stretch_of(window: Window, start: float, limit: float, wanted: int) -> Stretch:
    """It ends at the limit, at the window's edge, or in the first gap after those wanted."""
    direction = 1 if limit >= start else -1
    length = min(direction * (limit - start), direction * (window.shift - start) + window.radius)
    ways = direction * (window.values.real - start)
    places = np.flatnonzero((ways >= 0) & (ways < length))[::direction]
    if len(places) > wanted:
        gaps = (
            np.diff(ways[places])[wanted - 1 :]
            > CLUSTER * np.abs(window.values - window.shift).max()
        )
        if gaps.any():
            count = wanted + int(gaps.argmax())
            return Stretch(
                window,
                start,
                window.values[places[count - 1 : count + 1]].real.mean(),
                places[:count],
            )
    end = limit if length == direction * (limit - start) else start + direction * length
    return Stretch(window, start, end, places)


def sizes_of(function: Pieces) -> Array:
    """What the errors of each unknown, and last of the parameter, are measured against."""
    magnitudes = function.magnitudes
    return np.maximum(magnitudes, LEAST_SHARE * magnitudes[:-1].max())
