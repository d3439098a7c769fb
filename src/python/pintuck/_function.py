"""Tensors that are given as a function of their indices."""

import math
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ._arguments import as_reals, listed, whole

AN_HOUR = 3600


class Function:
    """Checks what the user's function returns."""

    def __init__(self, f: Callable[[np.ndarray], Any], shape: Any) -> None:
        if shape is None:
            raise TypeError("a function needs shape=")
        self._f = f
        self.shape = tuple(whole("every extent", n, 1) for n in listed(shape))

    def __call__(self, indices: np.ndarray) -> np.ndarray:
        values = as_reals(self._f(indices))
        if values.shape not in ((len(indices),), (len(indices), 1)):
            raise ValueError(
                f"the function must return one value for each of the {len(indices)} rows of "
                f"indices, but gave the shape {values.shape}"
            )
        return np.ascontiguousarray(values.ravel(), np.float64)

    def warn_if_a_pass_takes_long(self) -> None:
        """Batches grow until their time tells more of the entries than of the call."""
        entries, random = math.prod(self.shape), np.random.default_rng(0)
        for points in (1, 16, 256, 4096):
            indices = random.integers(0, self.shape, (points, len(self.shape)))
            start = time.perf_counter()
            try:
                self(indices)
            except Exception:
                return  # The decomposition will meet it too, and name the index.
            seconds = time.perf_counter() - start
            a_pass = seconds / points * float(min(entries, 10**300))
            if a_pass < AN_HOUR or (seconds > 1 and points > 1):
                break
        if a_pass >= AN_HOUR:
            warnings.warn(
                f"one pass over this function would take about {a_pass / AN_HOUR:.2g} hours; "
                'method="cross" needs no pass',
                stacklevel=4,
            )


def name_the_index(error: BaseException, where: str) -> None:
    """The user's own exception goes on, with this in its message if it has a plain one."""
    if type(error).__str__ is BaseException.__str__ and all(isinstance(a, str) for a in error.args):
        error.args = (f"{' '.join(error.args)} ({where})".strip(),)
    else:
        error.__notes__ = [*getattr(error, "__notes__", []), where]  # type: ignore[attr-defined,unused-ignore]
