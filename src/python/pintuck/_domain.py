"""Weights and masks, between NumPy's arrays and the library's Domain."""

from typing import Any

import numpy as np

from . import _core
from ._arguments import as_reals

Lists = list[list[float]]


def weight_lists(weights: Any) -> Lists:
    """One list of numbers, or None, for each mode."""
    if weights is None:
        return []
    if not np.iterable(weights) or isinstance(weights, dict | str):
        raise TypeError("the weights are a sequence, with a list of numbers or None for each mode")
    given = [None if w is None else as_reals(w) for w in weights]
    if not all(w is None or (w.ndim == 1 and w.size > 0) for w in given):
        raise ValueError("the weights are one list of numbers, or None, for each mode")
    return [[] if w is None else w.tolist() for w in given]


def state_of(domain: _core.Domain) -> tuple[Any, ...]:
    """What pickle can take."""
    mask = domain.mask()
    bits = None if mask is None else (mask.shape, np.packbits(mask))
    return domain.weights, domain.roots, bits


def domain_from(weights: Lists, roots: Lists, bits: Any) -> _core.Domain:
    if bits is None:
        return _core.Domain(weights, roots, None)
    shape, packed = bits
    mask = np.unpackbits(packed, count=np.prod(shape)).reshape(shape)
    return _core.Domain(weights, roots, mask.astype(bool))


def with_modes_in_front(domain: _core.Domain | None, more: int) -> _core.Domain | None:
    if domain is None:
        return None
    none: Lists = [[]] * more if domain.weights else []
    mask = domain.mask()
    longer = None if mask is None else mask.reshape((1,) * more + mask.shape)
    return _core.Domain(none + domain.weights, none + domain.roots, longer)
