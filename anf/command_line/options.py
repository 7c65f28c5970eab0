"""The commands and their options."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

import anf

_EXAMPLES = """examples:
  anf solve "y'' + y = 0" --domain 0 pi/2 -c "y(0) = 0" -c "y(pi/2) = 1" -o sine.json
  anf solve problem.yaml --plot problem.png
  anf eigen "-y'' = lam*y" --domain 0 1 -c "y(0) = y(1) = 0" --count 5
  anf fit "y' = -k*y" --domain 0 9 -c "y(0) = 5" --parameter k=1 --data decay.csv
  anf eval sine.json 0.5 1.0
  anf export sine.json --format numpy

exit codes: 0 solved, 1 not solved, 2 bad input"""


class _Parser(argparse.ArgumentParser):
    def _parse_optional(self, word: str) -> Any:
        """Words such as -pi, -inf, -1e-3 and -y''=y are values, not options."""
        is_option = word.startswith("--") or word in self._option_string_actions
        return super()._parse_optional(word) if is_option else None


def _problem_command(commands: Any, name: str, summary: str) -> Any:
    """A command with the options that state a problem. Returns its `add_argument`."""
    about = "The equations are arguments, or in a YAML file. Options override the file."
    style = {"epilog": _EXAMPLES, "formatter_class": argparse.RawDescriptionHelpFormatter}
    add = commands.add_parser(name, help=summary, description=about, **style).add_argument
    add("problem", nargs="+", metavar="EQUATION|FILE", help="one or more equations, or a YAML file")
    add("--domain", nargs=2, metavar=("A", "B"), help="the two ends, such as 0 2*pi or 0 inf")
    add("-c", "--condition", action="append", help='such as "y(0) = 1"; repeat for each')
    add("--conditions", metavar="KIND", help="which of a file's named sets of conditions to use")
    add("--variable", help="the independent variable (default x)")
    add("--constant", action="append", metavar="NAME=VALUE", help="a known number")
    add("--definition", action="append", metavar="NAME=FORMULA", help='such as "rate(c)=k*c^2"')
    about = "a table from a file; KIND is linear (default), cubic or step"
    add("--function", action="append", metavar="NAME=FILE[,KIND]", help=about)
    add("--breakpoint", action="append", metavar="X", help="a point that must be a knot")
    add("--tol", help="the error allowed, relative to each unknown's size (default 1e-8)")
    add("--max-pieces", help="the limit on pieces (default 10000)")
    picture = "solution.png" if name == "solve" else f"{name}.png"
    add("--plot", metavar="FILE", nargs="?", const=picture, help="save a picture")
    return add


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
    }
    parser = _Parser(prog="anf", description=anf.__doc__, **style)
    parser.add_argument("--version", action="version", version=f"anf {anf.__version__}")
    commands = parser.add_subparsers(required=True, dest="command", metavar="COMMAND")

    add = _problem_command(commands, "solve", "solve a problem")
    add("--parameter", action="append", metavar="NAME=START", help="an unknown number")
    add("--guess", action="append", metavar="NAME=FORMULA", help="a start that picks the branch")
    add("--until", action="append", metavar="EQUATION", help='where to stop, such as "y = 0"')
    add("--form", help="piecewise (default), or augmented, rigid or reduced for one compact form")
    add("--size", help="the number of parameters of a compact form")
    add("-o", "--output", metavar="FILE", help="save the solution as JSON")

    add = _problem_command(commands, "eigen", "find eigenvalues")
    add("--eigenvalue", metavar="NAME", help="its name in the equations (default lam)")
    add("--count", help="how many (default 6)")
    add("--near", metavar="VALUE", help="find those nearest to this, and not the lowest")
    add("-o", "--output", metavar="FILE", help="save the eigenvalues as CSV")
    add("--solutions", metavar="FOLDER", help="save the eigenfunctions there, as 0.json and so on")

    add = _problem_command(commands, "fit", "fit parameters to data")
    add("--data", action="append", metavar="FILE", help="CSV, TSV or xlsx; repeat for repeats")
    add("--parameter", action="append", metavar="NAME=START", help="a number to fit")
    add("--bound", action="append", metavar="NAME=LOW,HIGH", help="such as k=0,inf")
    about = "the data's standard deviation, as a number or a column's name"
    add("--sigma", action="append", metavar="[COLUMN=]SIGMA", help=about)
    add("--guess", action="append", metavar="NAME=FORMULA", help="a start that picks the branch")
    add("-o", "--output", metavar="FILE", help="save the fit as JSON")

    about = "Print a saved solution's values as CSV, at points or on a grid (default 101 points)."
    evaluate = commands.add_parser("eval", help="evaluate a saved solution", description=about)
    add = evaluate.add_argument
    add("file", help="a solution saved by anf solve or anf.run")
    add("points", nargs="*", help="numbers, or texts such as pi/4")
    add("--grid", type=int, metavar="N", help="N equidistant points")
    add("--range", nargs=2, metavar=("A", "B"), help="the grid's ends (default the domain's)")
    add("--derivative", type=int, default=0, metavar="D", help="which derivative (default 0)")
    add("-o", "--output", metavar="FILE", help="write to a file instead")

    about = "Print a saved solution as a formula."
    export = commands.add_parser("export", help="export a saved solution", description=about)
    add = export.add_argument
    add("file", help="a solution saved by anf solve or anf.run")
    add("--format", choices=("numpy", "sympy", "latex"), default="numpy", help="default numpy")
    add("-o", "--output", metavar="FILE", help="write to a file instead")
    return parser


def parse(words: Sequence[str] | None) -> argparse.Namespace:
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
