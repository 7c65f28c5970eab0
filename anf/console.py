"""Standard output that takes any name of the user's, whatever its encoding."""

import io
import sys


def escape_what_cannot_be_encoded() -> None:
    """For text that a person reads. Python already treats standard error in this way."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def write_data(text: str) -> None:
    """A table or code. A pipe gets it in UTF-8, as a file does, since an escape would change it."""
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        sys.stdout.reconfigure(encoding="utf-8")
    sys.stdout.write(text)
    sys.stdout.flush()
