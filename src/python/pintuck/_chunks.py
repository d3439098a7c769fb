"""The chunks of both Zarr codecs. docs/zarr.md specifies them."""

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
    _core.chunk_parameters(coding_text(**coding), [], [], "<f8")
    return coding_of(**coding) | ({"fills": fills_of(fills)} if fills_of(fills) else {})


def encode_chunk(x: np.ndarray, settings: dict[str, Any], fill: Any = None) -> bytes:
    check_type(x.dtype)
    coding = {name: value for name, value in settings.items() if name != "fills"}
    fills = np.array([*settings.get("fills", []), *fills_of(fill)])
    stored = fills.astype(x.dtype if x.dtype.kind == "f" else float).tolist()
    x = np.ascontiguousarray(x)
    words = _core.chunk_parameters(coding_text(**coding), stored, x.shape, x.dtype.str)
    head = SIGNATURE + np.array([len(words), *words], "<u4").tobytes()
    return head + _core.encode_chunk(x.reshape(-1).view("u1"), words)


def decode_chunk(chunk: Any) -> np.ndarray:
    """Its values, in one mode."""
    octets = np.frombuffer(chunk, "u1")
    if octets[:4].tobytes() != SIGNATURE:
        # The first release stored a plain stream.
        return decode(octets).reshape(-1)
    end = 8 + 4 * int.from_bytes(octets[4:8].tobytes(), "little")
    if end > octets.size:
        raise _core.Error("the chunk is cut short or damaged")
    words = np.frombuffer(octets[8:end].tobytes(), "<u4").tolist()
    values = np.empty(*_core.chunk_size_and_type(words))
    _core.decode_chunk(octets[end:], words, values.view("u1"))
    return values
