"""Finding the jumps and narrow features of an equation, far more finely than a mesh could.

Each function in the text is sampled on a fine grid, and more finely still around every zero of
an inner part such as `x - 0.3`. A mesh sees a feature once Gauss's rule on each of its pieces
agrees with the fine samples.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from anf.arrays import EPSILON, TINY, Array
from anf.errors import ProblemError
from anf.numerics.mesh import MODES, merge, points_of, split
from anf.numerics.roots import bracketed_roots, levels_between, sides_among, touches
from anf.problems.language.graph import Node
from anf.problems.language.terms import Terms

# Gives, for some nodes of the text, a function from points to their values [node, point].
Sampler = Callable[[Sequence[Node]], Callable[[Array], Array]]

_NODES, _WEIGHTS = legendre.leggauss(MODES)
_TO_ENDS = legendre.legvander([-1, 1], MODES - 1) @ np.linalg.inv(
    legendre.legvander(_NODES, MODES - 1)
)
# With Gauss's points in each cell, no gap exceeds 3e-4 of the interval.
CELLS, _LEAST_CELLS = 256, 8
# Around a zero, cells shrink by this factor down to this share of the interval.
_GRADING, FINEST = 3.0, 1e-12
# Further steps of the grading beside x = 0, which reach 1e-60 of the interval.
_DEEPER_AT_ZERO = 100
# Code has no gap above 5e-6 of the interval. A jump in it is closed in on to 1e-12, unless the
# knots grow so many that they can only be following its round-off.
_CODE_CELLS, _CLOSING_ROUNDS, _MOST_KNOTS = 2**14, 9, 2_000
# Agreement this close means that a piece's points see the feature to about five digits.
_AGREEMENT = 1e-10
# A value is unexpected if it is off by this many times the last terms, and above round-off.
_SURPRISE, _FAINT = 30.0, 1e-13
# The round-off of code near a singular end, such as that of (1 - cos(x))/x^2, stays below this.
_NOISY = 1e-6
# A function is narrow at a point if it changes by this share of its size within one gap.
_ABRUPT = 1e-2
# The search for switches is repeated on a finer grid while they are less than 16 points apart.
_POINTS_PER_SWITCH, _MOST_CELLS = 16, 2**16
# So many inner parts are sampled together, which shares their work and bounds the memory.
_AT_ONCE = 16
# Points this close, relative to their place, are one point spelled in two ways.
SAME_POINT = 32 * EPSILON


def knots_for_fixed_terms(
    terms: Terms, knots: Array, *, must_be_defined: bool
) -> tuple[Array, Array]:
    """Where functions of the variable alone switch, and knots that reveal those functions."""
    switches = _switching_points(terms, knots)
    if len(switches):
        knots = merge(knots, switches, SAME_POINT * np.abs(switches))
    if terms.fixed_code:
        knots = _code_knots(terms, knots, must_be_defined=must_be_defined)
    if terms.fixed_curves:
        knots = revealing_knots(terms, terms.fixed_curves, _variable_sampler(terms), knots)
    return switches, knots


def _variable_sampler(terms: Terms) -> Sampler:
    """For functions of the variable alone."""
    return lambda nodes: terms.of_variable(nodes).at


def _switching_points(terms: Terms, knots: Array) -> Array:
    """Where the arguments of the fixed switches pass their levels."""
    sampler, found = _variable_sampler(terms), np.zeros(0)
    for switch in terms.fixed_switches:
        argument, rule = terms.argument(switch), terms.rule_of(switch)
        if rule.label:
            found = np.union1d(found, _table_points(sampler([argument]), rule.levels, knots))
            continue
        inner = [node for node in terms.differences_inside([switch]) if node != argument]
        cells, roots = CELLS, None
        while roots is None or (
            len(roots) * _POINTS_PER_SWITCH > cells * MODES / 8 and cells <= _MOST_CELLS
        ):
            x = np.union1d(points_of(_cell_bounds(knots, cells), _NODES), [*knots, *found])
            # A short pulse lies around a zero of an inner part.
            roots = _zeros(sampler, [argument], np.union1d(x, _zeros(sampler, inner, x)))
            cells *= 8
        found = np.union1d(found, roots)
    return found


def _table_points(argument: Callable[[Array], Array], levels: Array, knots: Array) -> Array:
    x = np.union1d(points_of(_cell_bounds(knots, CELLS), _NODES), knots)
    values = argument(x)[0]
    if np.array_equal(values, x):
        return levels[(knots[0] < levels) & (levels < knots[-1])]
    sides = sides_among(levels, values)
    before, level = levels_between(sides)
    misses = values[before] - levels[level], values[before + 1] - levels[level]
    roots = bracketed_roots(
        lambda at: argument(at) - levels[level], x[before], x[before + 1], *misses
    )
    # Of a run of points on one level only the ends count.
    is_end = (np.diff(sides, prepend=sides[0]) != 0) | (np.diff(sides, append=sides[-1]) != 0)
    return np.append(roots, x[(sides % 2 == 0) & is_end])


def _code_knots(terms: Terms, knots: Array, *, must_be_defined: bool) -> Array:
    """Knots that reveal the user's functions of the variable alone."""
    program = terms.of_variable(terms.fixed_code)

    def evaluate(x: Array) -> Array:
        values = program.at(x)
        for node, undefined in zip(terms.fixed_code, ~np.isfinite(values), strict=True):
            # A lone point may be a removable 0/0.
            places = np.setdiff1d(x[undefined], knots)
            if must_be_defined and len(places) > 1 and terms.is_always_taken(node):
                raise ProblemError(
                    f"The function '{terms.rule_of(node).code.name}' returns NaN or infinity "
                    f"inside the domain, as at {places[0]:.8g}."
                )
        return np.where(np.isfinite(values), values, np.nan)

    return sampled_knots(evaluate, knots, bool(np.isnan(evaluate(knots[[0, -1]])).any()))


