"""The spectrum on the problem's domain. Infinite ends move out until its states have decayed."""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np

from anf.arrays import Array
from anf.numerics.mesh import merge
from anf.problems.problem import Problem
from anf.solution.solution import Solution
from anf.solving.checks import causes
from anf.solving.finite.answer import Answer
from anf.solving.finite.preparation import Settings, task_of
from anf.solving.spectra.bound_states import continuum, reach_needed
from anf.solving.spectra.pencil import MOST_FOLDS, Family
from anf.solving.spectra.search import Scale, distances, search
from anf.solving.spectra.verification import verified
from anf.solving.spectra.walk import BlindError, Walk
from anf.solving.task.failure import Insight, UnsolvedError
from anf.solving.unbounded.frames import core_of, first_reach, frame_of

# The first mesh has room for a Krylov space.
_FIRST_PIECES = 6
# An end moves out by this factor at most, so many times. Its knots are this factor apart.
_GROWTH, _STAGES, _GRADING = 32.0, 12, 3.0
# E-folds of decay beyond those of tol, for the powers of x that go with an exponential.
_SPARE_FOLDS = 10.0
# A state counts as bound if it lies below the continuum by this share of the lowest one's distance.
_LEAST_BINDING = 1e-9
# What lies beyond an end is no larger than the eigenfunction is on this last share of the reach.
_OUTER = np.linspace(0, 0.1, 21)
# A drift of more e-folds, summed over so many points, can cost the values three digits.
_STRONG_DRIFT, _SAMPLES = 7.0, 101
# With more pieces than this per e-fold and per value, it is noise that is being cut.
_PIECES_EACH = 8


def spectrum_of(
    problem: Problem, settings: Settings, count: int, near: float | None
) -> tuple[list[Solution], float]:
    """The solutions in rising order, and where the continuum begins. There may be too few."""
    try:
        return _spectrum(problem, settings, count, near, is_level=False)
    except UnsolvedError as failure:
        if failure.cause.insight is Insight.CERTAIN or np.isinf(problem.domain).any():
            raise
        task = task_of(problem, np.array(problem.domain), settings)
        folds = np.ptp(Family(task, 1).growth(np.linspace(*problem.domain, _SAMPLES)).cumsum())
        if _STRONG_DRIFT < folds < MOST_FOLDS:
            most = min(task.max_pieces, _PIECES_EACH * int(len(task.first_knots) + folds + count))
            with suppress(UnsolvedError, np.linalg.LinAlgError):
                limited = replace(settings, max_pieces=most)
                return _spectrum(problem, limited, count, near, is_level=True)
        raise


def _spectrum(
    problem: Problem,
    settings: Settings,
    count: int,
    near: float | None,
    first: float = 0,
    *,
    is_level: bool,
) -> tuple[list[Solution], float]:
    """`first` is the first reach beyond an infinite end, if it is known."""
    is_far, core = np.isinf(problem.domain), core_of(problem)
    may_shrink, first = (
        not first,
        first or (first_reach(problem, core, is_far) if is_far.any() else 1),
    )
    reach = np.full(2, float(first))
    sides = [(core[end], (2 * end - 1) * first) for end in np.flatnonzero(is_far)]
    ceiling = threshold = np.inf
    for stage in range(_STAGES):
        steps = _GRADING ** -np.arange(math.log(max(reach.max() / first, 1), _GRADING) + 3)
        frame = (
            frame_of(core, is_far, reach[:, None] * steps) if sides else np.array(problem.domain)
        )
        task = task_of(problem, frame, settings)
        even = np.linspace(frame[0], frame[-1], _FIRST_PIECES + 1)
        knots = merge(task.first_knots, even, task.length / _FIRST_PIECES / 3)
        if not stage:
            family = Family.of(task, knots)
            scale, power = Scale(family, knots, task.length), family.power
            target = None if near is None else math.copysign(abs(near) ** power, near)
            threshold = min((continuum(family, *side) for side in sides), default=np.inf)
            if threshold == -np.inf:
                return [], threshold
        family = replace(family, task=task, is_level=is_level)
        walks = search(family, knots, scale, count, target, ceiling)
        values = np.concatenate([walk.values for walk in walks])
        chosen = np.argsort(distances(values, target, power), kind="stable")[:count]
        if not sides:
            return [each.solution() for each in _answers(walks, chosen)], threshold
        if not stage and np.isfinite(threshold):
            ceiling = threshold - _LEAST_BINDING * np.abs(
                np.append(values - threshold, scale.unit)[0]
            )
        top = ceiling if len(chosen) < count else values[chosen].max()
        if target is not None and len(chosen) == count:
            # A state that the ends still push away may be nearer than those found.
            top = max(top, target + np.abs(values[chosen] - target).max())
        needed, folds = reach.copy(), _SPARE_FOLDS - math.log(task.tol)
        needed[is_far] = [reach_needed(family, *side, min(top, ceiling), folds) for side in sides]
        if may_shrink and not stage and (needed[is_far] < first / _GROWTH).all():
            # The problem's own scale is far smaller than was supposed.
            shorter = 2 * needed[is_far].max()
            return _spectrum(problem, settings, count, near, shorter, is_level=is_level)
        if (needed <= reach).all() and (values[chosen] < ceiling).all():
            answers = [_with_outside(each, reach) for each in _answers(walks, chosen)]
            allowed = [task.tol * each.pieces.magnitudes[:-1].max() for each, _ in answers]
            if all(
                outside <= most / 2 for (_, outside), most in zip(answers, allowed, strict=True)
            ):
                return [_with_tails(each, is_far) for each, _ in answers], threshold
            needed = 2 * reach
        # A little more than is needed spares a stage, should the values move.
        reach = np.clip(1.1 * needed, reach, _GROWTH * reach)
    raise UnsolvedError(causes.no_decay(), None)


def _answers(walks: list[Walk], chosen: Array) -> list[Answer]:
    """Those at the chosen places among the walks' values, in rising order."""
    answers: list[Answer] = []
    passed = 0
    for walk in walks:
        for stretch in walk.stretches:
            own = chosen[(passed <= chosen) & (chosen < passed + len(stretch.places))] - passed
            try:
                found = verified(walk, stretch) if len(own) else []
            except BlindError:
                raise UnsolvedError(causes.elusive_eigenvalues(), None) from None
            answers, passed = (
                answers + [found[k] for k in np.sort(own)],
                passed + len(stretch.places),
            )
    return sorted(answers, key=lambda answer: answer.pieces.parameters[0])


def _with_outside(answer: Answer, reach: Array) -> tuple[Answer, float]:
    """The answer with the error of ending where it does, and that error."""
    problem, pieces = answer.problem, answer.pieces
    x = (pieces.knots[[0, -1], None] - np.outer(reach * [-1, 1], _OUTER))[np.isinf(problem.domain)]
    shown = pieces.basis.values[: len(problem.names) - problem.helpers]
    outside = float(np.abs(pieces.at(x.ravel())[shown]).max())
    return replace(
        answer, errors=answer.errors + outside * (np.arange(len(answer.errors)) < len(shown))
    ), outside


def _with_tails(answer: Answer, is_far: Array) -> Solution:
    ends = answer.knot_values()[answer.pieces.basis.unknown_values][:, [0, -1]]
    return answer.solution([[row[[end]][: int(is_far[end])] for end in (0, 1)] for row in ends])
