"""Indexing a decomposition as NumPy indexes an array."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._archive import ranges_of


def inside(index: ArrayLike, mode: int, n: int) -> np.ndarray:
    """Whole numbers, of which the negative ones count from the end."""
    given = np.asarray(index)
    if given.size == 0:
        return given.astype(np.int64)
    if given.dtype.kind not in "iu":
        raise IndexError(f"an index array must hold integers, not {given.dtype}")
    for i in (int(given.min()), int(given.max())):
        if not -n <= i < n:
            raise IndexError(f"the index {i} lies outside mode {mode}, of length {n}")
    wide = given.astype(np.int64)
    return np.where(wide < 0, wide + n, wide)


def entries_at(t: Any, indices: list[np.ndarray]) -> np.ndarray:
    points = np.stack(np.broadcast_arrays(*indices), -1)
    out = np.empty(points.shape[:-1], t.dtype)
    if out.size > 0:
        _core.entries(t._parts(), np.ascontiguousarray(points.reshape(-1, t.ndim)), out.reshape(-1))
    return out


def entries_of(t: Any, indices: ArrayLike) -> np.ndarray:
    points = np.asarray(indices)
    if points.shape[-1:] != (t.ndim,):
        raise ValueError(f"each point needs {t.ndim} indices, got the shape {points.shape}")
    return entries_at(t, [inside(points[..., k], k, n) for k, n in enumerate(t.shape)])


def sliced(t: Any, index: Any) -> Any:
    chosen = ranges_of(index, t.shape)
    lengths = [len(r) for r in chosen if isinstance(r, range)]
    if 0 in lengths:
        return np.empty(lengths, t.dtype)
    if not lengths:
        out = np.empty(1, t.dtype)
        _core.entries(t._parts(), np.array([chosen], np.int64), out)
        return out[0]
    strides = [(r.start, len(r), r.step) if isinstance(r, range) else (r, 1, 1) for r in chosen]
    modes = [k for k, r in enumerate(chosen) if not isinstance(r, range)]
    return t._dropping(modes, lambda parts, dropped: _core.slice(parts, strides, dropped))


def one_for_each_mode(parts: list[Any], shape: tuple[int, ...]) -> list[Any]:
    """Slices, and arrays of indices. A mask becomes the indices of its true entries."""
    parts = [p if p is ... or isinstance(p, slice) else np.asarray(p) for p in parts]
    masks = [p for p in parts if isinstance(p, np.ndarray) and p.dtype == bool]
    dots = sum(p is ... for p in parts)
    spare = len(shape) - (len(parts) - dots + sum(mask.ndim - 1 for mask in masks))
    if spare < 0 or dots > 1:
        raise IndexError(f"too many indices for {len(shape)} modes")
    each: list[Any] = []
    for part in parts if dots else [*parts, ...]:
        k = len(each)
        if part is ... or isinstance(part, slice):
            each += [slice(None)] * spare if part is ... else [part]
        elif part.dtype != bool:
            each.append(inside(part, k, shape[k]))
        elif part.ndim > 0 and part.shape == shape[k : k + part.ndim]:
            each += part.nonzero()
        else:
            raise IndexError(f"a mask of shape {part.shape} does not fit {shape} from mode {k}")
    return each


def part_of(t: Any, index: Any) -> Any:
    parts = list(index) if isinstance(index, tuple) else [index]
    if any(p is None or isinstance(p, bool | np.bool_) for p in parts):
        raise IndexError("None, True and False would add a mode, which an index cannot do here")
    if all(p is ... or isinstance(p, slice | int) or np.ndim(p) == 0 for p in parts):
        return sliced(t, index)
    each = one_for_each_mode(parts, t.shape)
    arrays = [k for k, part in enumerate(each) if isinstance(part, np.ndarray)]
    try:
        spread = np.broadcast_shapes(*(each[k].shape for k in arrays))
    except ValueError:
        raise IndexError("the shapes of the index arrays do not broadcast") from None
    if len(arrays) == t.ndim:
        return entries_at(t, each)
    # NumPy puts the axes of index arrays first if anything stands between them, even an empty ...
    places = [i for i, p in enumerate(parts) if p is not ... and not isinstance(p, slice)]
    are_apart = places[-1] - places[0] >= len(places)
    sliced_lengths = [
        len(range(n)[p]) for n, p in zip(t.shape, each, strict=True) if isinstance(p, slice)
    ]
    if 0 in spread or 0 in sliced_lengths:
        at = 0 if are_apart else arrays[0]
        return np.empty([*sliced_lengths[:at], *spread, *sliced_lengths[at:]], t.dtype)
    lists = [k for k in arrays if each[k].ndim > 0]
    if len(lists) == len(spread) == 1 and not are_apart:
        (k,) = lists
        taken = t._of(_core.take(t._parts(), k, each[k].tolist()))
        return sliced(taken, (*each[:k], slice(None), *each[k + 1 :]))
    # Only the slices that are named are expanded.
    t = sliced(t, tuple(slice(None) if k in arrays else part for k, part in enumerate(each)))
    within: list[Any] = [slice(None)] * t.ndim
    for k in arrays:
        named, inverse = np.unique(each[k], return_inverse=True)
        t, within[k] = (
            t._of(_core.take(t._parts(), k, named.tolist())),
            inverse.reshape(each[k].shape),
        )
    dense = t.reconstruct()[tuple(within)]
    if are_apart and arrays[-1] - arrays[0] < len(arrays):
        return np.moveaxis(dense, range(arrays[0], arrays[0] + len(spread)), range(len(spread)))
    return dense