def revealing_knots(terms: Terms, curves: Sequence[Node], sampler: Sampler, knots: Array) -> Array:
    """The given knots, which increase, and as many more as make all the curves visible."""
    evaluate, length = sampler(curves), knots[-1] - knots[0]
    bounds = _cell_bounds(knots, CELLS)
    x = points_of(bounds, _NODES)
    values = evaluate(x.ravel())
    sizes = np.nan_to_num(np.abs(values), posinf=0).max(axis=1)[:, None]
    suspects = np.union1d(_zeros(sampler, terms.differences_inside(curves), x.ravel()), knots)
    gaps = np.interp(suspects, bounds[:-1], np.diff(bounds)) / MODES
    narrow = _changes(evaluate, suspects, gaps, knots, sizes).any(axis=0)
    suspects, gaps = suspects[narrow], gaps[narrow]
    if len(suspects):
        finest = np.maximum(
            FINEST * np.minimum(length, gaps * CELLS * MODES), 1e3 * SAME_POINT * np.abs(suspects)
        )
        finest = np.where(
            suspects == 0, _finest_at_zero(evaluate, finest.max(), knots, sizes), finest
        )
        # No mesh resolves a pole. It gets a knot, and refinement decides what more it needs.
        poles = _changes(evaluate, suspects, finest / _GRADING, knots, sizes)
        knots = merge(knots, suspects[poles.any(axis=0)], finest[poles.any(axis=0)])
        regular = ~poles.any(axis=1)
        steps = finest[:, None] * _GRADING ** np.arange(
            np.log((gaps * MODES / finest).max()) / np.log(_GRADING) + 1
        )
        steps = np.minimum(steps, _GRADING * MODES * gaps[:, None])
        cluster = suspects[:, None] + np.hstack([-steps, steps])
        bounds = merge(np.union1d(bounds, knots), cluster.ravel(), finest.min() / 2)
        evaluate = sampler([curves[place] for place in np.flatnonzero(regular).tolist()])
        values = evaluate(points_of(bounds, _NODES).ravel())
    return _coarsest_agreeing(evaluate, values, bounds, knots)


def _finest_at_zero(
    evaluate: Callable[[Array], Array], usual: float, knots: Array, sizes: Array
) -> float:
    """Beside x = 0 there are floats for far finer features, such as exp(-1e30*x)."""
    steps = usual * _GRADING ** -np.arange(_DEEPER_AT_ZERO)
    abrupt = _changes(evaluate, 0 * steps, steps / _GRADING, knots, sizes)
    return float(steps[abrupt[~abrupt[:, -1]].sum(axis=1).max(initial=0)])


