"""pintuck as a numcodecs codec, for Zarr."""

from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ndarray_copy

from ._arguments import target_of
from ._coded import decode, encode


class Pintuck(Codec):
    """The target holds for each chunk. Chunks must be float32 or float64."""

    codec_id = "pintuck"

    def __init__(
        self,
        max_error: float | None = None,
        rmse: float | None = None,
        psnr: float | None = None,
        tol: float | None = None,
    ) -> None:
        target_of(max_error=max_error, rmse=rmse, psnr=psnr, tol=tol)
        self.max_error, self.rmse, self.psnr, self.tol = max_error, rmse, psnr, tol

    def encode(self, buf: Any) -> bytes:
        x = np.asarray(buf)
        # Zarr takes the decoded memory as it lies, so its type and order must not change.
        if x.dtype not in (np.dtype("=f4"), np.dtype("=f8")):
            raise TypeError(f"the pintuck codec takes native float32 or float64, not {x.dtype}")
        in_order = np.atleast_1d(x.T if x.flags.f_contiguous and not x.flags.c_contiguous else x)
        return encode(
            in_order, max_error=self.max_error, rmse=self.rmse, psnr=self.psnr, tol=self.tol
        )

    def decode(self, buf: Any, out: Any = None) -> Any:
        return ndarray_copy(decode(buf).reshape(-1), out)
