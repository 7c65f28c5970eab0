"""Write tables and figures for a sweep or a Hydra multirun: `python -m anf.report DIR`."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

from anf.console import escape_what_cannot_be_encoded
from anf.errors import BAD_INPUT, ProblemError


def main(words: Sequence[str] | None = None) -> int:
    escape_what_cannot_be_encoded()
    parser = argparse.ArgumentParser(prog="python -m anf.report", description=__doc__)
    parser.add_argument("folder", type=Path, help="searched for runs, subfolders too")
    folder = parser.parse_args(words).folder
    from anf.study.report.pages import write_report

    try:
        print(f"wrote {write_report(folder)}")
    except (ProblemError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return BAD_INPUT
    return 0


if __name__ == "__main__":
    sys.exit(main())
