"""Starts for a boundary value problem, from marching with many values of the free initial state.

A march solves the equations, and meets the conditions that read its own end alone. One that also
comes near the other conditions is a start from which Newton's method rarely fails.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space

from anf.arrays import TINY, Array
from anf.solving.initial.marching import March
from anf.solving.pieces.basis import basis_of
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces
from anf.solving.pieces.sizes import usable_sizes
from anf.solving.task.failure import UnsolvedError
from anf.solving.task.task import Task

# A start needs few digits, and a march that needs more pieces is too sensitive to aim.
_TOLERANCE, _MOST_PIECES = 1e-4, 40
# The free values go this far, in units of their natural size, in rounds of so many marches. Nearer
# rounds come first, so that the tamest solution is found.
_REACHES, _MARCHES = (3.0, 10.0, 30.0, 100.0, 1000.0), 16
# Of each round, so many of the marches that miss least are tried, and so many sign changes of the
# miss, each narrowed by so many halvings.
_BEST, _BRACKETS, _HALVINGS = 2, 3, 4


class _Shot(NamedTuple):
    state: Array
    pieces: Pieces
    # See `Task.relative_misses`.
    misses: Array


def marched_starts(task: Task, start: Pieces) -> Iterator[Pieces]:
    """`start` meets the conditions, and gives the unknowns their natural sizes."""
    basis, generator = task.basis, np.random.default_rng(0)
    units = basis.natural_sizes(usable_sizes(start.magnitudes), task.length)
    free = _free_directions(task, start, units[basis.state])
    centre = start.ends[basis.state, 0, 0]
    for reach in _REACHES if free.size else ():
        if free.shape[1] == 1:
            offsets = np.linspace(-reach, reach, _MARCHES)[:, None]
        else:
            offsets = generator.uniform(-reach, reach, (_MARCHES, free.shape[1]))
        tried = [_shoot(task, centre + free @ offset) for offset in offsets]
        pairs = pairwise(tried) if free.shape[1] == 1 else ()
        brackets = [(a, b) for a, b in pairs if a and b and a.misses @ b.misses < 0]
        brackets.sort(key=lambda pair: np.abs((pair[0].state - centre) / units[basis.state]).sum())
        for bracket in brackets[:_BRACKETS]:
            yield _in_basis(task, _narrowed(task, *bracket).pieces)
        for shot in sorted(filter(None, tried), key=_badness)[:_BEST]:
            yield _in_basis(task, shot.pieces)


def _free_directions(task: Task, start: Pieces, units: Array) -> Array:
    """[state, direction]: the changes of the first state that its own conditions allow."""
    places = Places.of(task.conditions, start.knots)
    partials = task.conditions.linearise(places.read(start.ends))[1]
    is_elsewhere = places.knots > 0
    own = partials[~partials[:, is_elsewhere].any(axis=1)]
    rows = np.nan_to_num(own @ (places.slots[:, None] == task.basis.state)) * units
    rows /= np.abs(rows).max(axis=1, keepdims=True, initial=TINY)
    return units[:, None] * (null_space(rows) if len(rows) else np.eye(len(units)))


def _shoot(task: Task, state: Array) -> _Shot | None:
    if task.effort.is_spent:
        return None
    basis, most = basis_of(task.problem.orders, 0, True), _MOST_PIECES + len(task.first_knots)
    marching = replace(task, basis=basis, max_pieces=most, tol=_TOLERANCE)
    first = np.zeros(basis.slot_count)
    first[basis.state] = state
    try:
        pieces = March(marching, first, _TOLERANCE, 1.0).run()
    except UnsolvedError as failure:
        task.effort.count(1 + len(failure.best or ()), 1, basis)
        return None
    task.effort.count(len(pieces), 1, basis)
    misses = task.relative_misses(pieces)
    return _Shot(state, pieces, misses) if np.isfinite(misses).all() else None


def _badness(shot: _Shot) -> float:
    return float(shot.misses @ shot.misses)


def _narrowed(task: Task, low: _Shot, high: _Shot) -> _Shot:
    for _ in range(_HALVINGS):
        if (middle := _shoot(task, (low.state + high.state) / 2)) is None:
            break
        low, high = (low, middle) if low.misses @ middle.misses < 0 else (middle, high)
    return min(low, high, key=_badness)


def _in_basis(task: Task, marched: Pieces) -> Pieces:
    curves = [lambda x, slot=slot: marched.at(x)[slot] for slot in marched.basis.values]
    return Pieces.fitted(task.basis, marched.knots, curves, [])
