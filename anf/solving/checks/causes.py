"""Why a solve failed, in words, and what to try."""

import numpy as np

from anf.errors import NOT_ALGEBRAIC
from anf.problems.language.operations import Operation
from anf.solving.checks.estimate import Estimate
from anf.solving.newton.iterate import Iterate
from anf.solving.pieces.pieces import Pieces
from anf.solving.task.failure import Cause, Insight
from anf.solving.task.task import Task

# A solution this many times larger than its conditions and its forcing comes from a resonance.
_RESONANT = 1e7
# A change of the data that is magnified this much has met a pivot that is round-off.
_AS_IF_SINGULAR = 1e15
# These shares of their terms are no round-off, in a condition and in an equation.
_BROKEN, _UNBALANCED = 1e-6, 1e-3
# A solution is blowing up if it has grown by the first factor over the later half of its pieces,
# and still by the second, as even a logarithm does, over the last few.
_BLOW_UP, _STILL_GROWING, _LAST_PIECES = 1.5, 1.01, 8
# A start that is over within this many of the narrowest pieces cannot be followed.
_TOO_FAST = 1e2
# A mesh graded beyond this was chasing a singularity.
_SINGULAR_GRADING = 1e-7
# Leaves room for the estimate of a shorter solve, whose round-off falls differently.
_TRUSTED_SHARE = 0.1
# A looser tolerance is no remedy.
_STILL_USEFUL = 5e-3


def hint_on_failure(task: Task) -> str:
    """To add to any cause: that code gave NaN, or that anf does not solve this kind."""
    if (terms := task.equations.terms) is None:
        return ""
    functions = {terms.rule_of(node).code for node in (*terms.fixed_code, *terms.moving_code)}
    hints = sorted(
        f" On the way, {each.label} returned NaN or infinity, as at "
        f"{', '.join(f'{value:.6g}' for value in each.undefined_at)}."
        for each in functions
        if each.undefined_at
    )
    algebraic = f" One equation has no highest derivative. {NOT_ALGEBRAIC}" * terms.is_algebraic
    return "".join(hints) + algebraic


def no_convergence(task: Task, iterate: Iterate) -> Cause:
    partials = iterate.linear.partials
    defined = np.isfinite(iterate.defects.residuals[..., 0] + partials.sum(axis=1)).all(axis=0)
    if not defined.all():
        return Cause(
            f"The equations are not defined near {task.place(iterate.x[~defined][0])} for the "
            "starting values. Check for a division by zero, an overflow, or a root or logarithm of "
            "a negative number, or give a guess."
        )
    return Cause(
        "Newton's method did not converge. The problem may have no solution. If it has one, give a "
        "guess, or reach it from easier constants with anf.follow."
        + " Raising max_pieces lets anf try for longer."
        * task.effort.is_spent
    )


def crosses_pole(task: Task, x: float) -> Cause:
    remedy = "There may be none. If there is one that keeps off the pole, give a guess."
    if task.basis.is_initial:
        remedy = "End the domain before that."
    return Cause(
        f"The curve that was found crosses a pole of the equations near {task.place(x)}, so it is "
        f"no solution. {remedy}",
        Insight.LIKELY,
        names_an_end=True,
        is_pole=True,
    )


def leaves_domain(task: Task, x: float, rule: Operation | None) -> Cause:
    if rule and rule.label:
        span = rule.span and f"is read outside its range, {rule.span[0]:g} to {rule.span[1]:g}"
        text = f"From {task.place(x)} on, {rule.label} {span or 'returns NaN or infinity'}."
        return Cause(f"{text} Extend it, or end the domain before that.", Insight.CERTAIN, True)
    return Cause(
        f"The equations stop being defined at {task.place(x)}: a root, a power or a logarithm "
        "leaves its domain there. End the domain before that, or keep the term defined, as with "
        "max(y, 0).",
        Insight.LIKELY,
        names_an_end=True,
    )


def ambiguous_jump(task: Task, x: float) -> Cause:
    return Cause(
        f"The jump at {task.place(x)} is ambiguous: delta, or a derivative that has a spike there, "
        "is multiplied by something that jumps too, as in y' = y*delta(x). Write the equation in "
        "a form such as (log(y))' = delta(x) with log(y) as the unknown, or use a narrow pulse.",
        Insight.CERTAIN,
    )


