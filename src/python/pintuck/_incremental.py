"""One decomposition of steps that arrive one by one."""

import os
import tempfile
import threading
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import as_an_array, as_reals, listed, real, target_of
from ._decompose import Scaling, set_preparation
from ._domain import weight_lists
from ._formats import Tucker, made_of

BEGINNING = threading.Lock()
NO_CAP = 2**62


class IncrementalTucker:
    """A Tucker decomposition of all steps so far, with time as its first mode.

    With `per_step`, the tolerance holds for every step against its own norm. `max_ranks` caps the
    state, and counts time first. The first step fixes the shape, and the dtype of the results.

    `weights`, `missing`, `scaling` and `scale_mode` are as for `tucker` on one step. The first step
    fixes the mask, and a scaling that is given by name.
    """

    # Not known of a history that was loaded.
    _missing: bool | None = None

    def __init__(
        self,
        *,
        tol: float,
        per_step: bool = False,
        max_ranks: int | Sequence[int | None] | None = None,
        weights: Sequence[ArrayLike | None] | None = None,
        missing: bool = False,
        scaling: Scaling = None,
        scale_mode: int = 0,
    ) -> None:
        if not isinstance(missing, bool | np.bool_ | None):
            raise TypeError("a history takes missing=True, with NaN or a mask for missing entries")
        self._preparation = [w or None for w in weight_lists(weights)], scaling, scale_mode
        self._missing = bool(missing)
        caps = (
            None if max_ranks is None else [NO_CAP if n is None else n for n in listed(max_ranks)]
        )
        self._request = real("tol", tol), caps, bool(per_step)
        self._history: _core.History | None = None
        # What no step could have is refused at once.
        step = np.zeros([1] * max(len(caps or []) - 1, 1))
        _core.History(step, target_of(tol, None, caps), _core.Options())

    def _begun_with(self, step: np.ndarray) -> _core.History:
        options = _core.Options()
        tol, caps, options.per_step = self._request
        options.missing = bool(self._missing)
        set_preparation(options, step.ndim, *self._preparation)
        return _core.History(step, target_of(tol, None, caps), options)

    def __getstate__(self) -> dict[str, Any]:
        if self._history is None:
            return vars(self)
        with tempfile.TemporaryDirectory() as folder:
            self.save(Path(folder, "state"))
            return {"file": Path(folder, "state").read_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "file" not in state:
            return vars(self).update(state)
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "state").write_bytes(state["file"])
            self._history = _core.History(os.path.join(folder, "state"))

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
        step = as_an_array(step)
        if np.ma.is_masked(step) and self._missing is False:
            raise ValueError("the step has masked entries, so the history needs missing=True")
        x, when = as_reals(step), None if time is None else real("the time", time)
        if self._history is None:
            with BEGINNING:
                if self._history is None:
                    history = self._begun_with(x)
                    history.append(x, when)
                    self._history = history
                    return
        self._started().append(x, when)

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
