"""A few lines about a solution, for a terminal."""

from typing import Any

import numpy as np

from anf.problems.formulas import define_formulas
from anf.problems.language.scope import Scope
from anf.solution.curve import Curve
from anf.solution.solution import Solution


def summarise(solution: Solution, exact: Any = None) -> str:
    """`exact` is the key of a problem file. It is only measured against."""
    scope = Scope(
        solution.variable, solution.problem.get("constants", {}), unknowns=[*solution.names]
    )
    truths = define_formulas(exact, "exact solution", scope)
    low, high = solution.domain
    count = sum(curve.weight_count for curve in solution.curves.values())
    lines = [f"solved for {solution.variable} in [{low:g}, {high:g}], with {count} weights"]
    for name, curve in solution.curves.items():
        x = curve.sample_points()
        values = curve(x)
        reached = np.append(values, _unbounded(curve))
        line = f"  {name}: from {reached.min():.10g} to {reached.max():.10g}"
        line += f", error estimate {curve.error_estimate:.1e}"
        if name in truths:
            line += f", true error {np.nanmax(np.abs(values - truths[name](x))):.1e}"
        lines.append(line)
    return "\n".join(
        [*lines, *(f"  {name} = {value!r}" for name, value in solution.numbers.items())]
    )


def _unbounded(unknown: Curve) -> list[float]:
    """The infinite limits of the unknown, towards the ends at which it grows."""
    tails = [np.trim_zeros(tail, "b") for tail in getattr(unknown.form, "tails", ())]
    return [
        np.copysign(np.inf, tail[-1] * side ** (len(tail) - 1))
        for tail, side in zip(tails, (-1, 1), strict=False)
        if len(tail) > 1
    ]
