"""Coded streams in memory, and the HDF5 filter's parameters."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import as_reals, coding_text, has_more_digits_than_doubles, listed, real

PLUGIN_PATH = str(Path(__file__).parent / "hdf5")
"""The folder of the HDF5 filter, for HDF5_PLUGIN_PATH."""
IN_HALVES = " in halves"


def to_reals(x: np.ndarray, keep_type: bool) -> tuple[np.ndarray, str]:
    """With the name of the type that they stand for, if that is to come back."""
    if x.dtype.kind == "c":
        if x.itemsize > 16:
            raise TypeError(f"pintuck takes complex64 and complex128, not {x.dtype}")
        values = np.ma.filled(x, complex(np.nan, np.nan)).astype(x.dtype.name, copy=False)
        return as_reals(values[..., None].view(values.real.dtype)), x.dtype.name
    if not keep_type or x.dtype.kind not in "iub":
        return as_reals(x), ""
    if has_more_digits_than_doubles(x):
        return as_reals(np.ma.stack([x >> 32, x & 0xFFFFFFFF], -1)), x.dtype.name + IN_HALVES
    return as_reals(x.astype("f4" if x.itemsize <= 2 else "f8")), x.dtype.name


def comes_in_pairs(value_type: str) -> bool:
    return value_type.startswith("complex") or value_type.endswith(IN_HALVES)


def type_of(value_type: str) -> np.dtype:
    return np.dtype(value_type.removesuffix(IN_HALVES))


def from_reals(y: np.ndarray, value_type: str, has_holes: bool) -> np.ndarray:
    """Integers with missing entries come as a masked array."""
    if value_type.startswith("complex"):
        return np.ascontiguousarray(y).view(value_type)[..., 0]
    if not value_type:
        return y
    holes = np.isnan(y)
    values = np.where(holes, 0, y).astype(type_of(value_type))
    if value_type.endswith(IN_HALVES):
        values, holes = values[..., 0] << 32 | values[..., 1], holes[..., 0]
    return np.ma.masked_array(values, holes) if has_holes else values


def encode(x: ArrayLike, *, keep_type: bool = False, **coding: Any) -> bytes:
    """The bytes of a .ptk file that keeps a target. NaN and masked entries are missing.

    The target is one of max_error, rmse, psnr, tol, rel_error and ratio; rel_error may come with
    max_error. The options are effort, keep, keep_sum and block. With keep_type, integers come back
    as integers.
    """
    values, value_type = to_reals(np.asanyarray(x), keep_type)
    return _core.encode(values, coding_text(**coding), value_type)


def decode(
    stream: bytes | bytearray | memoryview | np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The values of a stream. `out` may have any strides."""
    octets = np.frombuffer(stream, np.uint8)
    shape, float32, value_type, missing = _core.inspect(octets)
    if out is not None and not (isinstance(out, np.ndarray) and out.flags.writeable):
        raise TypeError("out must be an array that can be written")
    if out is not None and not value_type:
        _core.decode(octets, out)
        return out
    reals = np.empty(shape, np.float32 if float32 else np.float64)
    _core.decode(octets, reals)
    values = from_reals(reals, value_type, missing > 0)
    if out is None:
        return values
    if out.shape != values.shape or (missing > 0 and out.dtype.kind in "iub"):
        raise ValueError(f"out must have the shape {values.shape}, and room for missing entries")
    np.copyto(
        out,
        np.ma.filled(values.astype(out.dtype, casting="safe"), np.nan) if missing else values,
        "safe",
    )
    return out


def fills_of(fills: Any) -> list[float]:
    values = [] if fills is None else [real("a fill", value) for value in listed(fills)]
    return [value for value in values if np.isfinite(value)]


class Hdf5Filter(Mapping[str, Any]):
    """The keywords of h5py's create_dataset, for a target and options as `encode` takes them.

    The dataset's own fill value stays exact, and so do `fills`.
    """

    filter_id = _core.FILTER_ID

    def __init__(self, *, fills: float | Sequence[float] | None = None, **coding: Any) -> None:
        words = _core.chunk_parameters(coding_text(**coding), fills_of(fills), [], "<f8")
        self.filter_options = tuple(words)
        try:
            from h5py import h5pl
        except ImportError:
            return
        if PLUGIN_PATH.encode() not in [h5pl.get(i) for i in range(h5pl.size())]:
            h5pl.append(PLUGIN_PATH.encode())

    def __getitem__(self, key: str) -> Any:
        return {"compression": self.filter_id, "compression_opts": self.filter_options}[key]

    def __iter__(self) -> Iterator[str]:
        return iter(["compression", "compression_opts"])

    def __len__(self) -> int:
        return 2
