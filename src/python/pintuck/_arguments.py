"""From Python's arguments to the library's."""

import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core

Ranks = int | Sequence[int]
CODING_OPTIONS = ("effort", "keep", "keep_sum", "block", "reuse")


def largest_size(integers: np.ndarray) -> int:
    valid = np.ma.compressed(integers) if np.ma.is_masked(integers) else np.asarray(integers)
    return max(int(valid.max(initial=0)), -int(valid.min(initial=0)))


def has_more_digits_than_doubles(x: np.ndarray) -> bool:
    return x.itemsize > 8 if x.dtype.kind == "f" or x.itemsize < 8 else largest_size(x) > 2**53


DLPACK_DEVICES = {2: "CUDA", 4: "OpenCL", 7: "Vulkan", 8: "Metal", 10: "ROCm", 14: "oneAPI"}


def on_the_host(x: Any) -> Any:
    """An array of another library comes through DLPack, if NumPy knows no other way."""
    if isinstance(x, np.ndarray) or not hasattr(x, "__dlpack_device__"):
        return x
    kind, number = x.__dlpack_device__()
    if int(kind) in DLPACK_DEVICES:
        raise TypeError(
            f"the array lies on the {DLPACK_DEVICES[int(kind)]} device {number}, and the Python "
            "package works on the host; copy it there first"
        )
    return x if hasattr(x, "__array__") else np.from_dlpack(x)


def as_an_array(x: Any) -> np.ndarray:
    """With its mask, which NumPy's own conversion would drop from all but a masked array."""
    if isinstance(x, np.ndarray):
        return x
    if isinstance(x, list | tuple) and len(x) > 0 and not isinstance(x[0], numbers.Number):
        parts = [as_an_array(part) for part in x]
        return np.ma.stack(parts) if any(map(np.ma.is_masked, parts)) else np.asarray(parts)
    if hasattr(x, "_short_mask"):
        return x.reconstruct(masked=x.mask is not None)
    x = on_the_host(x)
    if hasattr(x, "__dask_graph__"):
        return np.asanyarray(x.compute())
    if (
        not hasattr(x, "__array__")
        and hasattr(x, "shape")
        and hasattr(x, "__getitem__")
        and not isinstance(x, memoryview)
    ):
        return np.asanyarray(x[tuple(slice(0, n) for n in x.shape)])
    return np.asanyarray(x)


def as_reals(x: ArrayLike) -> np.ndarray:
    """The array itself if it holds native float32 or float64. What is masked becomes NaN."""
    given = as_an_array(x)
    if given.dtype.kind not in "fiub":
        raise TypeError(f"pintuck takes real numbers here, not {given.dtype}")
    if has_more_digits_than_doubles(given):
        warnings.warn(
            f"doubles cannot hold every digit of these {given.dtype.name} values; they are "
            "rounded first, and the error counts from the rounded ones",
            stacklevel=3,
        )
    narrow = given.dtype.kind == "f" and given.itemsize <= 4
    array = np.require(np.asarray(given), np.float32 if narrow else np.float64, "A")
    return np.where(np.ma.getmask(given), np.nan, array) if np.ma.is_masked(given) else array


def real(name: str, value: Any) -> float:
    try:
        if not isinstance(value, complex | np.complexfloating):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise TypeError(f"{name} must be a real number, not {value!r}")


def whole(name: str, value: Any, least: int = 0, most: int = 2**63 - 1) -> int:
    if not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not least <= int(value) <= most:
        raise ValueError(f"{name} must lie from {least} to {most}, got {value}")
    return int(value)


def listed(values: Any) -> list[Any]:
    return list(values) if np.ndim(values) > 0 else [np.asarray(values).item()]


def target_of(tol: float | None, ranks: Any, max_ranks: Any = None) -> _core.Target:
    if (tol is None) == (ranks is None):
        raise ValueError("give exactly one target, such as tol= or ranks=")
    if max_ranks is not None and tol is None:
        raise ValueError("max_ranks= needs tol=")
    given = ranks if tol is None else max_ranks
    return _core.Target(
        None if tol is None else real("tol", tol),
        [] if given is None else [whole("every rank", rank, 1) for rank in listed(given)],
    )


def coding_of(needs_a_target: bool = True, /, **keywords: Any) -> dict[str, Any]:
    """The keywords that were given, in types that JSON takes."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if unknown := sorted(set(given) - {*_core.TARGETS, *CODING_OPTIONS}):
        known = ", ".join([*_core.TARGETS, *CODING_OPTIONS])
        raise TypeError(f"{unknown[0]}= is no target or option; there are {known}")
    coding: dict[str, Any] = {k: real(k, given[k]) for k in _core.TARGETS if k in given}
    if len(coding) not in (1, int(needs_a_target)) and set(coding) != {"rel_error", "max_error"}:
        raise ValueError(f"give exactly one target, such as {'= or '.join(_core.TARGETS)}=")
    if "effort" in given:
        coding["effort"] = str(given["effort"])
    if "keep" in given:
        coding["keep"] = [real("a value to keep", value) for value in listed(given["keep"])]
    if given.get("keep_sum"):
        coding["keep_sum"] = True
    if "block" in given:
        coding["block"] = [whole("an extent of a block", n, 1) for n in listed(given["block"])]
    if "reuse" in given:
        coding["reuse"] = bool(given["reuse"])
    return coding


def coding_text(needs_a_target: bool = True, /, **keywords: Any) -> str:
    coding = coding_of(needs_a_target, **keywords)
    return " ".join(f"{name}={one}" for name, value in coding.items() for one in listed(value))
