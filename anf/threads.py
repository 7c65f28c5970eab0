"""Running linear algebra on one thread, for the length of one call."""

from contextlib import AbstractContextManager
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[object]:
    """The matrices are too small to gain from threads, whose count would affect round-off."""
    limit: AbstractContextManager[object] = _controller().limit(limits=1, user_api="blas")
    return limit
