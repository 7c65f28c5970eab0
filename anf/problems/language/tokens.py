"""Splitting a text into tokens, with the typography of word processors and textbooks undone."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from anf.errors import ProblemError
from anf.problems.limits import MAX_ORDER, MAX_TEXT_LENGTH

_PRIME_COUNTS = {
    **dict.fromkeys("'\u2032\u2019\u2018\u00b4`\u02b9\u02bc", 1),
    **dict.fromkeys('"\u2033\u201d\u201c\u02ba', 2),
    "\u2034": 3,
    "\u2057": 4,
}
# Every replacement is one character long, so that positions still point into the user's text.
_LOOKALIKES = str.maketrans(
    {
        **dict.fromkeys("\u2212\u2013\u2014\u2010\u2011\u2012", "-"),
        **dict.fromkeys("\u00d7\u00b7\u22c5\u2217\u2219", "*"),
        **dict.fromkeys("\u00f7\u2215\u2044", "/"),
        **dict.fromkeys("\u200b\ufeff\u2060", " "),
        **dict.fromkeys("[{", "("),
        **dict.fromkeys("]}", ")"),
        "\u02c6": "^",
        **{chr(code + 0xFEE0): chr(code) for code in range(0x21, 0x7F)},  # full-width ASCII
    }
)
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_FRACTIONS = "¼½¾⅓⅔"
_NOT_IN_NAMES = f"π{_RAISED}{_FRACTIONS}{''.join(_PRIME_COUNTS)}"
_NAME = rf"[^\W\d{_NOT_IN_NAMES}][^\W{_NOT_IN_NAMES}]*"
_ORDER = rf"(?:(?:\^|\*\*)?[0-9]|[{_RAISED}])"
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|[{_FRACTIONS}])
    | (?P<leibniz>d(?P<top>{_ORDER}\ ?)?(?P<of>{_NAME})?\s*/\s*d(?P<by>{_NAME})
                  (?P<bottom>(?(top){_ORDER}?)))
    | (?P<prime>[{"".join(_PRIME_COUNTS)}])
    | (?P<name>{_NAME}|[π∞√])
    | (?P<raised>[⁺⁻]?[{_RAISED}]+)
    | (?P<symbol>\*\*|[=<>!]=|[-+*/^()=,|<>≤≥≠])
    | (?P<stray>\S)
    )""",
    re.VERBOSE,
)
_SYMBOLS = {"**": "^", "==": "=", "≤": "<=", "≥": ">=", "≠": "!="}
_SIGN_NAMES = {"π": "pi", "∞": "inf", "√": "sqrt"}


class Token(NamedTuple):
    # "number", "name", "prime", "raised", "leibniz", "end", or the symbol itself.
    kind: str
    text: str
    position: int
    # The order of a derivative, for "prime" and "leibniz".
    order: int = 0


@dataclass(frozen=True)
class Source:
    """A text of the user's, and what it is, for messages."""

    text: str
    label: str

    def error(self, message: str, position: int | None = None) -> ProblemError:
        """An error that quotes the text and points at the position."""
        # Enough context to recognise the place, and still one line of a terminal.
        start = max(0, (position or 0) - 50)
        shown = "".join(c if c.isprintable() else " " for c in self.text[start : start + 76])
        pointer = "" if position is None else f"\n  {' ' * (position - start)}^"
        return ProblemError(f"In {self.label}: {message}\n  {shown}{pointer}")


def clean_name(name: str) -> str:
    """One spelling for lookalikes: subscripts, the micro sign, variant Greek letters."""
    return _SIGN_NAMES.get(name) or unicodedata.normalize("NFKC", name.strip())


def is_name(text: str) -> bool:
    return re.fullmatch(_NAME, text) is not None


def tokenize(source: Source, variable: str, names: frozenset[str]) -> list[Token]:
    """`names` tells a quotient such as `dp/dx` from a derivative."""
    if len(source.text) > MAX_TEXT_LENGTH:
        raise source.error(f"the text is longer than the limit of {MAX_TEXT_LENGTH:,} characters.")
    text = source.text.translate(_LOOKALIKES).rstrip()

    def scan(start: int, end: int) -> Iterator[Token]:
        for match in _TOKEN.finditer(text, start, end):
            kind = str(match.lastgroup)
            word, position = match[kind], match.start(kind)
            if kind == "stray":
                raise source.error(f"the character {word!r} has no meaning here.", position)
            if kind == "leibniz" and _is_quotient(match, variable, names):
                slash = text.index("/", position)
                yield from (*scan(position, slash), *scan(slash, match.end()))
            elif kind == "leibniz":
                yield from _leibniz(match, source, variable)
            elif kind == "prime":
                yield Token(kind, word, position, _PRIME_COUNTS[word])
            elif kind == "symbol":
                yield Token(_SYMBOLS.get(word, word), word, position)
            elif word in _FRACTIONS:
                yield Token(kind, repr(unicodedata.numeric(word)), position)
            else:
                yield Token(kind, clean_name(word).replace("\u2212", "-"), position)

    return [*scan(0, len(text)), Token("end", "", len(text))]


def _is_quotient(match: re.Match[str], variable: str, names: frozenset[str]) -> bool:
    by = clean_name(match["by"])
    stem = by.rstrip("0123456789")
    return f"d{by}" in names or (variable not in (by, stem) and len(stem) > 1)


def _leibniz(match: re.Match[str], source: Source, variable: str) -> list[Token]:
    """`d2y/dx2` becomes `y''`, and `d/dx` an operator."""
    position = match.start("leibniz")
    top, bottom = (clean_name(match[part] or "").lstrip("^*") for part in ("top", "bottom"))
    by, of = clean_name(match["by"]), clean_name(match["of"] or "")
    if top and not bottom and by.endswith(top) and by != variable:
        by, bottom = by.removesuffix(top), top
    if by != variable:
        raise source.error(
            f"this reads as a derivative by '{by}', but the variable is '{variable}'. "
            f"Set variable to '{by}', or give 'd{by}' a value under constants.",
            position,
        )
    order = int(top or 1)
    if top != bottom or not 1 <= order <= MAX_ORDER:
        raise source.error(
            f"a derivative needs the same order, from 1 to {MAX_ORDER}, above and below.", position
        )
    if not of:
        return [Token("leibniz", match["leibniz"], position, order)]
    return [Token("name", of, position), Token("prime", "'", position, order)]
