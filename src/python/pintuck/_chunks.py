"""The chunks of both Zarr codecs. docs/formats/chunks.md specifies them."""

import warnings
from typing import Any

import numpy as np

from . import _core
from ._arguments import coding_of, coding_text
from ._coded import decode, fills_of

SIGNATURE = b"\x89PTC"


def check_type(dtype: np.dtype) -> None:
    if dtype.kind not in "fiu" or dtype.itemsize > 8 or dtype.str[1:] == "f2":
        raise TypeError(f"the pintuck codec takes float32, float64 and integers, not {dtype}")


def settings_of(fills: Any, **coding: Any) -> dict[str, Any]:
    """Checked, and in types that JSON takes."""
    # Each chunk is coded alone, and earlier versions could not read an array that names it.
    coding.pop("reuse", None)
    _core.chunk_parameters(coding_text(**coding), [], [], "<f8", False)
    return coding_of(**coding) | ({"fills": fills_of(fills)} if fills_of(fills) else {})


def likely_fills(x: np.ndarray) -> list[float]:
    """Zarr does not always tell a codec the fill, but a fill is a round number that stands out."""
    if x.dtype.kind != "f":
        limits = np.iinfo(x.dtype)
        usual = {0, -1, limits.min, limits.min + 1, limits.max - 1, limits.max}
        found = {int(x.min()), int(x.max())} & usual
        for nines in (-9999, -999):
            times = np.count_nonzero(x == nines) if nines >= limits.min else 0
            if times > 0 and times > np.count_nonzero((x >= nines - 2) & (x <= nines + 2)) / 2:
                found.add(nines)
        return [float(value) for value in sorted(found)]
    with np.errstate(invalid="ignore"):
        is_whole = (x == np.rint(x)) & (np.abs(x) < 2**22)
    values, counts = np.unique(x[is_whole], return_counts=True)
    stands_out = len(counts) == 1 or (len(counts) > 1 and counts.max() >= 4 * np.sort(counts)[-2])
    return [float(values[counts.argmax()])] if stands_out else []


def warn(message: str) -> None:
    """Zarr calls a codec on threads of its own, so no line of the user's can be named."""
    warnings.warn(f"pintuck: {message}", stacklevel=1)


def warn_of_other_units(x: np.ndarray, settings: dict[str, Any], was_stored: bool) -> None:
    bound = settings.get("max_error", settings.get("rmse", 0))
    if x.dtype.kind != "f" and "max_error" in settings and bound % 1 != 0:
        warn(
            f"the bound {bound} counts in the stored integers; if they are packed, divide it by "
            "their scale_factor"
        )
    if was_stored and x.dtype.kind == "f":
        valid = x[np.isfinite(x)]
        if valid.size > 0 and 0 < float(valid.max()) - float(valid.min()) <= 2 * bound:
            warn(
                f"a chunk varies by less than the bound {bound} of a stored array's codec, and "
                "loses all its structure; if the units have changed, give a new codec"
            )


def encode_chunk(
    x: np.ndarray, settings: dict[str, Any], fill: Any = None, loses_nothing: bool = False
) -> bytes:
    check_type(x.dtype)
    coding = {name: value for name, value in settings.items() if name != "fills"}
    fills = [*settings.get("fills", []), *fills_of(fill), *likely_fills(x)]
    x = np.ascontiguousarray(x)
    words = _core.chunk_parameters(
        coding_text(**coding), list(dict.fromkeys(fills)), x.shape, x.dtype.str, loses_nothing
    )
    head = SIGNATURE + np.array([len(words), *words], "<u4").tobytes()
    return head + _core.encode_chunk(x.reshape(-1).view("u1"), words)


def decode_chunk(chunk: Any) -> np.ndarray:
    octets = np.frombuffer(chunk, "u1")
    if octets[:4].tobytes() != SIGNATURE:
        # The first release stored a plain stream.
        return decode(octets)
    end = 8 + 4 * int.from_bytes(octets[4:8].tobytes(), "little")
    if end > octets.size:
        raise _core.Error("the chunk is cut short or damaged")
    words = np.frombuffer(octets[8:end].tobytes(), "<u4").tolist()
    values = np.empty(*_core.chunk_shape_and_type(words))
    _core.decode_chunk(octets[end:], words, values.reshape(-1).view("u1"))
    return values
