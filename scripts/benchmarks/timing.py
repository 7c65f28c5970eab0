"""Timing that other work on the machine hardly disturbs."""

import time
from collections.abc import Callable
from typing import Any

# A run longer than this is timed once.
_LONG = 0.5


def timed(work: Callable[[], Any], repeats: int = 5) -> tuple[Any, float]:
    """The result, and the least processor time of the repeats."""
    least = float("inf")
    for _ in range(repeats):
        started = time.process_time()
        result = work()
        least = min(least, time.process_time() - started)
        if least > _LONG:
            break
    return result, least
