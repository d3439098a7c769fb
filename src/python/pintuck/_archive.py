"""Archives and series on disk."""

import math
import operator
import os
import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import as_an_array, coding_text, real, whole
from ._coded import from_reals, reals_of, to_reals


def ranges_of(index: Any, shape: tuple[int, ...]) -> list[range | int]:
    """Integers, slices and ..., as one range or one index for each mode."""
    parts = list(index) if isinstance(index, tuple) else [index]
    for part in parts:
        if part is not ... and not isinstance(part, slice | int | np.integer) and np.ndim(part):
            raise TypeError(
                "only integers, slices and ... are indices here, and no lists or arrays"
            )
    dots = next((i for i, part in enumerate(parts) if part is ...), len(parts))
    parts[dots : dots + 1] = [slice(None)] * (len(shape) - len(parts) + (dots < len(parts)))
    if len(parts) != len(shape):
        raise IndexError(f"too many indices for {len(shape)} modes")
    for mode, (n, part) in enumerate(zip(shape, parts, strict=True)):
        if not isinstance(part, slice) and not -n <= operator.index(part) < n:
            raise IndexError(f"the index {part} lies outside mode {mode}, of length {n}")
    return [range(n)[part] for n, part in zip(shape, parts, strict=True)]


def check_not_replaced(path: str, fingerprint: list[int], again: _core.Archive) -> None:
    """A series may have grown."""
    if again.fingerprint[: len(fingerprint)] != fingerprint:
        raise _core.Error(f"'{path}' has been replaced since it was opened; open it again")


class Archive:
    """A .ptk or .h5 archive. Indexing with integers, slices and ... decodes only that part."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = os.path.abspath(path)
        self._first_user = os.getpid(), threading.get_ident()
        self._opened = {self._first_user: _core.Archive(self.path, False)}
        own = self._opened[self._first_user]
        self._fingerprint, self._is_shared = own.fingerprint, own.format != "coded"
        self._value_type, self._has_holes = own.value_type, own.missing > 0
        self._reals, self._block = reals_of(own.value_type), own.block
        self._pair = [range(2)] * own.value_type.in_pairs
        self.ndim = len(own.shape) - len(self._pair)
        self.shape = tuple(own.shape[: self.ndim])
        self.dtype = np.dtype(own.value_type.name)
        self.dimensions = tuple(own.dimensions[: self.ndim])
        report = own.report
        self.relative_error, self.error_is_bound = report.relative_error, report.error_is_bound
        self.error_is_estimate = report.error_is_estimate
        self.rmse, self.max_error, self.bias = report.rmse, report.max_error, report.bias

    def _own(self) -> _core.Archive:
        """Threads read a coded archive side by side. A forked child cannot use its parent's."""
        process = os.getpid()
        user = process, self._first_user[1] if self._is_shared else threading.get_ident()
        if (own := self._opened.get(user)) is None:
            own = _core.Archive(self.path, not self._is_shared)
            check_not_replaced(self.path, self._fingerprint, own)
            self._opened[user] = own
        return own

    def close(self) -> None:
        """Closes the files that this process has opened. A later read opens them again."""
        self._opened = {user: own for user, own in self._opened.items() if user[0] != os.getpid()}

    def __enter__(self) -> "Archive":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __getitem__(self, index: Any) -> Any:
        chosen = ranges_of(index, self.shape)
        ranges = [r if isinstance(r, range) else range(r, r + 1) for r in chosen] + self._pair
        out = np.empty([len(r) for r in ranges], self._reals)
        if out.size > 0:
            self._fill(out, ranges)
        values = from_reals(out, self._value_type, self._has_holes)
        return values[tuple(slice(None) if isinstance(r, range) else 0 for r in chosen)]

    def _fill(self, out: np.ndarray, ranges: list[range]) -> None:
        spans = [abs(r[-1] - r[0]) + 1 for r in ranges]
        offsets = [min(r[0], r[-1]) for r in ranges]
        if all(r.step == 1 for r in ranges):
            return self._own().read(out, offsets)
        # What lies between the chosen entries is read too. So a box is cut in halves if it is
        # large, or if that holds whole blocks, such as the steps of a series.
        modes = [k for k, r in enumerate(ranges) if len(r) > 1]
        if math.prod(spans) <= 1 << 24:
            modes = [k for k in modes if self._block and abs(ranges[k].step) > 4 * self._block[k]]
        if modes:
            mode = modes[0]
            half = len(ranges[mode]) // 2
            for part in slice(half), slice(half, None):
                cut = [r[part] if k == mode else r for k, r in enumerate(ranges)]
                self._fill(out[(slice(None),) * mode + (part,)], cut)
            return None
        box = np.empty(spans, self._reals)
        self._own().read(box, offsets)
        out[...] = box[tuple(slice(None, None, r.step) for r in ranges)]
        return None

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("an archive must be decoded, which makes a copy")
        values = self[...]
        return np.asarray(
            values.astype(float).filled(np.nan) if np.ma.is_masked(values) else values, dtype
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.path,), self._fingerprint

    def __setstate__(self, fingerprint: list[int]) -> None:
        check_not_replaced(self.path, fingerprint, self._own())

    def __repr__(self) -> str:
        return f"<pintuck.Archive {self.path!r}: {self.shape} {self.dtype}>"


def open(path: str | os.PathLike[str]) -> Archive:
    """Reads no values yet."""
    return Archive(path)


class Series:
    """A .ptk file that takes one time step after another. An existing one is carried on.

    It takes a target, options and types as `encode` does. What is left out stays as the series has
    it. With reuse=False, each step is searched anew, and its bytes do not depend on earlier ones.
    """

    def __init__(
        self, path: str | os.PathLike[str], *, keep_type: bool = False, **coding: Any
    ) -> None:
        text = coding_text(False, **coding)
        self._series: _core.Series | None = _core.Series(os.fspath(path), text)
        self._keep_type = keep_type
        self._turn = threading.Lock()

    def _open(self) -> _core.Series:
        if self._series is None:
            raise ValueError("the series is closed")
        return self._series

    @property
    def steps(self) -> int:
        return self._open().steps()

    def append(self, step: ArrayLike, time: float | None = None) -> None:
        when = None if time is None else real("the time", time)
        with self._turn:
            held = self._open().value_type()
            keep_type = self._keep_type or held.is_whole
            self._open().append(*to_reals(as_an_array(step), keep_type, held.in_halves), when)

    def time(self, step: int) -> float | None:
        """What `append` was given."""
        with self._turn:
            return self._open().time(range(self.steps)[step])

    def cut_back(self, steps: int) -> None:
        """Drops all but the first steps, for a run that starts again from one of them."""
        with self._turn:
            self._open().cut_back(whole("the number of steps", steps))

    def flush(self) -> None:
        """Once this returns, the steps so far survive a kill."""
        with self._turn:
            self._open().flush()

    def close(self) -> None:
        with self._turn:
            series, self._series = self._series, None
        if series is not None:
            series.flush()

    def __enter__(self) -> "Series":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
