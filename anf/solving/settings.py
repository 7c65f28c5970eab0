"""What every verb sets up before it solves: its limits, one thread, and its progress bar."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from anf.arrays import EPSILON
from anf.errors import ProblemError, require_count
from anf.problems.language.calculus import SAME_POINT
from anf.problems.language.scope import Scope
from anf.problems.problem import Problem
from anf.problems.values import as_number
from anf.progress import Progress
from anf.solving.finite.preparation import Settings, initial_point
from anf.solving.task.effort import Effort
from anf.threads import one_blas_thread

DEFAULT_TOL = 1e-8
# Above this the linearisation behind the estimate no longer holds, so the solver aims lower.
_LOOSEST_AIM = 1e-2
# Some 15,000 oscillations, and a few seconds before a hopeless problem is refused.
DEFAULT_MAX_PIECES = 10_000
# A table's samples become knots, and on the way some are placed more than once.
_PIECES_PER_SAMPLE = 4
# Some seconds of failed attempts. It grows with max_pieces, for a user who will wait longer.
_EFFORT = 6_000.0
# Pieces times unknowns. The solution's file then stays within what `anf.load` reads.
MOST_PIECES = 200_000

Number = float | str


@contextmanager
def settings_for(
    problem: Problem, tol: Any, max_pieces: int | None, progress: bool
) -> Iterator[Settings]:
    """Also refuses what can be refused before any solving. None stands for a default."""
    most = MOST_PIECES // len(problem.names)
    samples = problem.equations.terms.samples if problem.equations.terms else 0
    if max_pieces is None:
        max_pieces = min(DEFAULT_MAX_PIECES + _PIECES_PER_SAMPLE * samples, most)
    require_consistent(problem)
    aim = min(checked_tol(DEFAULT_TOL if tol is None else tol), _LOOSEST_AIM)
    limit = require_count("max_pieces", max_pieces, 1, most)
    with one_blas_thread(), np.errstate(all="ignore"), Progress("solving", enabled=progress) as bar:
        yield Settings(aim, limit, bar, Effort(_EFFORT * max(1, limit / DEFAULT_MAX_PIECES)))


def require_consistent(problem: Problem) -> None:
    terms, start = problem.equations.terms, initial_point(problem)
    if problem.stops and (start not in problem.domain or np.isinf(start or 0)):
        raise ProblemError(
            "until needs an initial value problem: all conditions at one end, and no parameters. "
            'For other problems, make the end a parameter, as in domain=(0, "T").'
        )
    for table in terms.tables if terms and not problem.stops else ():
        assert terms is not None
        low, high = terms.rule_of(table).span or problem.domain
        slack = SAME_POINT * max(abs(low), abs(high))
        is_inside = low - slack <= problem.domain[0] and problem.domain[1] <= high + slack
        if terms.reads_variable(table) and not is_inside:
            raise ProblemError(
                f"The domain {list(problem.domain)} is outside the range of "
                f"{terms.rule_of(table).label}, {low:g} to {high:g}. Extend the table."
            )


def checked_tol(tol: Any) -> float:
    value = as_number(tol, "tol", Scope("x"))
    if not EPSILON <= value < 1:
        raise ProblemError(f"tol must be from {EPSILON:.1e} to below 1, not {value}.")
    return value
