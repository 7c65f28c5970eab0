"""`anf.eigen`: many eigenvalues of a linear problem, with no start and no normalisation."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from anf.errors import ProblemError, SolveError, require_count
from anf.problems.language.scope import Scope
from anf.problems.statement import Statement
from anf.problems.values import as_name, as_number
from anf.solution.spectrum import Spectrum
from anf.solving.checks import causes
from anf.solving.finite.end_impulses import with_end_impulses
from anf.solving.finite.presentation import as_stated
from anf.solving.settings import DEFAULT_TOL, Number, settings_for
from anf.solving.spectra.domains import spectrum_of
from anf.solving.task.failure import UnsolvedError

# So many eigenfunctions of a string take a minute and 300 MB.
MAX_COUNT = 1_000


def eigen(
    equations: str | Sequence[str],
    domain: Sequence[Number],
    conditions: str | Sequence[str],
    *,
    eigenvalue: str = "lam",
    count: int = 6,
    near: Number | None = None,
    variable: str = "x",
    constants: Mapping[str, Number] | None = None,
    definitions: Mapping[str, Number] | None = None,
    functions: Mapping[str, Any] | None = None,
    breakpoints: Sequence[Number] = (),
    tol: float = DEFAULT_TOL,
    max_pieces: int | None = None,
    progress: bool = True,
) -> Spectrum:
    """The `count` lowest eigenvalues, with multiplicity, or those nearest to `near`.

    The equations and conditions must be linear and homogeneous in the unknowns, and linear in the
    `eigenvalue` or in its square. The other keywords are those of `anf.solve`.

    Raises:
        ProblemError: The problem is malformed, or not of that kind.
        SolveError: The eigenvalues are complex or too sensitive, or there are fewer than `count`.
            Its `spectrum` then holds those that there are.
    """
    name, count = as_name(eigenvalue, "eigenvalue"), require_count("count", count, 1, MAX_COUNT)
    names = (variable, constants, {name: 0}, definitions, functions)
    stated = Statement(equations, domain, conditions, *names, breakpoints=breakpoints)
    statement, tensors = stated.detached()
    text = statement.text()
    text.fixed_by_conditions.clear()
    problem = statement.problem(text)
    if problem.free_ends:
        raise ProblemError("The domain of anf.eigen cannot depend on the eigenvalue.")
    target = None if near is None else as_number(near, "near", Scope("x", text.scope.constants))
    with settings_for(problem, tol, max_pieces, progress) as settings:
        try:
            found, continuum = spectrum_of(with_end_impulses(problem), settings, count, target)
        except UnsolvedError as failure:
            raise SolveError(str(failure)) from None
        except np.linalg.LinAlgError:
            raise SolveError(causes.elusive_eigenvalues().text) from None
    spectrum = Spectrum(name, [as_stated(problem, solution) for solution in found])
    if spectrum and (tensors or any(code.carries_gradient() for code in problem.code)):
        _attach_gradients(spectrum, statement, tensors)
    if len(spectrum) < count:
        raise _too_few(spectrum, count, continuum)
    return spectrum


def _attach_gradients(spectrum: Spectrum, statement: Statement, tensors: dict[str, Any]) -> None:
    """With its unit norm as one more condition, each eigenfunction solves an ordinary problem."""
    import torch

    from anf.solving.sensitivity.gradients import attach_gradients

    square = " + ".join(f"{name}*{name}" for name in spectrum[0].names)
    low, high = (end if isinstance(end, str) else repr(float(end)) for end in statement.domain)
    conditions = [*spectrum[0].problem["conditions"], f"integral({square}, {low}, {high}) = 1"]
    for solution in spectrum:
        attach_gradients(solution, replace(statement, conditions=conditions), tensors)
    values: list[Any] = [each.parameters[spectrum.eigenvalue] for each in spectrum]
    spectrum.values = torch.stack(values)


def _too_few(spectrum: Spectrum, count: int, continuum: float) -> SolveError:
    kind = "eigenvalue" if continuum == np.inf else "bound state"
    there = f"is only 1 {kind}" if len(spectrum) == 1 else f"are only {len(spectrum)} {kind}s"
    text = f"There {there if spectrum else f'are no {kind}s'}, and {count} were asked for."
    if continuum < np.inf:
        text += (
            " Above those, the spectrum is continuous."
            if spectrum
            else " The spectrum is continuous."
        )
    error = SolveError(text, spectrum[-1] if spectrum else None)
    error.spectrum = spectrum
    return error
