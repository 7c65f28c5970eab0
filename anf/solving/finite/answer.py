"""From solved pieces to a `Solution`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from anf.arrays import TINY, Array
from anf.problems.problem import Problem
from anf.solution.assembly import solution_of
from anf.solution.solution import Solution
from anf.solving.pieces.linear import Places
from anf.solving.pieces.pieces import Pieces

_NO_TAILS = (np.zeros(0), np.zeros(0))
# A larger miss is a failed attempt's, which a change at one knot would only disfigure.
_ROUND_OFF_MISS = 1e-9


@dataclass(frozen=True)
class Answer:
    problem: Problem
    pieces: Pieces
    # The estimated error of each unknown and parameter.
    errors: Array
    # See `Estimate`.
    amplification: float = 1.0
    strategy: str = ""
    end_error: float = 0.0

    def solution(self, tails: Sequence[Sequence[Array]] | None = None) -> Solution:
        """`tails` [unknown][end] continue the unknowns to infinity."""
        values, pieces = self.knot_values(), self.pieces
        has_jumps = self.problem.equations.jumps is not None
        tails = tails or [_NO_TAILS] * pieces.basis.unknowns
        forms = [
            pieces.formula(unknown, values, both, has_jumps) for unknown, both in enumerate(tails)
        ]
        solution = solution_of(self.problem, forms, self.errors[: len(forms)], pieces.parameters)
        solution.stats = {"strategy": self.strategy, "pieces": len(pieces)}
        solution.parameter_errors = self.errors[len(forms) :]
        for curve in solution.curves.values():
            curve.margin = self.end_error
        return solution

    def knot_values(self) -> Array:
        """The slots [slot, knot], with the last round-off taken out of the conditions."""
        conditions, basis = self.problem.conditions, self.pieces.basis
        values, places = self.pieces.knot_values(), Places.of(conditions, self.pieces.knots)
        read = values[places.slots, places.knots]
        misses, partials = conditions.linearise(read)
        is_unknown = basis.owners[places.slots] < basis.unknowns
        sizes = np.abs(values[places.slots]).max(axis=1) * is_unknown
        rows = partials * sizes
        scale = np.abs(rows).max(axis=1) + TINY
        if (np.abs(misses) <= _ROUND_OFF_MISS * scale).all():
            read = read - sizes * np.linalg.lstsq(rows / scale[:, None], misses / scale)[0]
            if conditions.is_linear:
                alone = np.count_nonzero(partials, axis=1) == 1
                exact = 0.0 - conditions.linearise(0 * read)[0][alone] / partials[alone].sum(axis=1)
                read[np.nonzero(partials[alone])[1]] = exact
            values[places.slots, places.knots] = read
        return values
