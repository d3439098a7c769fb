"""What the two formats have in common: everything that computes with one."""

import numbers
import os
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._archive import ranges_of
from ._arguments import Ranks, as_reals, listed, real, target_of, whole

Parts = tuple[str, list[np.ndarray], _core.Report]
Axes = int | Sequence[int] | None
Same = TypeVar("Same", bound="Decomposition")


def rounding_of(tol: float | None, ranks: Ranks | None) -> _core.Target | None:
    return None if tol is None and ranks is None else target_of(tol, ranks)


class Decomposition:
    """After arithmetic, `relative_error` is what rounding to a target has lost of the exact result,
    and `error_from_original` bounds the error against the same arithmetic on the original data."""

    # NumPy then leaves `2 * t` to this class, and does not expand t.
    __array_priority__ = 100
    relative_error: float
    error_is_bound: bool
    _report: dict[str, Any]
    _fewest_modes: int

    @property
    def shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _arrays(self) -> tuple[str, list[np.ndarray]]:
        """As the library takes them: the tree, which is empty for Tucker, and the arrays."""
        raise NotImplementedError

    @staticmethod
    def _of(parts: Parts) -> Any:
        raise NotImplementedError

    def _constant(self: Same, value: float) -> Same:
        raise NotImplementedError

    def _like(self: Same, other: "Decomposition") -> Same:
        """The other in this one's format."""
        raise NotImplementedError

    def to_tucker(self) -> Any:
        raise NotImplementedError

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(*self._arrays()[1])

    @property
    def error_from_original(self) -> float:
        return self._report.get("error_from_original", self.relative_error)

    @property
    def tolerance_met(self) -> bool:
        """False only for the result of a history that could not keep to its tolerance."""
        return self._report.get("tolerance_met", True)

    def _parts(self, dtype: np.dtype | None = None) -> Parts:
        tree, arrays = self._arrays()
        dtype = np.result_type(*arrays) if dtype is None else dtype
        report = _core.Report()
        report.relative_error = self.relative_error
        report.error_record = self._report.get("error_record", [])
        return tree, [np.asarray(array, dtype) for array in arrays], report

    def _both(self, other: Any) -> tuple[Parts, Parts]:
        if isinstance(other, numbers.Real):
            other = self._constant(float(other))
        if not isinstance(other, Decomposition):
            raise TypeError(
                f"the other operand must be a decomposition, not {type(other).__name__}"
            )
        dtype = np.result_type(self.dtype, other.dtype)
        return self._parts(dtype), self._like(other)._parts(dtype)

    def _modes(self, axis: Axes) -> list[int]:
        axes = range(self.ndim) if axis is None else listed(axis)
        return [whole("an axis", k, -self.ndim, self.ndim - 1) % self.ndim for k in axes]

    def reconstruct(self) -> np.ndarray:
        """The whole tensor."""
        out = np.empty(self.shape, self.dtype)
        _core.reconstruct(self._parts(), out)
        return out

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a decomposition must be expanded, which makes a copy")
        return np.asarray(self.reconstruct(), dtype)

    def norm(self) -> float:
        """The Frobenius norm."""
        return _core.norm(self._parts())

    def inner(self, other: "Decomposition") -> float:
        return _core.inner(*self._both(other))

    def add(
        self: Same,
        other: Any,
        weight: float = 1,
        *,
        tol: float | None = None,
        ranks: Ranks | None = None,
    ) -> Same:
        """self + weight * other, exactly or rounded to a target."""
        rounding = rounding_of(tol, ranks)
        return self._of(_core.add(*self._both(other), real("the weight", weight), rounding))

    def multiply(
        self: Same, other: Any, *, tol: float | None = None, ranks: Ranks | None = None
    ) -> Same:
        """By a number, or entry by entry. Without a target, the ranks multiply."""
        if isinstance(other, numbers.Real):
            return self._of(_core.scale(self._parts(), float(other), rounding_of(tol, ranks)))
        return self._of(_core.multiply(*self._both(other), rounding_of(tol, ranks)))

    def __add__(self: Same, other: Any) -> Same:
        return self.add(other)

    def __sub__(self: Same, other: Any) -> Same:
        return self.add(other, -1)

    def __rsub__(self: Same, other: Any) -> Same:
        return (-self).add(other)

    def __mul__(self: Same, other: Any) -> Same:
        return self.multiply(other)

    def __truediv__(self: Same, divisor: float) -> Same:
        if not isinstance(divisor, numbers.Real):
            raise TypeError("a decomposition can only be divided by a number")
        return self.multiply(1 / float(divisor))

    def __neg__(self: Same) -> Same:
        return self.multiply(-1)

    __radd__, __rmul__ = __add__, __mul__

    def _dropping(self, modes: list[int], compute: Any) -> Any:
        """compute(parts, modes to drop), as a number if no mode is left."""
        left = self.ndim - len(set(modes))
        if left >= self._fewest_modes:
            return self._of(compute(self._parts(), modes))
        ones = self._of(compute(self._parts(), []))
        if left == 0:
            return ones.reconstruct().reshape(-1)[0]
        return ones.to_tucker()[tuple(0 if k in modes else slice(None) for k in range(self.ndim))]

    def __getitem__(self, index: Any) -> Any:
        """A decomposition of that part, or one entry."""
        chosen = ranges_of(index, self.shape)
        lengths = [len(r) for r in chosen if isinstance(r, range)]
        if 0 in lengths:
            return np.empty(lengths, self.dtype)
        strides = [(r.start, len(r), r.step) if isinstance(r, range) else (r, 1, 1) for r in chosen]
        modes = [k for k, r in enumerate(chosen) if not isinstance(r, range)]
        return self._dropping(modes, lambda parts, dropped: _core.slice(parts, strides, dropped))

    def _reduce(self, how: str, axis: Axes, weights: Any, keepdims: bool) -> Any:
        modes = self._modes(axis)
        if weights is not None and len(modes) == 1 and np.ndim(weights) == 1:
            weights = [weights]
        if weights is not None and not all(w is None or np.ndim(w) == 1 for w in weights):
            raise ValueError("the weights are one list of numbers, or None, for each axis")
        lists: list[list[float]] = [
            [] if w is None else as_reals(w).tolist() for w in ([] if weights is None else weights)
        ]
        return self._dropping(
            [] if keepdims else modes,
            lambda parts, dropped: _core.reduce(parts, how, modes, lists, dropped),
        )

    def sum(self, axis: Axes = None, *, weights: Any = None, keepdims: bool = False) -> Any:
        """Along these modes, with a list of weights or None for each."""
        return self._reduce("sum", axis, weights, keepdims)

    def mean(self, axis: Axes = None, *, weights: Any = None, keepdims: bool = False) -> Any:
        """Like `sum`, with weights that are divided by their total."""
        return self._reduce("mean", axis, weights, keepdims)

    def var(self, axis: Axes = None, *, weights: Any = None, keepdims: bool = False) -> Any:
        """The mean of the squared distances from the mean."""
        return self._reduce("var", axis, weights, keepdims)

    def ttm(self: Same, matrix: ArrayLike, mode: int) -> Same:
        """Times a matrix of shape[mode] columns."""
        (k,) = self._modes(mode)
        return self._of(
            _core.ttm(self._parts(), k, as_reals(matrix).astype(self.dtype, copy=False))
        )

    def project(self, x: ArrayLike, axis: Axes = ()) -> Any:
        """A Tucker of x with these factors. Its error is what they miss.

        The modes of `axis` are left free: x may have any length there, or lack them all.
        """
        values, free = as_reals(x), self._modes(() if axis is None else axis)
        if values.ndim == self.ndim - len(set(free)):
            values = np.expand_dims(values, sorted(set(free)))
        dtype = np.result_type(values, self.dtype)
        return self._of(_core.project(self._parts(dtype), values.astype(dtype, copy=False), free))

    def truncate(
        self: Same,
        *,
        tol: float | None = None,
        ranks: Ranks | None = None,
        max_ranks: Ranks | None = None,
    ) -> Same:
        """To lower ranks, or to a tolerance of which `relative_error` has used a part."""
        return self._of(_core.truncate(self._parts(), target_of(tol, ranks, max_ranks)))

    def singular_values(self) -> list[np.ndarray]:
        """Of each mode's unfolding, or each node's below the root, largest first."""
        *_, report = _core.truncate(self._parts(), target_of(None, 2**31 - 1))
        return [np.array(values) for values in report.singular_values]

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """As an HDF5 archive, which `load` and the tool read."""
        if os.fspath(path).lower().endswith(".ptk"):
            raise ValueError("a .ptk file is a coded stream; let the name end in .h5")
        _core.save(self._parts(), os.fspath(path), bool(overwrite))

    def to_tensorly(self) -> Any:
        """In the Tucker format, since TensorLy has no hierarchical one."""
        import tensorly

        core, factors = self.to_tucker()
        parts = tensorly.tensor(core), [tensorly.tensor(factor) for factor in factors]
        return tensorly.tucker_tensor.TuckerTensor(parts)

    def to_pyttb(self) -> Any:
        import pyttb

        core, factors = self.to_tucker()
        return pyttb.ttensor(pyttb.tensor(core), [np.asfortranarray(factor) for factor in factors])

    def _described(self, ranks: Sequence[int]) -> str:
        shape = "x".join(map(str, self.shape))
        error = f"{'at most ' * self.error_is_bound}{self.relative_error:.3g}"
        name = type(self).__name__
        return f"<pintuck.{name} {shape} {self.dtype}, ranks {tuple(ranks)}, error {error}>"
