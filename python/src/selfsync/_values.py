"""Numbers, sequences and NumPy arrays, without needing NumPy."""

from __future__ import annotations

import math
import sys
from collections.abc import Mapping
from collections.abc import Set as AbstractSet
from typing import Any


def plain(value: Any) -> Any:
    """Python's own numbers and lists, in place of NumPy's."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, (list, tuple, range)):
        return [plain(item) for item in value]
    return value


def flatten(value: Any) -> list[float]:
    def numbers(item: Any) -> list[float]:
        if isinstance(item, list):
            return [number for part in item for number in numbers(part)]
        if isinstance(item, (str, bytes, Mapping, AbstractSet)):
            raise TypeError
        return [float(item)]

    try:
        flat = numbers(plain(value))
    except (TypeError, OverflowError):
        raise ValueError(f"a value is a real number, a sequence of them or an array, not {value!r:.80}") from None
    for place, number in enumerate(flat):
        if not math.isfinite(number):
            raise ValueError(f"number {place} of the value is {'NaN' if math.isnan(number) else number}")
    return flat


def shaped_like(value: Any, flat: list[float]) -> Any:
    """A number for a number, an array for an array, and otherwise lists."""
    numpy = sys.modules.get("numpy")
    if numpy is not None and isinstance(value, numpy.ndarray):
        return numpy.array(flat).reshape(value.shape)
    rest = iter(flat)

    def refill(item: Any) -> Any:
        return [refill(part) for part in item] if isinstance(item, list) else next(rest)

    return refill(plain(value))
