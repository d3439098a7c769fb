"""One decomposition of steps that arrive one by one."""

import os
import warnings

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Ranks, as_reals, real, target_of
from ._formats import Tucker, made_of


class IncrementalTucker:
    """A Tucker decomposition of all steps so far, with time as its first mode.

    With `per_step`, the tolerance holds for every step against its own norm. `max_ranks` caps the
    state, and counts time first. The first step fixes the shape, and the dtype of the results.
    """

    def __init__(
        self, *, tol: float, per_step: bool = False, max_ranks: Ranks | None = None
    ) -> None:
        self._target, self._per_step = target_of(tol, None, max_ranks), bool(per_step)
        self._history: _core.History | None = None
        # A tolerance that no step could have is refused at once.
        _core.History(np.zeros(1), target_of(tol, None), False)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "IncrementalTucker":
        """Carries on from a saved state, with its tolerance and options."""
        resumed = cls.__new__(cls)
        resumed._history = _core.History(os.fspath(path))
        return resumed

    def _started(self) -> _core.History:
        if self._history is None:
            raise ValueError("the history has no steps yet")
        return self._history

    def append(self, step: ArrayLike, time: float | None = None) -> None:
        """A step that is refused leaves the history as it was."""
        x = as_reals(step)
        history = self._history or _core.History(x, self._target, self._per_step)
        history.append(x, None if time is None else real("the time", time))
        self._history = history

    def result(self) -> Tucker:
        """Its `relative_error` is a proven bound. It warns if that exceeds the tolerance."""
        t = made_of(self._started().result())
        if not t.tolerance_met:
            warnings.warn(
                f"the tolerance is not assured; the error is at most {t.relative_error:.3g}",
                stacklevel=2,
            )
        return t

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """The state, for a restart. It replaces an earlier state, but no other file."""
        self._started().save(os.fspath(path), bool(overwrite))

    @property
    def steps(self) -> int:
        return self._history.steps() if self._history else 0

    @property
    def times(self) -> list[float | None]:
        """What `append` was given."""
        return self._history.times() if self._history else []

    @property
    def peak_numbers(self) -> int:
        """The most numbers that the state has had. They are doubles."""
        return self._history.peak_numbers() if self._history else 0

    def __repr__(self) -> str:
        return f"<pintuck.IncrementalTucker of {self.steps} steps>"
