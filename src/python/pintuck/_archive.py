"""Archives and series on disk."""

import operator
import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import as_reals, target_of


class Archive:
    """A .ptk or .h5 archive. Indexing with integers, slices and ... decodes only that part."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.path.abspath(path)
        self._opened = {os.getpid(): _core.Archive(self.path)}
        self.shape = tuple(self._own().shape)
        self.ndim = len(self.shape)
        self.dtype = np.dtype(np.float32 if self._own().float32 else np.float64)
        self.dimensions = tuple(self._own().dimensions)
        report = self._own().report
        self.relative_error, self.error_is_bound = report.relative_error, report.error_is_bound
        self.rmse, self.max_error = report.rmse, report.max_error

    def _own(self) -> _core.Archive:
        """A forked child cannot use its parent's."""
        if os.getpid() not in self._opened:
            self._opened[os.getpid()] = _core.Archive(self.path)
        return self._opened[os.getpid()]

    def _ranges(self, index: Any) -> list[range | int]:
        parts = list(index) if isinstance(index, tuple) else [index]
        dots = next((i for i, part in enumerate(parts) if part is ...), len(parts))
        parts[dots : dots + 1] = [slice(None)] * (self.ndim - len(parts) + (dots < len(parts)))
        if len(parts) != self.ndim:
            raise IndexError(f"too many indices for an archive of {self.ndim} modes")
        return [
            range(n)[part if isinstance(part, slice) else operator.index(part)]
            for n, part in zip(self.shape, parts, strict=True)
        ]

    def __getitem__(self, index: Any) -> Any:
        chosen = self._ranges(index)
        ranges = [r if isinstance(r, range) else range(r, r + 1) for r in chosen]
        out = np.empty([len(r) for r in ranges], self.dtype)
        if out.size > 0:
            self._fill(out, ranges)
        return out[tuple(slice(None) if isinstance(r, range) else 0 for r in chosen)]

    def _fill(self, out: np.ndarray, ranges: list[range]) -> None:
        spans = [abs(r[-1] - r[0]) + 1 for r in ranges]
        offsets = [min(r[0], r[-1]) for r in ranges]
        if all(r.step == 1 for r in ranges):
            return self._own().read(out, offsets)
        # What lies between the chosen entries is read too, so a large box is cut in halves.
        mode = next((k for k, r in enumerate(ranges) if len(r) > 1), None)
        if mode is not None and np.prod(spans) > 1 << 24:
            half = len(ranges[mode]) // 2
            for part in slice(half), slice(half, None):
                cut = [r[part] if k == mode else r for k, r in enumerate(ranges)]
                self._fill(out[(slice(None),) * mode + (part,)], cut)
            return None
        box = np.empty(spans, self.dtype)
        self._own().read(box, offsets)
        out[...] = box[tuple(slice(None, None, r.step) for r in ranges)]
        return None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("an archive must be decoded, which makes a copy")
        return np.asarray(self[...], dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.path,)

    def __repr__(self) -> str:
        return f"<pintuck.Archive {self.path!r}: {self.shape} {self.dtype}>"


def open(path: str | os.PathLike[str]) -> Archive:
    """Reads no values yet."""
    return Archive(path)


class Series:
    """A .ptk file that takes one time step after another. An existing one is carried on."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        *,
        max_error: float | None = None,
        rmse: float | None = None,
        psnr: float | None = None,
        tol: float | None = None,
    ) -> None:
        target = target_of(max_error=max_error, rmse=rmse, psnr=psnr, tol=tol)
        self._series: _core.Series | None = _core.Series(os.fspath(path), target)

    def _open(self) -> _core.Series:
        if self._series is None:
            raise ValueError("the series is closed")
        return self._series

    @property
    def steps(self) -> int:
        return self._open().steps()

    def append(self, step: ArrayLike) -> None:
        self._open().append(as_reals(step))

    def flush(self) -> None:
        """Once this returns, the steps so far survive a kill."""
        self._open().flush()

    def close(self) -> None:
        series, self._series = self._series, None
        if series is not None:
            series.flush()

    def __enter__(self) -> "Series":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
