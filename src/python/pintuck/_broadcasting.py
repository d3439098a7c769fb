"""Gives two operands one shape, format and type, as NumPy does."""

import itertools
from typing import TYPE_CHECKING

import numpy as np

from . import _core

if TYPE_CHECKING:
    from ._algebra import Decomposition


def broadcast_shape(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    """NumPy's own refuses more entries than an array can have."""
    pairs = list(itertools.zip_longest(a[::-1], b[::-1], fillvalue=1))[::-1]
    if any(m != n and min(m, n) > 1 for m, n in pairs):
        raise ValueError(f"the shapes {a} and {b} differ, and do not broadcast")
    return tuple(map(max, pairs))


def broadcast_to(
    t: "Decomposition", shape: tuple[int, ...], other: "Decomposition"
) -> "Decomposition":
    """Where it repeats, it takes the other's weights."""
    if more := len(shape) - t.ndim:
        t = t._with_modes_in_front(more, other)
    weights = t.weights or [None] * len(shape)
    theirs = ([None] * len(shape) + (other.weights or [None] * other.ndim))[-len(shape) :]
    for k, n in enumerate(shape):
        if t.shape[k] == 1 and (n > 1 or weights[k] is None):
            weights[k] = theirs[k]
        t = t if t.shape[k] == n else t._of(_core.take(t._parts(), k, [0] * n))
    return t.with_weights(weights) if t.weights or other.weights else t


def operands(
    a: "Decomposition", b: "Decomposition", broadcast: bool = True
) -> tuple[_core.Held, _core.Held]:
    dtype = np.result_type(a.dtype, b.dtype)
    leader = b if b.ndim > a.ndim and type(b) is type(a) else a
    if broadcast and (a.shape != b.shape or (1 in a.shape and (a.weights or b.weights))):
        shape = broadcast_shape(a.shape, b.shape)
        a, b = broadcast_to(a, shape, b), broadcast_to(b, shape, a)
        leader = leader if leader.ndim == len(shape) else a
    return leader._like(a)._parts(dtype), leader._like(b)._parts(dtype)
