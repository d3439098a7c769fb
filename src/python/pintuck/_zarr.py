"""The codec for Zarr's format 3."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from zarr.abc.codec import ArrayBytesCodec
from zarr.registry import register_codec

from ._chunks import check_type, decode_chunk, encode_chunk, settings_of


@dataclass(frozen=True)
class PintuckCodec(ArrayBytesCodec):
    """An array's serializer, with a target and options as `encode` takes them.

    The target holds for each chunk. The array's fill value stays exact, and so do `fills`.
    """

    is_fixed_size = False
    settings: tuple[tuple[str, Any], ...]

    def __init__(self, *, fills: float | Sequence[float] | None = None, **coding: Any) -> None:
        given = settings_of(fills, **coding).items()
        hashable = tuple((k, tuple(v) if isinstance(v, list) else v) for k, v in given)
        object.__setattr__(self, "settings", hashable)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "PintuckCodec":
        return cls(**data["configuration"])

    def to_dict(self) -> dict[str, Any]:
        return {"name": "pintuck", "configuration": dict(self.settings)}

    def validate(self, *, shape: Any, dtype: Any, chunk_grid: Any) -> None:
        check_type(dtype.to_native_dtype())

    async def _encode_single(self, chunk_array: Any, chunk_spec: Any) -> Any:
        x, settings = chunk_array.as_numpy_array(), dict(self.settings)
        # Zero is Zarr's default, and as a fill it would cost what small values save.
        fill = chunk_spec.fill_value or None
        coded = await asyncio.to_thread(encode_chunk, x, settings, fill)
        return chunk_spec.prototype.buffer.from_bytes(coded)

    async def _decode_single(self, chunk_bytes: Any, chunk_spec: Any) -> Any:
        values = await asyncio.to_thread(decode_chunk, chunk_bytes.as_numpy_array())
        x = values.astype(chunk_spec.dtype.to_native_dtype(), copy=False)
        return chunk_spec.prototype.nd_buffer.from_ndarray_like(x.reshape(chunk_spec.shape))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: Any) -> int:
        raise NotImplementedError("a coded chunk's size depends on its values")


register_codec("pintuck", PintuckCodec)
