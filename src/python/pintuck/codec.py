"""pintuck as a codec for Zarr: `Pintuck` for format 2, and `PintuckCodec` for format 3."""

import importlib.util
from collections.abc import Sequence
from typing import Any

import numcodecs
import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_contiguous_ndarray, ndarray_copy

from ._chunks import decode_chunk, encode_chunk, settings_of


class Pintuck(Codec):
    """Takes a target and options as `encode` does. The target holds for each chunk.

    Format 2 does not tell a codec the array's fill value, so `fills` names any that does not lie
    far from the data.
    """

    codec_id = "pintuck"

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

    def encode(self, buf: Any) -> bytes:
        x = np.asarray(buf)
        # Zarr takes the decoded memory as it lies, so its order must not change.
        return encode_chunk(
            x.T if x.flags.f_contiguous and not x.flags.c_contiguous else x, self.__dict__
        )

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode_chunk(ensure_contiguous_ndarray(buf)), out)


numcodecs.register_codec(Pintuck)
if importlib.util.find_spec("zarr") and hasattr(importlib.import_module("zarr"), "create_array"):
    from ._zarr import PintuckCodec as PintuckCodec
