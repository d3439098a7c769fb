"""The codec for Zarr's format 3."""

import asyncio
import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from . import _core
from ._chunks import check_type, decode_chunk, encode_chunk, settings_of, warn, warn_of_other_units


def numpy_type(dtype: Any) -> np.dtype:
    """Zarr 3.0 passes NumPy's types or an enumeration, and later ones types of their own."""
    for method in ("to_native_dtype", "to_numpy"):
        if hasattr(dtype, method):
            return getattr(dtype, method)()
    return np.dtype(dtype)


@dataclass(frozen=True)
class PintuckCodec(ArrayBytesCodec):
    """An array's serializer, with a target and options as `encode` takes them.

    The target holds for each chunk. The array's fill value stays exact, and so do `fills`. An
    array that inherits the codec of a stored one loses nothing more, whatever its units are.
    """

    is_fixed_size = False
    settings: tuple[tuple[str, Any], ...]
    _arrays: int | None = field(default=None, compare=False, repr=False)
    """How many arrays it has served since it was read from a store."""

    def __init__(self, *, fills: float | Sequence[float] | None = None, **coding: Any) -> None:
        given = settings_of(fills, **coding).items()
        hashable = tuple((k, tuple(v) if isinstance(v, list) else v) for k, v in given)
        object.__setattr__(self, "settings", hashable)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "PintuckCodec":
        return cls(**data["configuration"])._having_served(0)

    def _having_served(self, arrays: int) -> "PintuckCodec":
        codec = copy.copy(self)
        object.__setattr__(codec, "_arrays", arrays)
        return codec

    def evolve_from_array_spec(self, array_spec: Any) -> "PintuckCodec":
        """Zarr calls it for each array that gets this codec."""
        return self if self._arrays is None else self._having_served(self._arrays + 1)

    def to_dict(self) -> dict[str, Any]:
        return {"name": "pintuck", "configuration": dict(self.settings)}

    def validate(self, *, shape: Any, dtype: Any, chunk_grid: Any) -> None:
        check_type(numpy_type(dtype))

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        x, settings = chunk_array.as_numpy_array(), dict(self.settings)
        is_inherited = (self._arrays or 0) > 1
        # Filters that change the values hand on a flat array.
        is_filtered = x.shape != chunk_spec.shape and x.size > 1
        if is_filtered:
            warn("after a filter the bound says nothing of the data, so nothing is lost")
        if not is_inherited:
            warn_of_other_units(x, settings, self._arrays is not None)
        coded = await asyncio.to_thread(
            encode_chunk, x, settings, chunk_spec.fill_value, is_inherited or is_filtered
        )
        return chunk_spec.prototype.buffer.from_bytes(coded)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        values = await asyncio.to_thread(decode_chunk, chunk_bytes.as_numpy_array())
        if values.shape not in (chunk_spec.shape, (math.prod(chunk_spec.shape),)):
            raise _core.Error(
                f"a pintuck chunk has the shape {values.shape}, which does not fit the array's "
                f"chunks of {chunk_spec.shape}; was it copied from another array?"
            )
        x = values.astype(numpy_type(chunk_spec.dtype), copy=False)
        return chunk_spec.prototype.nd_buffer.from_ndarray_like(x.reshape(chunk_spec.shape))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("a coded chunk's size depends on its values")


register_codec("pintuck", PintuckCodec)
