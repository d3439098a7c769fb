"""Coded streams in memory."""

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import as_reals, target_of


def encode(
    x: ArrayLike,
    *,
    max_error: float | None = None,
    rmse: float | None = None,
    psnr: float | None = None,
    tol: float | None = None,
) -> bytes:
    """The bytes of a .ptk file that keeps the one target given. NaN is a missing entry."""
    return _core.encode(as_reals(x), target_of(max_error=max_error, rmse=rmse, psnr=psnr, tol=tol))


def decode(
    stream: bytes | bytearray | memoryview | np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The values of a stream, as float32 or float64. `out` may have any strides."""
    octets = np.frombuffer(stream, np.uint8)
    if out is None:
        shape, float32 = _core.inspect(octets)
        out = np.empty(shape, np.float32 if float32 else np.float64)
    _core.decode(octets, out)
    return out
