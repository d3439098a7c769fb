"""From Python's arguments to the library's."""

import warnings
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from . import _core

Ranks = int | Sequence[int]


def _has_more_digits_than_doubles(x: np.ndarray) -> bool:
    if x.dtype.kind == "f" or x.itemsize < 8:
        return x.itemsize > 8
    valid = np.ma.compressed(x) if np.ma.is_masked(x) else np.asarray(x)
    return max(int(valid.max(initial=0)), -int(valid.min(initial=0))) > 2**53


def as_reals(x: ArrayLike) -> np.ndarray:
    """The array itself if it holds native float32 or float64. What is masked becomes NaN."""
    array = np.asarray(x)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"pintuck takes real numbers, not {array.dtype}")
    if _has_more_digits_than_doubles(x if isinstance(x, np.ma.MaskedArray) else array):
        warnings.warn(
            f"doubles cannot hold every digit of these {array.dtype.name} values; they are "
            "rounded first, and the error counts from the rounded ones",
            stacklevel=3,
        )
    narrow = array.dtype.kind == "f" and array.itemsize <= 4
    array = np.require(array, np.float32 if narrow else np.float64, "A")
    return np.where(np.ma.getmask(x), np.nan, array) if np.ma.is_masked(x) else array


def target_of(ranks: Ranks | None = None, **errors: float | None) -> _core.Target:
    given = {kind: value for kind, value in errors.items() if value is not None}
    if len(given) + (ranks is not None) != 1:
        raise ValueError(f"give exactly one target, such as {' or '.join(f'{k}=' for k in errors)}")
    if ranks is not None:
        return _core.Target("ranks", 0.0, np.atleast_1d(ranks).tolist())
    ((kind, value),) = given.items()
    return _core.Target(kind, float(value), [])
