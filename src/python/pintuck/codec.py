"""pintuck as a codec for Zarr: `Pintuck` for format 2, and `PintuckCodec` for format 3."""

import importlib.util
from collections.abc import Sequence
from typing import Any

import numcodecs
import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ndarray_copy

from ._chunks import decode_chunk, encode_chunk, settings_of, warn, warn_of_other_units


class Pintuck(Codec):
    """Takes a target and options as `encode` does. The target holds for each chunk.

    Format 2 does not tell a codec the array's fill value, so `fills` names any that the codec
    might not guess.
    """

    codec_id = "pintuck"
    _was_stored = False

    def __init__(
        self,
        max_error: float | None = None,
        rmse: float | None = None,
        psnr: float | None = None,
        tol: float | None = None,
        *,
        fills: float | Sequence[float] | None = None,
        **coding: Any,
    ) -> None:
        targets = {"max_error": max_error, "rmse": rmse, "psnr": psnr, "tol": tol}
        self.__dict__.update(targets | settings_of(fills, **targets, **coding))

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> "Pintuck":
        codec = cls(**config)
        codec._was_stored = True
        return codec

    def encode(self, buf: Any) -> bytes:
        x = np.asarray(buf)
        # Filters hand on a flat array. After Shuffle, it is one of bytes.
        may_be_shuffled = x.ndim == 1 and x.dtype == np.uint8
        if x.ndim == 1:
            warn(
                "a flat chunk may come from a filter, such as Delta or Shuffle, and then the "
                "bound says nothing of the data; "
                + ("it is stored without loss" if may_be_shuffled else "use no filter before it")
            )
        settings = {k: v for k, v in self.get_config().items() if v is not None and k != "id"}
        warn_of_other_units(x, settings, self._was_stored)
        # Zarr takes the decoded memory as it lies, so its order must not change.
        in_order = x.T if x.flags.f_contiguous and not x.flags.c_contiguous else x
        return encode_chunk(in_order, settings, loses_nothing=may_be_shuffled)

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode_chunk(ensure_contiguous_ndarray(buf)).reshape(-1), out)


numcodecs.register_codec(Pintuck)
if importlib.util.find_spec("zarr") and hasattr(importlib.import_module("zarr"), "create_array"):
    from ._zarr import PintuckCodec as PintuckCodec
