"""The `anf` command. Heavy imports wait until a command runs, so that `--help` is instant."""

import argparse
import csv
import io
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import anf
from anf.console import escape_what_cannot_be_encoded, write_data
from anf.errors import BAD_INPUT, INTERRUPTED, NOT_SOLVED, ProblemError, SolveError, require_count
from anf.files import write_atomically

# Ten million rows are 400 MB of CSV.
MAX_GRID = 10_000_000

_EXAMPLES = """examples:
  anf solve "y'' + y = 0" --domain 0 pi/2 -c "y(0) = 0" -c "y(pi/2) = 1" -o sine.json
  anf solve problem.yaml --plot problem.png
  anf eval sine.json 0.5 1.0
  anf export sine.json --format numpy

exit codes: 0 solved, 1 not solved, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def _parse_optional(self, word: str) -> Any:
        """Words such as -pi, -inf, -1e-3 and -y''=y are values, not options."""
        is_option = word.startswith("--") or word in self._option_string_actions
        return super()._parse_optional(word) if is_option else None


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = _Parser(prog="anf", description=anf.__doc__, **style)
    parser.add_argument("--version", action="version", version=f"anf {anf.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    about = "Solve equations given as arguments, or in a YAML file. Options override the file."
    solve = commands.add_parser("solve", help="solve a problem", description=about, **style)
    solve.set_defaults(command=_solve)
    add = solve.add_argument
    add("problem", nargs="+", metavar="EQUATION|FILE", help="one or more equations, or a YAML file")
    add("--domain", nargs=2, metavar=("A", "B"), help="the two ends, such as 0 2*pi or 0 inf")
    add("-c", "--condition", action="append", help='such as "y(0) = 1"; repeat for each')
    add("--conditions", metavar="KIND", help="which of a file's named sets of conditions to use")
    add("--variable", help="the independent variable (default x)")
    add("--constant", action="append", metavar="NAME=VALUE", help="a known number")
    add("--parameter", action="append", metavar="NAME=START", help="an unknown number")
    add("--guess", action="append", metavar="NAME=FORMULA", help="a start that picks the branch")
    add("--breakpoint", action="append", metavar="X", help="a point that must be a knot")
    add("--tol", help="the error allowed, relative to each unknown's size (default 1e-8)")
    add("--form", help="piecewise (default), or augmented, rigid or reduced for one compact form")
    add("--size", help="the number of parameters of a compact form")
    add("--max-pieces", help="the limit on pieces (default 10000)")
    add("-o", "--output", metavar="FILE", help="save the solution as JSON")
    add("--plot", metavar="FILE", nargs="?", const="solution.png", help="save a picture")

    about = "Print a saved solution's values as CSV, at points or on a grid (default 101 points)."
    evaluate = commands.add_parser("eval", help="evaluate a saved solution", description=about)
    evaluate.set_defaults(command=_evaluate)
    add = evaluate.add_argument
    add("file", help="a solution saved by anf solve or anf.run")
    add("points", nargs="*", help="numbers, or texts such as pi/4")
    add("--grid", type=int, metavar="N", help="N equidistant points")
    add("--range", nargs=2, metavar=("A", "B"), help="the grid's ends (default the domain's)")
    add("--derivative", type=int, default=0, metavar="D", help="which derivative (default 0)")
    add("-o", "--output", metavar="FILE", help="write to a file instead")

    about = "Print a saved solution as a formula."
    export = commands.add_parser("export", help="export a saved solution", description=about)
    export.set_defaults(command=_export)
    add = export.add_argument
    add("file", help="a solution saved by anf solve or anf.run")
    add("--format", choices=("numpy", "sympy", "latex"), default="numpy", help="default numpy")
    add("-o", "--output", metavar="FILE", help="write to a file instead")
    return parser


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    """Points and equations may also come after options, which argparse alone does not allow."""
    parser = _parser()
    arguments, rest = parser.parse_known_args(words)
    listed = getattr(arguments, "points", getattr(arguments, "problem", None))
    strays = [word for word in rest if listed is None or re.fullmatch(r"--.*|-[a-df-z]", word)]
    if strays:
        parser.error(f"unrecognized arguments: {' '.join(strays)}")
    if listed is not None:
        listed += rest
    return arguments


def main(words: Sequence[str] | None = None) -> int:
    escape_what_cannot_be_encoded()
    arguments = _parse(words)
    try:
        source = getattr(arguments, "file", None) or arguments.problem[0]
        _require_writable(arguments.output, source)
        _require_writable(getattr(arguments, "plot", None), source, arguments.output)
        arguments.command(arguments)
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


def _solve(arguments: argparse.Namespace) -> None:
    keywords = _keywords(arguments)
    exact = keywords.pop("exact", None)
    solution = anf.solve(**keywords)
    from anf.solution.summary import summarise

    if arguments.output:
        solution.save(arguments.output)
    print(summarise(solution, exact))
    if arguments.plot:
        solution.plot(arguments.plot)
    for path in filter(None, (arguments.output, arguments.plot)):
        print(f"wrote {path}")


def _keywords(arguments: argparse.Namespace) -> dict[str, Any]:
    from anf.problems.problem_file import choose_conditions, read_problem_file

    first = arguments.problem[0]
    is_file = re.search(r"\.(ya?ml|json|txt)$", first, re.IGNORECASE) or os.path.exists(first)
    if is_file and len(arguments.problem) > 1:
        raise ProblemError("Give one problem file, or equations, but not both.")
    keywords = read_problem_file(first) if is_file else {"equations": arguments.problem}
    keywords.pop("levels", None)
    if arguments.conditions and not is_file:
        raise ProblemError(
            "--conditions picks among a file's sets. For a condition, use --condition."
        )
    if "conditions" in keywords:
        keywords["conditions"] = choose_conditions(keywords["conditions"], arguments.conditions)[1]
    options = {
        key: getattr(arguments, key)
        for key in ("domain", "variable", "tol", "form", "size", "max_pieces")
    }
    options |= {"conditions": arguments.condition, "breakpoints": arguments.breakpoint}
    keywords |= {key: value for key, value in options.items() if value is not None}
    if arguments.guess and len(arguments.guess) == 1 and "=" not in arguments.guess[0]:
        keywords["guess"] = arguments.guess.pop()
    written = repr(keywords)
    for key, option in (("constants", "constant"), ("parameters", "parameter"), ("guess", "guess")):
        if named := _named(getattr(arguments, option) or [], option):
            earlier = keywords.get(key)
            keywords[key] = (earlier if isinstance(earlier, dict) else {}) | named
            for name in named if is_file else ():
                if not re.search(rf"(?<![^\W\d]){re.escape(name)}\b", written):
                    raise ProblemError(f"--{option} sets '{name}', which {first} does not use.")
    for key, option in (("domain", "--domain A B"), ("conditions", "--condition")):
        if key not in keywords:
            raise ProblemError(f"The problem has no {key}. Add {option}.")
    for key in ("size", "max_pieces"):
        if re.fullmatch(r"\s*[0-9]{1,18}\s*", str(keywords.get(key))):
            keywords[key] = int(keywords[key])
    return keywords


def _named(pairs: list[str], option: str) -> dict[str, str]:
    for pair in pairs:
        if "=" not in pair:
            raise ProblemError(f"--{option} takes NAME=VALUE, not {pair!r}.")
    return {name.strip(): value for name, _, value in (pair.partition("=") for pair in pairs)}


def _evaluate(arguments: argparse.Namespace) -> None:
    import numpy as np

    from anf.problems.language.scope import Scope
    from anf.problems.values import as_number

    solution = anf.load(arguments.file)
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
    columns = [x, *(solution.curves[name](x, arguments.derivative) for name in solution)]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([solution.variable, *(name + "'" * arguments.derivative for name in solution)])
    writer.writerows(zip(*(column.tolist() for column in columns), strict=True))
    _emit(text.getvalue(), arguments.output)


def _export(arguments: argparse.Namespace) -> None:
    from anf.solution.export import latex_name, to_sympy_source

    solution = anf.load(arguments.file)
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
