"""The lowest eigenvalues on a finite interval, or those nearest to a value."""

import numpy as np

from anf.arrays import Array
from anf.numerics.mesh import points_of
from anf.solving.checks import causes
from anf.solving.spectra.pencil import Family
from anf.solving.spectra.verification import cause_of_complex
from anf.solving.spectra.walk import BlindError, Walk
from anf.solving.task.failure import UnsolvedError

# The search for the lowest starts where an eigenfunction would change within this share of the
# interval, and this much faster than any that is bound by the coefficients.
_THINNEST, _BELOW_WELLS = 1e-6, 5.0
_DECADES = 10.0 ** np.arange(-100, 101)
# Values this many units away count as infinite.
_FAR = 1e30
# Starts on finer meshes, and windows in a row that find nothing.
_STARTS, _EMPTY_WINDOWS = 30, 200


class Scale:
    """`unit` is the value at which the equations change over `length`, and `lowest` one below all
    eigenvalues. That is -inf if they fall without bound.
    """

    def __init__(self, family: Family, knots: Array, length: float) -> None:
        x = points_of(knots, np.zeros(1))[:, 0]
        at_zero = np.nan_to_num(family.rates(x, 0.0))
        # The middle piece and those with the most oscillation stand for all.
        chosen = np.union1d([len(x) // 2], np.argsort(-np.abs(at_zero.imag).max(axis=1))[:3])
        rates = family.rates(x[chosen].repeat(len(_DECADES)), -np.tile(_DECADES, len(chosen)))
        rates = np.nan_to_num(rates).reshape(len(chosen), len(_DECADES), -1)
        fastest = np.abs(rates).max(axis=2)
        change = np.abs(fastest - fastest[:, :1]).max(axis=0)
        wanted = max(1 / (_THINNEST * length), _BELOW_WELLS * np.abs(at_zero.imag).max())
        # A value that stands in the conditions alone has no such scale.
        self.unit = _DECADES[(change * length >= 1).argmax()] if change[-1] > wanted else 1.0
        self.lowest = (
            -_DECADES[(change > wanted).argmax()] if change[-1] > wanted else -(_THINNEST**-2)
        )
        there = np.nan_to_num(family.rates(x, self.lowest))
        if (
            (np.abs(there.real) < np.abs(there.imag) / 10) & (np.abs(there) > wanted / 1e3)
        ).any() and change[-1] > wanted:
            self.lowest = -np.inf


def search(
    family: Family, knots: Array, scale: Scale, count: int, near: float | None, ceiling: float
) -> list[Walk]:
    """Walks that together hold the wanted eigenvalues, or all that there are below the ceiling."""
    if near is None and scale.lowest == -np.inf:
        raise UnsolvedError(causes.no_lowest(family.task), None)
    ceiling = min(ceiling, _FAR * max(scale.unit, abs(near or 0)))
    for _ in range(_STARTS):
        if near is None:
            walks = [Walk(family, knots, scale.lowest, ceiling, -0.4 * scale.lowest, scale.unit)]
        else:
            # The two part at a value that is unlikely to be an eigenvalue itself.
            start = min(
                near + 0.0137 * scale.unit + 1.3e-7 * abs(near),
                ceiling - 1e-3 * abs(ceiling - near),
            )
            floor = min(max(scale.lowest, -_FAR * scale.unit), start - abs(start) - scale.unit)
            walks = [
                Walk(family, knots, start, end, 0.29 * scale.unit + 1e-5 * abs(near), scale.unit)
                for end in (ceiling, floor)
            ]
        try:
            return _walked(walks, count, near)
        except BlindError as blind:
            knots = blind.knots
    raise UnsolvedError(causes.elusive_eigenvalues(), None)


def distances(values: Array, near: float | None, power: int) -> Array:
    """What the eigenvalues are chosen by. For squares, nearness is that of their roots."""
    if near is None:
        return values
    roots = np.sign([near, *values]) * np.abs([near, *values]) ** (1 / power)
    return np.abs(roots[1:] - roots[0])


def _walked(walks: list[Walk], count: int, near: float | None) -> list[Walk]:
    task, power, empty = walks[0].family.task, walks[0].family.power, 0
    while going := [walk for walk in walks if not walk.has_ended]:
        reached = distances(np.array([walk.frontier for walk in going]), near, power)
        found = np.concatenate([walk.values for walk in walks])
        sure = int((distances(found, near, power) <= reached.min()).sum())
        task.progress.show(note=f"{min(sure, count)} of {count} eigenvalues")
        if sure >= count:
            break
        walk = going[reached.argmin()]
        before = len(walk.stretches)
        walk.advance(count - sure)
        empty = 0 if len(walk.stretches) > before else empty + 1
        if empty > _EMPTY_WINDOWS:
            raise UnsolvedError(causes.elusive_eigenvalues(), None)
        for stretch in walk.stretches[before:]:
            values = stretch.window.values[stretch.places]
            if values.imag.any():
                raise UnsolvedError(
                    cause_of_complex(walk, stretch, values[values.imag != 0][0]), None
                )
    return walks
