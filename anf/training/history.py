"""The loss of a training against the evaluations that it has spent."""

import math
from bisect import bisect_right
from typing import NamedTuple

from anf.progress import Progress

# Every one of the first 1,000 evaluations is kept, and then some 2,300 per factor of ten.
_THINNING = 1.001


class Entry(NamedTuple):
    evaluation: int
    stage: str
    loss: float
    best_loss: float


def milestones(entries: list[Entry]) -> list[tuple[int, float]]:
    """The least loss after 1, 2, 5, 10, 20, ... evaluations, and after the last."""
    finite = [entry for entry in entries if entry.best_loss < math.inf]
    if not finite:
        return []
    counts = [entry.evaluation for entry in finite]
    marks = (digit * 10**power for power in range(len(str(counts[-1]))) for digit in (1, 2, 5))
    reached = [*(mark for mark in marks if counts[0] <= mark < counts[-1]), counts[-1]]
    return [(mark, finite[bisect_right(counts, mark) - 1].best_loss) for mark in reached]


class History(Progress):
    """Keeps what the optimizers report, besides showing it."""

    def __init__(self, label: str, total: float | None = None, *, enabled: bool = True) -> None:
        super().__init__(label, total, enabled=enabled)
        self.entries: list[Entry] = []
        self._stage, self._before, self._least = label, 0, math.inf

    @property
    def evaluations(self) -> int:
        return self.entries[-1].evaluation if self.entries else 0

    def begin(self, stage: str) -> None:
        self._stage, self._before = stage, self.evaluations

    def report(self, done: int, loss: float) -> None:
        self._least = min(self._least, loss)
        entry = Entry(self._before + done, self._stage, loss, self._least)
        if len(self.entries) > 1:
            kept, latest = self.entries[-2:]
            # The latest entry stays only if it is far enough from the one before, or ends a stage.
            if latest.evaluation < _THINNING * kept.evaluation and kept.stage == entry.stage:
                self.entries.pop()
        self.entries.append(entry)
        super().report(entry.evaluation, self._least)
