"""A progress bar that appears only on long work, and only where a person is looking."""

import sys
import time
from typing import Any, Self

# Work that ends sooner than this needs no reassurance.
QUIET_SECONDS = 1.0


def _watched() -> bool:
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class Progress:
    """Shows `done` out of `total`, or just a note and the time when there is no total."""

    def __init__(self, label: str, total: float | None = None, *, enabled: bool = True) -> None:
        self._label = label
        self._total = total
        self._enabled = enabled and _watched()
        self._started = time.monotonic()
        self._bar: Any = None

    def show(self, done: float = 0, note: str = "") -> None:
        if not self._enabled or time.monotonic() - self._started < QUIET_SECONDS:
            return
        if self._bar is None:
            from tqdm import tqdm

            meter = "{percentage:3.0f}%|{bar}| {remaining} left" if self._total else "{elapsed}"
            self._bar = tqdm(
                desc=self._label,
                total=self._total,
                initial=done,
                postfix=note,
                leave=False,
                miniters=0,
                bar_format="{desc}: " + meter + "{postfix}",
            )
        self._bar.set_postfix_str(note, refresh=False)
        self._bar.update(min(done, self._total or done) - self._bar.n)

    def report(self, done: int, loss: float) -> None:
        """For a training: the loss after so many evaluations of the current stage."""
        if self._enabled:
            self.show(done, f"loss {loss:.1e}")

    def begin(self, stage: str) -> None:
        """For a training: another optimizer takes over."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
