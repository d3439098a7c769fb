"""Sums, means and variances along the modes of a decomposition."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _core
from ._arguments import as_reals

if TYPE_CHECKING:
    from ._algebra import Axes, Decomposition


def reduced(
    t: "Decomposition",
    how: str,
    axis: "Axes",
    weights: Any,
    keepdims: bool,
    dtype: Any = None,
    out: Any = None,
    masked: bool = True,
) -> Any:
    if out is not None:
        raise TypeError("a decomposition takes no out=")
    if not masked:
        return reduced(t._counted(masked), how, axis, weights, keepdims, dtype)
    if dtype is not None and np.dtype(dtype) != t.dtype:
        converted = t._of(t._parts(np.dtype(dtype)))
        return reduced(converted, how, axis, weights, keepdims)
    modes = t._modes(axis)
    if weights is not None and len(modes) == 1 and np.ndim(weights) == 1:
        weights = [weights]
    if weights is not None and not all(w is None or np.ndim(w) == 1 for w in weights):
        raise ValueError("the weights are one list of numbers, or None, for each axis")
    lists: list[list[float]] = [
        [] if w is None else as_reals(w).tolist() for w in ([] if weights is None else weights)
    ]
    return t._dropping(
        [] if keepdims else modes,
        lambda parts, dropped: _core.reduce(parts, how, modes, lists, dropped),
    )


def factor_for_ddof(
    t: "Decomposition", axis: "Axes", weights: Any, ddof: float, masked: bool
) -> float:
    modes, own = t._modes(axis), t.weights
    n, mask = math.prod(t.shape[k] for k in modes), t._short_mask()
    if mask is not None and masked:
        counts = np.unique((~mask).sum(tuple(modes)))
        if np.count_nonzero(counts) > 1:
            raise ValueError("ddof= needs the same number of valid entries everywhere")
        n = n * int(counts[-1]) // math.prod(mask.shape[k] for k in modes)
    if weights is not None or (own and any(own[k] is not None for k in modes)) or not ddof < n:
        raise ValueError(f"ddof= takes no weights, and must be below the {n} entries")
    return n / (n - ddof)


def root_of(variance: Any) -> Any:
    """Of a decomposition or a number, with its holes masked."""
    if variance is np.ma.masked:
        return variance
    root = np.sqrt(np.maximum(np.asarray(variance), 0))
    return root if getattr(variance, "mask", None) is None else variance._with_its_mask(root)
