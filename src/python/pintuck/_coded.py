"""Coded streams in memory, and the HDF5 filter's parameters."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import as_an_array, as_reals, coding_text, largest_size, listed, real

PLUGIN_PATH = str(Path(__file__).parent / "hdf5")
"""The folder of the HDF5 filter, for HDF5_PLUGIN_PATH."""


def to_reals(
    x: np.ndarray, keep_type: bool, in_halves: bool = False
) -> tuple[np.ndarray, _core.ValueType]:
    """With the type that they stand for."""
    if x.dtype.kind not in "fiubc":
        raise TypeError(f"pintuck takes numbers here, not {x.dtype}")
    if x.dtype.kind == "c" and x.itemsize > 16:
        raise TypeError(f"pintuck takes complex64 and complex128, not {x.dtype}")
    value_type = _core.ValueType.of(x.dtype.name)
    if keep_type and x.dtype.kind in "iub":
        value_type.keep(np.inf if in_halves else largest_size(x))
    if x.dtype.kind == "c":
        values = np.ma.filled(x, complex(np.nan, np.nan)).astype(x.dtype.name, copy=False)
        x = values[..., None].view(values.real.dtype)
    elif value_type.in_halves:
        x = np.ma.stack([x >> 32, x & 0xFFFFFFFF], -1)
    elif value_type.is_whole:
        x = x.astype(reals_of(value_type))
    return as_reals(x), value_type


def reals_of(value_type: _core.ValueType) -> np.dtype:
    return np.dtype(np.float32 if value_type.in_floats else np.float64)


def from_reals(y: np.ndarray, value_type: _core.ValueType, has_holes: bool) -> np.ndarray:
    """Integers with missing entries come as a masked array."""
    if not value_type.is_whole:
        return np.ascontiguousarray(y).view(value_type.name)[..., 0] if value_type.in_pairs else y
    holes = np.isnan(y)
    values = np.where(holes, 0, y).astype(value_type.name)
    if value_type.in_halves:
        values, holes = values[..., 0] << 32 | values[..., 1], holes[..., 0]
    return np.ma.masked_array(values, holes) if has_holes else values


def encode(x: ArrayLike, *, keep_type: bool = False, **coding: Any) -> bytes:
    """The bytes of a .ptk file that keeps a target. NaN and masked entries are missing.

    The target is one of max_error, rmse, psnr, tol, rel_error and ratio; rel_error may come with
    max_error. The options are effort, keep, keep_sum and block. With keep_type, integers come back
    as integers.
    """
    values, value_type = to_reals(as_an_array(x), keep_type)
    return _core.encode(values, coding_text(**coding), value_type)


def decode(
    stream: bytes | bytearray | memoryview | np.ndarray, out: np.ndarray | None = None
) -> np.ndarray:
    """The values of a stream. `out` may have any strides."""
    octets = np.frombuffer(stream, np.uint8)
    shape, value_type, missing = _core.inspect(octets)
    if out is not None and not (isinstance(out, np.ndarray) and out.flags.writeable):
        raise TypeError("out must be an array that can be written")
    if out is not None and not (value_type.is_whole or value_type.in_pairs):
        _core.decode(octets, out)
        return out
    reals = np.empty(shape, reals_of(value_type))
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
        words = _core.chunk_parameters(coding_text(**coding), fills_of(fills), [], "<f8", False)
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