def read_at_jump(task: Task, x: float) -> Cause:
    return Cause(
        f"A condition reads a value at {task.place(x)}, where that value jumps. Move the point to "
        "the side that is meant.",
        Insight.CERTAIN,
    )


def impulse_at_moving_end() -> Cause:
    return Cause(
        "An impulse that moves with a parameter, as all do if an end is free, lies at an end of "
        "the domain. Put it into the conditions there instead.",
        Insight.CERTAIN,
    )


def reaches_wall(task: Task, first: float, last: float) -> Cause:
    return Cause(
        f"From about {task.problem.variable} = {first:.3g} to {last:.3g} the solution is driven to "
        "where a divisor, or the argument of a root or a logarithm, is zero. There may be no "
        "solution. If it should rest there, as in a dead core, round the term off, as with "
        "y/(y + 1e-6)^0.5 for y^0.5.",
        Insight.CERTAIN,
    )


def fold(strength: float) -> Cause:
    return Cause(
        "The problem may well have no solution. With all terms but the highest derivatives scaled "
        f"down, solutions exist up to {strength:.3g} of the true scale, and end there. "
        "If you expect one on another branch, give a guess.",
        Insight.LIKELY,
    )


def adrift(strength: float) -> Cause:
    return Cause(
        "The problem seems too ill-conditioned: with all terms but the highest derivatives scaled "
        f"down to {strength:.3g}, its solution is already barely fixed, as is a layer that can "
        "slide. Use symmetry to halve the domain, with a condition at the layer.",
        Insight.CERTAIN,
    )


def trivial() -> Cause:
    return Cause(
        "Only the zero solution was found, for which the parameters are not unique. Give a "
        "closer guess, or a condition that rules zero out, such as y'(0) = 1.",
        Insight.CERTAIN,
    )


def unnormalised(task: Task, value: float, detail: str) -> Cause:
    return Cause(
        f"The nearest eigenvalue is about {next(iter(task.problem.parameters))} = {value:.6g}, but "
        "its mode could not be pinned down. If a condition fixes its size where it is tiny, fix "
        f"that where it is large. {detail}".strip(),
        Insight.CERTAIN,
    )


def no_lowest(task: Task) -> Cause:
    name = next(iter(task.problem.parameters))
    return Cause(
        f"The eigenvalues fall without bound, so none is the lowest. Give near, or turn the sign "
        f"of {name}, as in -y'' = {name}*y."
    )


def complex_eigenvalue(task: Task, value: complex, power: int) -> Cause:
    root = complex(value) ** (1 / power)
    real = root.real if abs(root.real) > _BROKEN * abs(root) else 0
    return Cause(
        f"The problem has complex eigenvalues, such as {next(iter(task.problem.parameters))} = "
        f"{real:.6g} ± {abs(root.imag):.6g}i, and anf finds only real ones. "
        "For real ones elsewhere, give near or a smaller count.",
        Insight.CERTAIN,
    )


def sensitive_eigenvalue(task: Task, value: float) -> Cause:
    return Cause(
        f"The eigenvalues near {value:.3g} do not settle to tol = {task.tol:g} as the pieces are "
        "cut. They are too ill-conditioned, or a singular end has no fitting condition. Raise tol."
    )


def elusive_eigenvalues() -> Cause:
    return Cause(
        "The eigenvalues do not settle as the pieces are cut. The spectrum may be continuous or "
        "empty, or a singular end may lack a fitting condition."
    )


def spectrum_too_fine(task: Task) -> Cause:
    return Cause(
        f"The search for eigenvalues needs more than the limit of {task.max_pieces:,} pieces. "
        "There may be fewer than were asked for. If not, raise max_pieces."
    )


def no_decay() -> Cause:
    return Cause(
        "The eigenfunctions do not decay towards infinity, so they are no bound states. Check the "
        "conditions at inf, or use a finite domain."
    )


def unresolved(task: Task, pieces: Pieces) -> Cause:
    place = task.place(pieces.knots[np.abs(pieces.halves).argmin()])
    return Cause(
        f"Refinement did not settle near {place}. The solution may be singular there. "
        "If the equation has a kink or a jump there, list the point under breakpoints."
    )