def sampled_knots(evaluate: Callable[[Array], Array], knots: Array, is_noisy: bool) -> Array:
    """Knots that reveal the functions `evaluate`, which are code.

    Code shows no inner parts, so it is sampled evenly, but far more finely than a text. Each
    further round closes in on jumps eightfold.
    """
    cells = _CODE_CELLS
    for _ in range(_CLOSING_ROUNDS):
        bounds = np.unique(_cell_bounds(knots, cells))
        batches = np.array_split(points_of(bounds, _NODES).ravel(), 1 + len(bounds) // CELLS)
        values = np.hstack([*map(evaluate, batches)])
        found = _coarsest_agreeing(evaluate, values, bounds, knots, _NOISY if is_noisy else _FAINT)
        found = merge(knots, found, 1e3 * SAME_POINT * np.abs(found))
        if len(found) == len(knots) or len(found) > _MOST_KNOTS:
            return found
        knots, cells = found, _LEAST_CELLS
    return knots


def landmarks(terms: Terms, knots: Array) -> Array:
    """Where the equations may switch or have a narrow feature: the zeros of their differences."""
    inner = terms.differences_inside(terms.fixed_switches + terms.fixed_curves, periodic=False)
    return _zeros(_variable_sampler(terms), inner, knots)


def last_terms(values: Array, nodes: Array) -> Array:
    """The size of the last two Legendre terms of the polynomials through values[..., node]."""
    return np.abs(values @ _last_rows(tuple(nodes)).T).max(axis=-1)


@cache
def _last_rows(nodes: tuple[float, ...]) -> Array:
    return np.linalg.inv(legendre.legvander(nodes, MODES - 1))[-2:]


def _cell_bounds(knots: Array, cells: int) -> Array:
    shares = np.diff(knots) / (knots[-1] - knots[0])
    return split(knots, np.maximum(np.ceil(cells * shares), _LEAST_CELLS).astype(np.intp))


def _changes(
    evaluate: Callable[[Array], Array], x: Array, step: Array, knots: Array, sizes: Array
) -> Array:
    """Whether each curve changes abruptly within a step of each point, [curve, point]."""
    around = np.clip(x + step * np.array([[-1], [0], [1]]), knots[0], knots[-1])
    before, here, after = evaluate(around.ravel()).reshape(-1, *around.shape).transpose(1, 0, 2)
    change = np.maximum(np.abs(before - here), np.abs(after - here))
    return ~(change <= _ABRUPT * np.maximum(sizes, np.abs(here))) | np.isinf(here)


def _zeros(sampler: Sampler, nodes: Sequence[Node], points: Array) -> Array:
    """Where each node changes sign between the increasing points, or comes near to it."""
    roots = [np.zeros(0)]
    groups = (nodes[first : first + _AT_ONCE] for first in range(0, len(nodes), _AT_ONCE))
    rows = (row for group in groups for row in sampler(group)(points))
    for node, values in zip(nodes, rows, strict=True):
        evaluate, x = sampler([node]), points
        if len(turns := touches(evaluate, x, values)):
            x, places = np.unique(np.append(x, turns), return_index=True)
            values = np.append(values, evaluate(turns))[places]
        signs = np.sign(values)
        # Of a run of zeros only the ends count.
        changes = np.flatnonzero(np.abs(np.diff(signs)) == 1)
        brackets = np.flatnonzero(signs[1:] * signs[:-1] < 0)
        ends = (x[brackets], x[brackets + 1], values[brackets], values[brackets + 1])
        roots += [turns, x[changes + (signs[changes] != 0)], bracketed_roots(evaluate, *ends)]
    return np.unique(np.concatenate(roots))


def _coarsest_agreeing(
    evaluate: Callable[[Array], Array],
    values: Array,
    bounds: Array,
    knots: Array,
    least: float = _FAINT,
) -> Array:
    """Halve runs of cells until Gauss's rule on each run agrees with the sum over its cells.

    The skirt of a feature in the next run is too thin to show in a sum, so the values at a run's
    ends must also be what its points predict.
    """
    cells = np.nan_to_num(values, posinf=0, neginf=0).reshape(len(values), len(bounds) - 1, MODES)
    halves = np.diff(bounds) / 2
    allowed = _AGREEMENT * (np.abs(cells) @ _WEIGHTS @ halves)[:, None] + TINY
    faint = least * np.abs(cells).max(axis=(1, 2))[:, None]
    running = np.zeros((len(values), len(bounds)))
    running[:, 1:] = np.cumsum(cells @ _WEIGHTS * halves, axis=1)
    cuts = [np.searchsorted(bounds, knots)]
    first, last = cuts[0][:-1], cuts[0][1:]
    while len(first) and len(values):
        half = (bounds[last] - bounds[first]) / 2
        x = bounds[first, None] + half[:, None] * (np.append(_NODES, [-1, 1]) + 1)
        sampled = evaluate(x.ravel()).reshape(len(values), *x.shape)
        inside, at_ends = sampled[..., :MODES], sampled[..., MODES:]
        misses = np.abs(inside @ _WEIGHTS * half - (running[:, last] - running[:, first]))
        surprise = np.abs(inside @ _TO_ENDS.T - at_ends).max(axis=2)
        expected = _SURPRISE * last_terms(inside, _NODES) + faint
        again = ((misses > allowed) | (surprise > expected)).any(axis=0) & (last - first > 1)
        cuts.append((first[again] + last[again]) // 2)
        first, last = np.append(first[again], cuts[-1]), np.append(cuts[-1], last[again])
    return bounds[np.sort(np.concatenate(cuts))]
