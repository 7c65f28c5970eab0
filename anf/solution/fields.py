"""Checked reading of JSON data. It trusts nothing."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from anf.arrays import Array


class DamagedError(Exception):
    """Names the field that is missing or wrong."""


def field(record: Any, key: str, kind: Any) -> Any:
    if not isinstance(record, Mapping) or not isinstance(record.get(key), kind):
        raise DamagedError(f"'{key}' is missing or of the wrong type")
    return record[key]


def numbers(value: Any, what: str, *shape: int | None) -> Array:
    """Finite numbers of the given shape, where None is any length."""
    try:
        array = np.array(value)
    except ValueError:
        raise DamagedError(f"'{what}' has rows of different lengths") from None
    if array.size == 0 and 0 in shape:
        return np.zeros([length or 0 for length in shape])
    fits = array.ndim == len(shape) and all(
        wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
    )
    if not fits or array.dtype.kind not in "if" or not np.isfinite(array).all():
        raise DamagedError(f"'{what}' is not finite numbers of the right shape")
    return array.astype(np.float64)


def array_field(record: Any, key: str, *shape: int | None) -> Array:
    return numbers(field(record, key, list), key, *shape)


def increasing_field(record: Any, key: str, count: int | None) -> Array:
    values = array_field(record, key, count)
    if len(values) < 2 or not (values[1:] > values[:-1]).all():
        raise DamagedError(f"'{key}' does not increase")
    return values