def elusive_feature() -> Cause:
    return Cause(
        "A very narrow function of the solution could not be pinned down. "
        "Widen it, or list its place under breakpoints."
    )


def too_many_pieces(task: Task, reached: float | None = None) -> Cause:
    progress = "" if reached is None else f" They reach {task.place(reached)}."
    return Cause(
        f"The solution needs more than the limit of {task.max_pieces:,} pieces.{progress} "
        "Raise max_pieces or tol, or shorten the domain."
    )


def overflow(task: Task, x: float) -> Cause:
    return Cause(f"The solution blows up: it passes 1e150 by {task.place(x)}. Shorten the domain.")


def stuck(task: Task, x: float, so_far: Pieces | None) -> Cause:
    if task.fastest < _TOO_FAST * task.narrowest(x) and x == task.fixed[0]:
        remedy = "Shift the variable to start at 0" if x else "Rescale the variable"
        return Cause(
            f"The solution starts too fast: it changes within {task.fastest:.0e} of "
            f"{task.place(x)}, which float64 cannot resolve there. {remedy}."
        )
    if so_far is None:
        return Cause(
            f"The solution cannot start at {task.place(x)}: the equations are singular or not "
            "defined at the initial values, so there may be no solution, or it is not unique."
        )
    sizes = np.abs(so_far.ends[task.basis.values, :, 1])
    has_grown = sizes[:, -1] > _BLOW_UP * sizes[:, : max(1, len(so_far) // 2)].max(axis=1)
    has_grown &= sizes[:, -1] > _STILL_GROWING * sizes[:, -_LAST_PIECES:][:, 0]
    if has_grown.any():
        text = f"The solution blows up near {task.place(x)}."
    else:
        text = (
            f"The solution cannot be continued past {task.place(x)}: a derivative grows without "
            "bound there, or the equations stop being defined or are lost in round-off."
        )
    return Cause(f"{text} End the domain before that.", names_an_end=True)


def noisy(task: Task, x: float) -> Cause:
    return Cause(
        f"The solution cannot be followed past {task.place(x)}: pieces keep failing however narrow "
        "they are, as when terms cancel down to their round-off. Rewrite such terms, as with expm1 "
        "and log1p, or end the domain before that.",
        names_an_end=True,
    )


def sliding(task: Task, x: float) -> Cause:
    return Cause(
        f"At {task.place(x)} the solution sticks to a switch: both sides push it back, so the "
        "equations have no ordinary solution beyond. Smooth the switch, as with tanh(u/1e-6).",
        names_an_end=True,
    )


def no_initial_state() -> Cause:
    return Cause("No initial values were found that meet the conditions. Give a guess.")


def several_starts(what: str) -> Cause:
    return Cause(f"The solution is not unique: several {what} fit at the start. Give a guess.")


def inaccurate(task: Task, pieces: Pieces, estimate: Estimate) -> Cause:
    if estimate.is_singular and task.basis.is_initial:
        return Cause(
            f"The solution is not unique: {task.place(pieces.knots[0])} is a singular point, and "
            "other solutions leave it with the same initial values. Give a condition elsewhere.",
            Insight.CERTAIN,
        )
    if estimate.is_singular or estimate.amplification > _AS_IF_SINGULAR:
        return Cause(_singular(task, pieces), Insight.CERTAIN)
    if estimate.unsettled is not None:
        place = task.place(pieces.knots[estimate.unsettled])
        return Cause(
            f"No solution seems to meet the condition near {place}. "
            "At a singular point the equation itself fixes a derivative, usually to 0.",
            Insight.LIKELY,
        )
    error = estimate.excess(estimate.errors, task.tol) * task.tol
    if error <= task.tol < estimate.end_share:
        return Cause(
            f"The end near {task.place(pieces.knots[-1])} can be placed only to within "
            f"{estimate.end_error:.0e}: the solution only touches the level of until, or gets "
            "there with an infinite slope. Choose a level a little short of it.",
            Insight.CERTAIN,
        )
    opening = f"The estimated error is {error:.1e} of the solution, above tol = {task.tol:g}."
    remedy = f"Raise tol to {2 * error:.0e}" if error < _STILL_USEFUL else "Change the problem"
    widths = np.abs(pieces.halves)
    if task.basis.is_initial:
        advice = (
            "Round-off and errors grow along the way, as in a chaotic or unstable system. The "
            f"solution can be trusted up to {task.place(_trusted_end(task, pieces, estimate))}. "
            f"{remedy}, or end the domain there."
        )
    elif widths.min() > _SINGULAR_GRADING * widths.max():
        advice = (
            "Refining does not lower it: the problem is ill-conditioned, as near a resonance, "
            f"or tol is beyond float64. {remedy}."
        )
    else:
        advice = unresolved(task, pieces).text
    return Cause(f"{opening} {advice}", Insight.LIKELY)


def _trusted_end(task: Task, pieces: Pieces, estimate: Estimate) -> float:
    """The last knot up to which the error meets tol, for the magnitudes reached by then."""
    peaks = np.abs(task.basis.at_samples @ pieces.coefficients.T).max(axis=1)
    allowed = task.tol * np.maximum.accumulate(peaks, axis=1)
    errors = np.maximum(estimate.errors, estimate.noise / _TRUSTED_SHARE)
    good = (np.maximum.accumulate(errors, axis=1) <= allowed).all(axis=0)
    return float(pieces.knots[np.flatnonzero(good)[-1] + 1 if good.any() else 0])


def _breaks_its_conditions(task: Task, pieces: Pieces) -> bool:
    """Whether the best that a singular problem allows misses a condition, or jumps to meet it."""
    basis, iterate = task.basis, Iterate(task, pieces)
    sizes = np.abs(pieces.slots(basis.at_nodes)).max(axis=(1, 2))
    sizes = np.maximum(sizes, basis.natural_sizes(pieces.magnitudes, task.length))
    terms = np.abs(iterate.linear.condition_partials) @ sizes[iterate.linear.places.slots]
    jumps = np.abs(iterate.defects.jumps).max(axis=(1, 2), initial=0)
    misses = np.append(np.abs(iterate.defects.misses), jumps)
    return bool((misses > _BROKEN * np.append(terms, sizes[basis.state])).any())


def _solves_by_fading(task: Task, pieces: Pieces) -> bool:
    """Whether a residual is small only because its terms are, as exp(y) is far below zero."""
    iterate = Iterate(task, pieces)
    terms = np.abs(iterate.linear.partials * pieces.slots(task.basis.at_nodes)).sum(axis=1)
    residuals = np.abs(iterate.defects.residuals).max(axis=(1, 2, 3))
    return bool((residuals > _UNBALANCED * terms.max(axis=(1, 2))).any())


def _singular(task: Task, pieces: Pieces) -> str:
    """Whether the data are in range shows in the solution's size: if not, it is huge."""
    at_zero = Iterate(task, pieces.with_coefficients(0 * pieces.coefficients))
    sizes = task.basis.natural_sizes(pieces.magnitudes, task.length)
    linear, defects = at_zero.linear, at_zero.defects
    in_conditions = np.abs(linear.condition_partials) @ sizes[linear.places.slots]
    in_equations = np.abs(linear.partials).max(axis=(2, 3)) @ sizes
    data = np.append(np.abs(defects.misses), np.abs(defects.residuals).max(axis=(1, 2, 3)))
    terms = np.append(in_conditions, in_equations)
    if task.is_linear and data.any() and (terms >= _RESONANT * data).all():
        return (
            "The problem has no solution: it is at a resonance, where the equation without its "
            "forcing has a solution that meets zero conditions. Change a condition or a constant."
        )
    if task.is_linear and _breaks_its_conditions(task, pieces):
        return (
            "The problem has no solution: its conditions contradict each other under these "
            "equations. Change one, so that each unknown has something to fix it."
        )
    if not task.is_linear and _solves_by_fading(task, pieces):
        return (
            "The problem has no solution, or it is not unique: Newton's method drifts to where all "
            "terms of an equation fade away. Check that the conditions fix the unknown's level."
        )
    return (
        "The solution is not unique, or too ill-conditioned to tell from others: some function can "
        "be added to it without breaking the equations or the conditions. Add a condition that "
        "fixes it, with an unknown parameter for an eigenvalue problem."
    )
