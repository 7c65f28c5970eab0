"""The errors of eigenvalues and eigenfunctions, from the same window on halved pieces.

Newton's method cannot give them, as it is singular at a multiple eigenvalue. An eigenfunction is
compared with the span of those whose eigenvalues float64 cannot tell from its own.
"""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre

from anf.arrays import EPSILON, TINY, Array, Flags
from anf.numerics.mesh import split
from anf.solving.checks import causes
from anf.solving.checks.estimate import Estimate
from anf.solving.checks.gate import admits
from anf.solving.finite.answer import Answer
from anf.solving.pieces.pieces import Pieces
from anf.solving.spectra.pencil import Pencil
from anf.solving.spectra.walk import UNCUT, Stretch, Walk, sizes_of, stretch_of
from anf.solving.spectra.window import Window, window_at
from anf.solving.task.failure import Cause, UnsolvedError
from anf.solving.task.task import LEAST_TRUNCATION, Task

# The margin on a difference between the two meshes. Where the mesh is graded beyond this towards a
# singular end, halving uncovers only a part of the error, so that it takes the second.
_SAFETY, _SINGULAR_SAFETY, _SINGULAR_GRADING = 3.0, 10.0, 1e-6
# Round-off that both meshes may share, relative to a value and its distance from the shift.
_VALUE_ROUND_OFF = 64 * EPSILON
# Eigenvalues closer than this many times their errors cannot be told apart.
_SAME = 10.0
# Round-off mixes two eigenfunctions by about this, over the share by which their values differ.
_MIXING = 1e3 * EPSILON
_TIGHTENINGS = 3
# The error of a square root's narrowest piece shows up to this share of x from it.
_SPARSE = 1e-9
# A complex value is true if halved pieces give it again, to this share of its imaginary part.
_CONFIRMED = 1e-4
# An eigenfunction is positive where it first reaches this share of its magnitude.
_FIRST_LOBE = 1e-2


def verified(walk: Walk, stretch: Stretch) -> list[Answer]:
    """Each eigenfunction at unit norm. The last of its `errors` is that of the value."""
    task, tolerance, count = walk.family.task, walk.family.task.first_tolerance, len(stretch.places)
    for _ in range(_TIGHTENINGS + 1):
        if len(stretch.places) == count and (answers := _admitted(task, stretch, walk.unit)):
            return answers
        tolerance, walk.knots = max(tolerance / 100, LEAST_TRUNCATION), stretch.window.pencil.knots
        stretch = (
            walk.resolved(stretch.window.shift, stretch.start, stretch.end, count + 1, tolerance)
            or stretch
        )
    raise UnsolvedError(causes.sensitive_eigenvalue(task, stretch.end), None)


def cause_of_complex(walk: Walk, stretch: Stretch, value: complex) -> Cause:
    """Round-off scatters ill-conditioned real values off the axis, differently on each mesh."""
    task, again = walk.family.task, _on_halves(stretch.window, walk.unit)
    if (np.abs(again.values - value) < _CONFIRMED * abs(value.imag)).any():
        return causes.complex_eigenvalue(task, value, walk.family.power)
    return causes.sensitive_eigenvalue(task, value.real)


def _on_halves(window: Window, unit: float) -> Window:
    knots = split(window.pencil.knots, np.full(len(window.pencil.knots) - 1, 2))
    pencil = Pencil(window.pencil.family, knots)
    return window_at(pencil, window.shift, unit, repeats=len(window.values))


