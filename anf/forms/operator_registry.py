"""The paper's named operators: which conditions each is for, and its polynomials."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from anf.arrays import Array
from anf.errors import ProblemError, require_choice
from anf.forms.operator import BoundaryOperator, Functionals

# What each condition reads: the set of its points, and the set of its derivatives.
Pattern = list[tuple[set[float], set[int]]]

# A basis that is told apart less well than this has large polynomials, which cost digits.
WELL_SEPARATED = 1e-3
# Interpolation of derivatives at m points can need a degree up to m times their order.
_SPARE_DEGREES = 16


class NamedOperator(NamedTuple):
    fits: Callable[[Pattern], bool]
    # Polynomials in t, as columns. None takes the lowest degree that works.
    basis: Array | None
    # Whether other polynomials may step in where these cannot meet the conditions.
    falls_back: bool = True


def _one_at_each_end(pattern: Pattern) -> bool:
    ends = sorted(sorted(points) for points, _ in pattern)
    return ends == [[-1], [1]] and all(derivatives <= {0, 1} for _, derivatives in pattern)


def _derivatives(pattern: Pattern) -> list[list[int]]:
    return sorted(sorted(derivatives) for _, derivatives in pattern)


def _at_one_point(pattern: Pattern) -> bool:
    return len(set().union(*(points for points, _ in pattern))) == 1


def end_powers(power: int) -> Array:
    """(x - b)^power and (x - a)^power, up to their scale."""
    return np.stack([polynomial.polypow([0.5, sign / 2], power) for sign in (-1, 1)], axis=1)


_LINES = np.eye(2)

# In order of preference.
OPERATORS = {
    "first_order": NamedOperator(
        lambda p: _at_one_point(p) and _derivatives(p) == [[0]], np.eye(1)
    ),
    "dirichlet": NamedOperator(
        lambda p: _one_at_each_end(p) and _derivatives(p) == [[0], [0]], _LINES
    ),
    "mixed": NamedOperator(lambda p: _one_at_each_end(p) and _derivatives(p) == [[0], [1]], _LINES),
    "neumann": NamedOperator(
        lambda p: _one_at_each_end(p) and _derivatives(p) == [[1], [1]], end_powers(2)
    ),
    "cauchy": NamedOperator(lambda p: _at_one_point(p) and _derivatives(p) == [[0], [1]], _LINES),
    # 2x - a - b and (x - a)(x - b).
    "robin": NamedOperator(_one_at_each_end, np.array([[0.0, -1], [1, 0], [0, 1]])),
    "general": NamedOperator(lambda p: True, None),
}
_SHIPPED = frozenset(OPERATORS)


def register_operator(name: str, polynomials: Sequence[Sequence[float]]) -> None:
    """Make `operator=name` match the conditions by combinations of these polynomials.

    Each is a list of coefficients, lowest power first, in t: the domain mapped to [-1, 1]. An
    unknown needs at least as many as it has conditions.
    """
    if not isinstance(name, str) or name == "auto" or name in _SHIPPED:
        raise ProblemError(f"An operator needs a name of its own, not {name!r}.")
    try:
        terms = max(map(len, polynomials))
        basis = np.array([[*row, *[0] * (terms - len(row))] for row in polynomials], dtype=float).T
        if basis.ndim != 2 or not basis.size or not np.isfinite(basis).all():
            raise ValueError
    except (TypeError, ValueError):
        raise ProblemError(
            "An operator's polynomials must be lists of finite numbers, as in [[1], [0, 0, 0, 1]]."
        ) from None
    OPERATORS[name] = NamedOperator(lambda _: True, basis, falls_back=False)


def own_operators() -> dict[str, NamedOperator]:
    """Those that the user added. Other processes have them only if they are handed over."""
    return {name: operator for name, operator in OPERATORS.items() if name not in _SHIPPED}


def fitting_operators(functionals: Functionals) -> list[str]:
    """The names of the operators that can take these conditions, the most specific first."""
    pattern: Pattern = [
        (
            set(functionals.points[weights.any(axis=0)]),
            set(np.flatnonzero(weights.any(axis=1)).tolist()),
        )
        for weights in functionals.weights
    ]
    return [name for name, operator in OPERATORS.items() if operator.fits(pattern)]


def named_operator(functionals: Functionals, name: str = "auto") -> BoundaryOperator:
    require_choice("form.operator", name, ["auto", *OPERATORS])
    fitting = fitting_operators(functionals)
    if name != "auto" and name not in fitting and len(functionals):
        raise ProblemError(
            f"The {name} operator cannot take these conditions. "
            f"Choose from: auto, {', '.join(fitting)}."
        )
    _, basis, falls_back = OPERATORS[name if name in fitting else fitting[0]]
    if basis is not None and not falls_back and functionals.separation(basis) < WELL_SEPARATED:
        raise ProblemError(
            f"No combination of the {name} operator's polynomials meets these "
            f"{len(functionals)} condition(s) for all their values. Add a polynomial."
        )
    return operator_on(functionals, [] if basis is None else [basis])


def operator_on(functionals: Functionals, bases: list[Array]) -> BoundaryOperator:
    """The operator on the first usable basis, or else on polynomials of the lowest degree."""
    fewest = max(len(functionals), 1)
    bases = [*bases, *map(np.eye, range(fewest, fewest + _SPARE_DEGREES))]
    usable = (basis for basis in bases if functionals.separation(basis) >= WELL_SEPARATED)
    basis = next(usable, None)
    return BoundaryOperator.spanning(
        functionals, max(bases, key=functionals.separation) if basis is None else basis
    )
