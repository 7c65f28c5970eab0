"""The errors that anf raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any

# The exit codes of all commands. The last is the shell's own for Ctrl-C.
NOT_SOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130


REAL_ONLY = "anf takes no complex numbers: write equations for the real and the imaginary part."
NOT_ALGEBRAIC = (
    "anf does not solve differential-algebraic equations: substitute the algebraic unknown, or "
    "differentiate its equation."
)


class ProblemError(ValueError):
    """The input is malformed: a problem, a setting or a file."""


class SolveError(RuntimeError):
    """A well-formed problem was not solved to the tolerance.

    `solution` is the best attempt, an `anf.Solution`, or None if there was none.
    """

    def __init__(self, message: str, solution: Any = None) -> None:
        super().__init__(message)
        self.solution = solution
        # From `anf.follow`: the solutions found before the branch ended.
        self.branch: Any = None
        # From `anf.eigen`: the eigenvalues that there are, if they are fewer than was asked.
        self.spectrum: Any = None
        # From `anf.fit`: the best attempt.
        self.fit: Any = None


def ends_the_job(error: Exception) -> bool:
    """Whether an error is the machine's or the scheduler's, so that the run must be made again."""
    return isinstance(error, MemoryError) or type(error).__module__.startswith("submitit")


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence naming the nearest known name, or nothing."""
    by_lower_case = {other.lower(): other for other in known}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Refuse a value that is not among the choices, and list them."""
    choices = list(choices)
    if value not in choices:
        hint = suggestion(str(value), choices)
        raise ProblemError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(choices)}.")


def require_count(what: str, value: object, least: int, most: int) -> int:
    """Refuse anything but a whole number in the given range."""
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise ProblemError(f"{what} must be a whole number from {least} to {most}, not {value!r}.")
    count: int = value.__index__()
    if not least <= count <= most:
        raise ProblemError(f"{what} must be from {least} to {most}, not {count}.")
    return count