def _admitted(task: Task, stretch: Stretch, unit: float) -> list[Answer] | None:
    window, knots, basis = stretch.window, stretch.window.pencil.knots, task.basis
    again = _on_halves(window, unit)
    fine = stretch_of(again, stretch.start, stretch.end, len(again.values) + 1)
    if len(fine.places) != len(stretch.places):
        return None
    values, widths = stretch.values, np.diff(knots)
    safety = _SAFETY if widths.min() > _SINGULAR_GRADING * widths.max() else _SINGULAR_SAFETY
    scales = np.abs(values) + np.abs(values - window.shift)
    # A change that is round-off may be small by chance, so all values share the worst.
    changes = np.abs(again.values[fine.places] - values)
    doubts = _SINGULAR_SAFETY * changes + (_VALUE_ROUND_OFF + (changes / scales).max()) * scales
    gaps = np.abs(values[:, None] - values)
    are_same = gaps <= _SAME * (doubts + doubts[:, None])
    are_close = are_same | (gaps * task.tol <= _MIXING * scales)
    functions = _orthonormal(task, [window.function(place) for place in stretch.places], are_same)
    table, own = (
        basis.at_parts(2, np.float64)[1][basis.unknown_values],
        basis.at_nodes[basis.unknown_values],
    )
    truths = np.array(
        [(again.function(place).coefficients @ own.mT).ravel() for place in fine.places]
    )
    answers, are_exempt = [], _beside_roots(task, knots)
    for place, function in enumerate(functions):
        samples = (function.coefficients @ table.mT).ravel()
        noise = (
            basis.round_off(function.coefficients).T + 16 * EPSILON * function.magnitudes[:-1].max()
        )
        alone, jointly = (
            noise
            + safety
            * np.pad(
                _beside(samples, truths[chosen[place]])
                .reshape(basis.unknowns, len(function), -1)
                .max(axis=2),
                ((0, 1), (0, 0)),
            )
            for chosen in (are_same, are_close)
        )
        jointly[:, are_exempt] = 0
        alone[-1] = jointly[-1] = doubts[place]
        spacing = np.append(np.abs(window.values - values[place]), window.radius)
        sizes = np.append(
            sizes_of(function)[:-1], max(abs(values[place]), np.median(spacing), TINY)
        )
        if not admits(
            task, function, Estimate(jointly, 0 * jointly, np.zeros(len(function)), sizes)
        ):
            return None
        answer = Answer(task.problem, function, alone.max(axis=1), strategy="block Arnoldi")
        answers.append(_with_root(task, answer, values[place], window.pencil.family.power))
    return answers


def _beside_roots(task: Task, knots: Array) -> Flags:
    """The pieces beside an end that is cut as finely as floats allow, as for sqrt(1 - x).

    Their error counts in an eigenfunction's estimate, but need not meet tol.
    """
    ends, middles = knots[[0, -1]], (knots[1:] + knots[:-1]) / 2
    ends = ends[np.diff(knots)[[0, -1]] <= UNCUT * task.narrowest(ends)]
    return (np.abs(middles[:, None] - ends) < _SPARSE * np.abs(ends)).any(axis=1)


def _with_root(task: Task, answer: Answer, value: float, power: int) -> Answer:
    """For a value that is a square, the error of its root."""
    doubt = answer.errors[-1]
    if power == 1:
        return answer
    if value < -doubt:
        raise UnsolvedError(causes.complex_eigenvalue(task, value, power), None)
    error = doubt / (2 * (value - doubt) ** 0.5) if value > 2 * doubt else (3 * doubt) ** 0.5
    return replace(answer, errors=np.append(answer.errors[:-1], error))


def _beside(samples: Array, span: Array) -> Array:
    """How far each sample lies from the nearest combination of the rows of `span`."""
    span = span / np.linalg.norm(span, axis=1, keepdims=True)
    return np.abs(samples - np.linalg.lstsq(span.T, samples)[0] @ span)


def _orthonormal(task: Task, functions: list[Pieces], are_same: Array) -> list[Pieces]:
    """At unit L2 norm over the user's unknowns, and orthogonal where the values are the same."""
    basis, shown = task.basis, task.basis.unknowns - task.problem.helpers
    # Gauss's rule on halves is exact enough for products of two functions.
    table = basis.at_parts(2, np.float64)[1][basis.values[:shown]]
    weights = np.outer(functions[0].halves, np.tile(legendre.leggauss(len(basis.nodes))[1], 2) / 2)
    is_unknown = basis.coefficient_owners < basis.unknowns
    done: list[Pieces] = []

    def product(one: Array, other: Array) -> float:
        return float((one @ table.mT * (other @ table.mT) * weights).sum())

    for place, function in enumerate(functions):
        own = function.coefficients * is_unknown
        for earlier in (done[k].coefficients for k in np.flatnonzero(are_same[place, :place])):
            own = own - product(own, earlier) * earlier * is_unknown
        samples = (own @ table.mT).ravel()
        sign = np.sign(samples[(np.abs(samples) > _FIRST_LOBE * np.abs(samples).max()).argmax()])
        own *= sign / product(own, own) ** 0.5
        done.append(function.with_coefficients(np.where(is_unknown, own, function.coefficients)))
    return done
