"""The `anf` command. Heavy imports wait until a command runs, so that `--help` is instant."""

import argparse
import csv
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anf
from anf.command_line.options import parse
from anf.console import escape_what_cannot_be_encoded, write_data
from anf.errors import BAD_INPUT, INTERRUPTED, NOT_SOLVED, ProblemError, SolveError, require_count
from anf.files import write_atomically

# Ten million rows are 400 MB of CSV.
MAX_GRID = 10_000_000


def main(words: Sequence[str] | None = None) -> int:
    escape_what_cannot_be_encoded()
    arguments = parse(words)
    try:
        source = getattr(arguments, "file", None) or arguments.problem[0]
        _require_writable(arguments.output, source)
        _require_writable(getattr(arguments, "plot", None), source, arguments.output)
        commands = {
            "solve": _solve,
            "eigen": _eigen,
            "fit": _fit,
            "eval": _evaluate,
            "export": _export,
        }
        commands[arguments.command](arguments)
    except SolveError as error:
        print(f"not solved: {error}", file=sys.stderr)
        return NOT_SOLVED
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (ProblemError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return 0


def _require_writable(path: str | None, *others: str | None) -> None:
    """Checked first, so that no solve is wasted and no input is overwritten."""
    if path is None:
        return
    if not Path(path).parent.is_dir() or Path(path).is_dir():
        raise ProblemError(f"Cannot write {path}: it must name a file in a folder that exists.")
    if os.path.realpath(path) in map(os.path.realpath, filter(None, others)):
        raise ProblemError(
            f"Writing {path} would overwrite the input or the output. Choose another name."
        )


def _keywords(arguments: argparse.Namespace) -> tuple[dict[str, Any], Any]:
    """Those of the command's function, and a file's exact solution."""
    from anf.command_line.keywords import files_named, keywords_of

    keywords = keywords_of(arguments)
    for path in (arguments.output, arguments.plot):
        _require_writable(path, *files_named(keywords))
    return keywords, keywords.pop("exact", None)


def _solve(arguments: argparse.Namespace) -> None:
    from anf.solution.summary import summarise

    keywords, exact = _keywords(arguments)
    solution = anf.solve(**keywords)
    if arguments.output:
        solution.save(arguments.output)
    print(summarise(solution, exact))
    _plot_and_tell(solution, arguments)


def _eigen(arguments: argparse.Namespace) -> None:
    keywords = _keywords(arguments)[0]
    if arguments.solutions:
        Path(arguments.solutions).mkdir(exist_ok=True)
    try:
        spectrum = anf.eigen(**keywords)
    except SolveError as error:
        if error.spectrum:
            print(error.spectrum)
        raise
    print(spectrum)
    if arguments.output:
        columns = {spectrum.eigenvalue: spectrum.values, "error estimate": spectrum.error_estimates}
        _emit(_as_csv(columns), arguments.output)
    for number, solution in enumerate(spectrum if arguments.solutions else ()):
        solution.save(Path(arguments.solutions, f"{number}.json"))
    _plot_and_tell(spectrum, arguments)


def _fit(arguments: argparse.Namespace) -> None:
    keywords = _keywords(arguments)[0]
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The column .* is not used")  # the table says so
            fit = anf.fit(**keywords)
    except SolveError as error:
        if error.fit:
            print(f"the best attempt:\n{error.fit}")
        raise
    if arguments.output:
        fit.save(arguments.output)
    print(fit)
    _plot_and_tell(fit, arguments)


def _load(path: str) -> Any:
    """A saved solution, or that of a saved fit."""
    loaded = anf.load(path)
    if (solution := getattr(loaded, "solution", loaded)) is None:
        raise ProblemError(f"{path} is a fit without a solution.")
    return solution


def _plot_and_tell(answer: Any, arguments: argparse.Namespace) -> None:
    if arguments.plot:
        answer.plot(arguments.plot)
    for path in filter(None, (arguments.output, vars(arguments).get("solutions"), arguments.plot)):
        print(f"wrote {path}")


def _evaluate(arguments: argparse.Namespace) -> None:
    import numpy as np

    from anf.problems.language.scope import Scope
    from anf.problems.values import as_number

    solution = _load(arguments.file)
    scope = Scope(solution.variable)
    if arguments.points and (arguments.grid is not None or arguments.range):
        raise ProblemError("Give points or a grid, but not both.")
    if arguments.points:
        x = np.array([as_number(text, "a point", scope, finite=False) for text in arguments.points])
    else:
        ends = [
            as_number(end, "--range", scope) for end in arguments.range or ()
        ] or solution.domain
        if np.isinf(ends).any():
            raise ProblemError("The domain is infinite, so a grid needs --range A B.")
        count = 101 if arguments.grid is None else arguments.grid
        x = np.linspace(ends[0], ends[1], require_count("--grid", count, 2, MAX_GRID))
    _emit(_as_csv(solution.columns(x, arguments.derivative)), arguments.output)


def _as_csv(columns: dict[str, Any]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(column.tolist() for column in columns.values()), strict=True))
    return text.getvalue()


def _export(arguments: argparse.Namespace) -> None:
    from anf.solution.export import latex_name, to_sympy_source

    solution = _load(arguments.file)
    if arguments.format == "latex":
        blocks = (
            f"${latex_name(name)}$:\n\\[\n{solution.curves[name].to_latex()}\n\\]\n"
            for name in solution
        )
        text = "".join(blocks)
    elif arguments.format == "sympy":
        text = to_sympy_source(
            {name: solution.curves[name].to_sympy() for name in solution}, solution.variable
        )
    else:
        text = solution.to_numpy()
    _emit(text, arguments.output)


def _emit(text: str, path: str | None) -> None:
    if path is None:
        write_data(text)
    else:
        write_atomically(path, text)


if __name__ == "__main__":
    sys.exit(main())
