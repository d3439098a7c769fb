"""Arrays that are read a block at a time, and the progress of a long call."""

import math
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ._arguments import as_an_array

Progress = Callable[[float], object]


def bytes_in(memory: int | float | str) -> int:
    """A number of bytes, or text such as "200M"."""
    if isinstance(memory, str):
        found = re.fullmatch(r"(\d+\.?\d*) ?(?:([KMGT])I?)?B?", memory.strip().upper())
        if not found:
            raise ValueError(f'memory= takes bytes, or text such as "200M" or "2G", not {memory!r}')
        memory = float(found[1]) * 1024 ** " KMGT".index(found[2] or " ")
    if not isinstance(memory, int | float | np.number) or not 2**20 <= memory < 2**62:
        raise ValueError(f"the memory limit must be at least 1M, got {memory!r}")
    return int(memory)


def chunk_of(x: Any) -> list[int]:
    """As dask, netCDF4, xarray, h5py and Zarr each tell it; empty if there is none."""
    encoding = getattr(x, "encoding", None)
    encoding = encoding if isinstance(encoding, dict) else {}
    for told in (
        x.chunking() if hasattr(x, "chunking") else None,
        getattr(x, "chunks", None),
        encoding.get("chunksizes"),
        encoding.get("chunks"),
    ):
        if isinstance(told, list | tuple) and len(told) == len(x.shape):
            return [max(int(np.max(n)), 1) for n in told]
    return []


class Panels:
    """Any array that has a shape and takes slices."""

    def __init__(self, x: Any, prepare: Callable[[Any], np.ndarray]) -> None:
        takes_slices = hasattr(x, "shape") and hasattr(x, "__getitem__")
        self._x = x if takes_slices else as_an_array(x)
        self._prepare = prepare
        self.shape = tuple(map(int, self._x.shape))
        self.chunk = chunk_of(self._x)
        # Packed values come in another type than the array names.
        self.dtype = self._block([0] * len(self.shape), [1] * len(self.shape)).dtype
        self.show: Progress | None = None
        self._entries_read = 0

    def _block(self, offsets: list[int], extents: list[int]) -> np.ndarray:
        part = self._x[tuple(slice(i, i + n) for i, n in zip(offsets, extents, strict=True))]
        return self._prepare(part)

    def __call__(self, offsets: list[int], extents: list[int]) -> np.ndarray:
        block = np.ascontiguousarray(self._block(offsets, extents), np.float64)
        self._entries_read += block.size
        if self.show:
            self.show(self._entries_read / math.prod(self.shape))
        return block


@contextmanager
def progress_of(progress: bool | Progress | None) -> Iterator[Progress | None]:
    """With True, one line on standard error, which is rewritten a few times a second."""
    if progress is None or (isinstance(progress, bool) and not progress):
        yield None
    elif callable(progress):
        yield progress
    elif progress is not True:
        raise TypeError(f"progress= takes True or a function, not {progress!r}")
    else:
        shown_at = -math.inf

        def show(passes: float) -> None:
            nonlocal shown_at
            if time.monotonic() - shown_at >= 0.2:
                shown_at, number = time.monotonic(), math.ceil(passes)
                line = f"\rpintuck: pass {number}, {100 * (passes - number + 1):3.0f} %"
                print(line, end="", file=sys.stderr, flush=True)

        try:
            yield show
        finally:
            print("\rpintuck: finished     ", file=sys.stderr)
