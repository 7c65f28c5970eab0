"""How an attempt fails. `checks/causes.py` has the words."""

from enum import IntEnum
from typing import NamedTuple

from anf.solving.pieces.pieces import Pieces


class Insight(IntEnum):
    """How much a failure tells about the problem. Of several, the most telling is reported."""

    LITTLE = 0
    LIKELY = 1
    CERTAIN = 2


class Cause(NamedTuple):
    text: str
    insight: Insight = Insight.LITTLE
    # It names the place at which a solution ends.
    names_an_end: bool = False
    is_pole: bool = False


class UnsolvedError(Exception):
    """A strategy has failed, with `best` as its attempt. If `final`, no other can do better."""

    def __init__(self, cause: Cause, best: Pieces | None, *, final: bool = False) -> None:
        super().__init__(cause.text)
        self.cause = cause
        self.best = best
        self.final = final
