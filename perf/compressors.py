"""Other lossy compressors, each as a function from a field and one setting to a round trip."""

import ctypes
import re
import statistics
import subprocess
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

MODULES = ["h5py", "hdf5plugin", "pysz", "zfpy"]
"""Each is imported where it is used, since a machine may lack it."""


@dataclass
class Trip:
    size: int
    rmse: float
    largest: float
    encode_seconds: float
    decode_seconds: float


Compressor = Callable[[np.ndarray, float], Trip]


def trip(
    x: np.ndarray,
    encode: Callable[[], Any],
    decode: Callable[[Any], np.ndarray],
    size: Callable[[Any], int] = len,
) -> Trip:
    start = time.perf_counter()
    stream = encode()
    middle = time.perf_counter()
    y = decode(stream)
    end = time.perf_counter()
    error = np.abs(y.reshape(x.shape) - x)
    rmse = float(np.sqrt(np.square(error).mean(dtype="f8")))
    return Trip(size(stream), rmse, float(error.max()), middle - start, end - middle)


def at_most(order: int, x: np.ndarray) -> np.ndarray:
    """With the leading modes merged."""
    return x.reshape(-1, *x.shape[1 - order :]) if x.ndim > order else x


def psnr(x: np.ndarray, rmse: float) -> float:
    return float(20 * np.log10(np.ptp(x) / rmse))


def sperr_filter(x: np.ndarray, **mode: Any) -> Trip:
    """Without `swap` the filter takes the first index for the fastest, and does far worse."""
    import h5py
    import hdf5plugin

    x = at_most(3, x)
    with h5py.File("sperr", "w", driver="core", backing_store=False, rdcc_nbytes=0) as file:
        return trip(
            x,
            lambda: file.create_dataset(
                "x", data=x, chunks=x.shape, **hdf5plugin.Sperr(swap=True, **mode)
            ),
            lambda dataset: dataset[:],
            lambda dataset: dataset.id.get_storage_size(),
        )


def sperr(x: np.ndarray, rmse: float) -> Trip:
    return sperr_filter(x, peak_signal_to_noise_ratio=psnr(x, rmse))


def sperr_pointwise(x: np.ndarray, bound: float) -> Trip:
    return sperr_filter(x, absolute=bound)


def threaded_sperr(library: Path, threads: int) -> Compressor:
    """Through the C interface of an OpenMP build, with at least a chunk for each thread."""
    c = ctypes.CDLL(str(library))
    size = ctypes.c_size_t
    by_psnr = 2

    def compress(x: np.ndarray, rmse: float) -> Trip:
        x = at_most(3, x)
        quality = ctypes.c_double(psnr(x, rmse))
        extents = [*x.shape[::-1], 256, 256, min(256, -(-len(x) // threads))]
        stream, length, values = ctypes.c_void_p(), size(), ctypes.POINTER(ctypes.c_float)()

        def encode() -> None:
            data = ctypes.c_void_p(x.ctypes.data)
            outputs = ctypes.byref(stream), ctypes.byref(length)
            c.sperr_comp_3d(data, 1, *map(size, extents), by_psnr, quality, size(threads), *outputs)

        def decode(_: None) -> np.ndarray:
            shape = [ctypes.byref(size()) for _ in range(3)]
            c.sperr_decomp_3d(stream, length, 1, size(threads), *shape, ctypes.byref(values))
            return np.ctypeslib.as_array(values, x.shape)

        result = trip(x, encode, decode, lambda _: length.value)
        for pointer in (stream, values):
            ctypes.CDLL(None).free(pointer)
        return result

    return compress


def sz3(x: np.ndarray, bound: float) -> Trip:
    import pysz

    x = at_most(4, x)
    config = pysz.szConfig()
    config.errorBoundMode = pysz.szErrorBoundMode.ABS
    config.absErrorBound = bound
    return trip(
        x,
        lambda: pysz.sz.compress(x, config)[0],
        lambda stream: pysz.sz.decompress(stream, np.float32, x.shape)[0],
    )


def zfp(x: np.ndarray, bound: float) -> Trip:
    import zfpy

    x = at_most(3, x)
    return trip(x, lambda: zfpy.compress_numpy(x, tolerance=bound), zfpy.decompress_numpy)


def pfpl(folder: Path, scratch: Path) -> Compressor:
    """Its two serial programs time their own calls, without the files."""
    raw, coded = scratch / "pfpl.raw", scratch / "pfpl.coded"

    def seconds(program: str, *words: Any) -> float:
        printed = subprocess.check_output([folder / program, *words], text=True)
        return statistics.median(map(float, re.findall(r"ecltime, +(\S+)", printed)))

    def compress(x: np.ndarray, bound: float) -> Trip:
        x.tofile(raw)
        encoding = seconds("abs_compress_ser", raw, coded, repr(bound))
        decoding = seconds("abs_decompress_ser", coded, raw)
        found = trip(x, coded.read_bytes, lambda _: np.fromfile(raw, "f4"))
        return Trip(found.size, found.rmse, found.largest, encoding, decoding)

    return compress


def tthresh_size(x: np.ndarray, rmse: float) -> int:
    """Its error is taken on trust, since this build's decoder fails on some shapes."""
    from numcodecs_wasm_tthresh import Tthresh

    first_index_fastest = x.reshape(x.shape[::-1])
    return Tthresh(eb_mode="rmse", eb_rmse=rmse).encode(first_index_fastest).size


def at_rmse(
    compress: Compressor, x: np.ndarray, rmse: float, first: float, tries: int
) -> tuple[float, Trip]:
    """The best setting tried that meets the RMSE. The search starts at `first` times the RMSE."""
    setting = first * rmse
    tried: dict[float, Trip] = {}
    while True:
        last = tried[setting] = compress(x, setting)
        good = [s for s in tried if tried[s].rmse <= rmse]
        bad = [s for s in tried if s not in good]
        if good and (len(tried) >= tries or 0.985 * rmse <= last.rmse <= rmse):
            return min(((s, tried[s]) for s in good), key=lambda pair: pair[1].size)
        if good and bad:
            low, high = max(good), min(bad)
            share = np.log(0.993 * rmse / tried[low].rmse) / np.log(
                tried[high].rmse / tried[low].rmse
            )
            setting = float(low * (high / low) ** np.clip(share, 0.1, 0.9))
        else:
            setting *= (0.993 * rmse / last.rmse) ** 1.2
