"""What the two formats have in common: everything that computes with one."""

import copy
import math
import numbers
import os
import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from . import _core
from ._arguments import Ranks, as_reals, listed, real, target_of, whole
from ._broadcasting import operands
from ._domain import domain_from, state_of, weight_lists, with_modes_in_front
from ._indexing import entries_of, part_of
from ._statistics import factor_for_ddof, reduced, root_of

Axes = int | Sequence[int] | None
Same = TypeVar("Same", bound="Decomposition")
KNOWN_BY_NAME = (np.sum, np.mean, np.var, np.std, np.shape, np.ndim, np.size, np.result_type)
HANDING_OUT = threading.Lock()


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

    # A result is held by the library, until its arrays are asked for. They are then the user's own.
    _held: _core.Held | None = None
    _domain: _core.Domain | None = None
    _array_names: tuple[str, ...]

    def _own_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _own_arrays(self) -> list[np.ndarray]:
        """As the library takes them."""
        raise NotImplementedError

    def _as_attributes(self, arrays: list[np.ndarray]) -> dict[str, Any]:
        raise NotImplementedError

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name not in self._array_names:
                raise AttributeError(f"{type(self).__name__!r} object has no attribute {name!r}")
            with HANDING_OUT:
                if self._held is not None:
                    vars(self).update(self._as_attributes(self._held.arrays()), _held=None)
            return object.__getattribute__(self, name)

    def __eq__(self, other: object) -> bool:
        """Whether they have the same arrays, weights, mask and error, and not entry by entry."""
        if not isinstance(other, type(self)):
            return NotImplemented
        about = [(vars(t).get("tree"), t.shape, t.relative_error) for t in (self, other)]
        arrays = [
            [*t._arrays(), t._short_mask(), *(t.weights or [None] * t.ndim)] for t in (self, other)
        ]
        return about[0] == about[1] and all(map(np.array_equal, *arrays))

    def __copy__(self: Same) -> Same:
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        return other

    def __getstate__(self) -> dict[str, Any]:
        held, domain = self._held, self._domain
        return vars(self) | {
            "_held": held and held.arrays(),
            "_domain": domain and state_of(domain),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        domain = state.get("_domain")
        vars(self).update(state, _held=None, _domain=domain and domain_from(*domain))
        if arrays := state.get("_held"):
            vars(self).update(_held=self._assembled(arrays, self._domain))

    @staticmethod
    def _of(held: _core.Held) -> Any:
        raise NotImplementedError

    def _constant(self: Same, value: float) -> Same:
        raise NotImplementedError

    def _like(self: Same, other: "Decomposition") -> Same:
        """The other in this one's format."""
        raise NotImplementedError

    def to_tucker(self) -> Any:
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, ...]:
        held = self._held
        return tuple(held.shape) if held else self._own_shape()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dtype(self) -> np.dtype:
        if held := self._held:
            return np.dtype("f4" if held.in_floats else "f8")
        return np.result_type(*self._own_arrays())

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def error_from_original(self) -> float:
        return self._report.get("error_from_original", self.relative_error)

    @property
    def tolerance_met(self) -> bool:
        """False only for a best effort, or the result of a history, that has missed its target."""
        return self._report.get("tolerance_met", True)

    @property
    def error_is_estimate(self) -> bool:
        """True if the data was only sampled. No error figure is then a bound on the true error."""
        return self._report.get("error_is_estimate", False)

    @property
    def evaluations(self) -> int:
        """The entries that method="cross" has asked for."""
        return self._report.get("evaluations", 0)

    @property
    def weights(self) -> list[np.ndarray | None] | None:
        """Those of each mode, or None."""
        lists = self._domain.weights if self._domain else []
        return [np.array(w) if w else None for w in lists] or None

    def _short_mask(self) -> Any:
        return self._domain.mask() if self._domain else None

    @property
    def mask(self) -> np.ndarray | None:
        """A read-only view that is True where an entry is missing, or None if none is."""
        mask = self._short_mask()
        return None if mask is None else np.broadcast_to(mask, self.shape)

    def with_weights(self: Same, weights: Sequence[ArrayLike | None] | None) -> Same:
        """The same entries, with other weights or with none."""
        return self._of(_core.with_weights(self._parts(), weight_lists(weights)))

    def _counted(self: Same, masked: bool) -> Same:
        return self if masked else self._of(_core.completed(self._parts()))

    def _arrays(self) -> list[np.ndarray]:
        """They must not be changed. An identity factor has no entries."""
        held = self._held
        return held.arrays() if held else self._own_arrays()

    def _assembled(
        self, arrays: list[np.ndarray], domain: _core.Domain | None, dtype: np.dtype | None = None
    ) -> _core.Held:
        """These arrays in this one's format, with its error."""
        dtype = np.result_type(*arrays) if dtype is None else dtype
        report = _core.Report()
        report.relative_error = self.relative_error
        report.error_record = self._report.get("error_record", [])
        report.error_in_scaled_units = self._report.get("error_in_scaled_units", False)
        report.evaluations = self.evaluations
        tree = vars(self).get("tree", "")
        return _core.assembled(tree, [np.asarray(array, dtype) for array in arrays], report, domain)

    def _parts(self, dtype: np.dtype | None = None) -> _core.Held:
        held = self._held
        if held and (dtype is None or dtype == self.dtype):
            return held
        return self._assembled(self._arrays(), self._domain, dtype)

    def _with_modes_in_front(self, more: int, other: "Decomposition") -> "Decomposition":
        t = self.to_tucker()
        core, *factors = t._arrays()
        arrays = [core[(None,) * more], *[np.empty((0, 0), core.dtype)] * more, *factors]
        return t._of(t._assembled(arrays, with_modes_in_front(t._domain, more)))

    def _both(self, other: Any, broadcast: bool = True) -> tuple[_core.Held, _core.Held]:
        if isinstance(other, numbers.Real):
            other = self._constant(float(other))
            other = other.with_weights(self.weights) if self.weights else other
        if not isinstance(other, Decomposition):
            raise TypeError(
                f"the other operand must be a decomposition, not {type(other).__name__}"
            )
        return operands(self, other, broadcast)

    def _modes(self, axis: Axes) -> list[int]:
        axes = range(self.ndim) if axis is None else listed(axis)
        return [whole("an axis", k, -self.ndim, self.ndim - 1) % self.ndim for k in axes]

    def reconstruct(self, *, masked: bool = False) -> np.ndarray:
        """The whole tensor, with its holes filled in; or as a masked array."""
        if self.size > 2**44:
            raise ValueError(
                f"a tensor of {self.size:.3g} entries is too large to reconstruct; take a slice"
            )
        out = np.empty(self.shape, self.dtype)
        _core.reconstruct(self._parts(), out)
        return self._with_its_mask(out) if masked else out

    def _with_its_mask(self, values: np.ndarray) -> np.ndarray:
        mask = self.mask
        return np.ma.masked_array(values, np.ma.nomask if mask is None else mask.copy())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("a decomposition must be expanded, which makes a copy")
        return np.asarray(self.reconstruct(), dtype)

    def norm(self, *, masked: bool = True) -> float:
        """The Frobenius norm, in the weights. With masked=False, what was filled in counts too."""
        return _core.norm(self._counted(masked)._parts())

    def inner(self, other: "Decomposition", *, masked: bool = True) -> float:
        both = self._both(other, broadcast=False)
        return _core.inner(*(both if masked else map(_core.completed, both)))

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

    def __pow__(self: Same, power: int) -> Same:
        if not (isinstance(power, numbers.Real) and power == int(power) >= 0):
            raise TypeError(f"a decomposition has only whole powers from 0 up, not {power!r}")
        if power < 2:
            return self * 1 if power else self * 0 + 1 if self._domain else self._constant(1)
        half = self ** (int(power) // 2)
        return half * half * self if power % 2 else half * half

    __radd__, __rmul__ = __add__, __mul__

    def _dropping(self, modes: list[int], compute: Any) -> Any:
        """compute(parts, modes to drop), as a number if no mode is left."""
        left = self.ndim - len(set(modes))
        if left >= self._fewest_modes:
            return self._of(compute(self._parts(), modes))
        ones = self._of(compute(self._parts(), []))
        if left == 0:
            return ones.reconstruct(masked=True).reshape(-1)[0]
        return ones.to_tucker()[tuple(0 if k in modes else slice(None) for k in range(self.ndim))]

    def __getitem__(self, index: Any) -> Any:
        """A decomposition of that part, or an entry; several index arrays give an array."""
        return part_of(self, index)

    def entries(self, indices: ArrayLike) -> np.ndarray:
        """One for each row of `indices`, which has a column for each mode."""
        return entries_of(self, indices)

    def sum(
        self, axis: Axes = None, *, weights: Any = None, keepdims: bool = False, **others: Any
    ) -> Any:
        """Of the valid entries along these modes, with a list of weights or None for each.

        With masked=False, what was filled in counts too. It also takes NumPy's dtype=.
        """
        return reduced(self, "sum", axis, weights, keepdims, **others)

    def mean(
        self, axis: Axes = None, *, weights: Any = None, keepdims: bool = False, **others: Any
    ) -> Any:
        """Like `sum`, with weights that are divided by their total. None takes the mode's own."""
        return reduced(self, "mean", axis, weights, keepdims, **others)

    def var(
        self,
        axis: Axes = None,
        *,
        weights: Any = None,
        keepdims: bool = False,
        ddof: float = 0,
        **others: Any,
    ) -> Any:
        """The mean of the squared distances from the mean."""
        if ddof == 0:
            return reduced(self, "var", axis, weights, keepdims, **others)
        factor = factor_for_ddof(self, axis, weights, ddof, others.get("masked", True))
        return self.var(axis, keepdims=keepdims, **others) * factor

    def std(self, axis: Axes = None, **options: Any) -> Any:
        """The root of `var`, as an array: a root has no low rank."""
        return root_of(self.var(axis, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        """NumPy finds `sum` and its kin by name. These need telling; others get an array."""
        if not all(issubclass(kind, np.ndarray | Decomposition) for kind in types):
            return NotImplemented
        if function is np.linalg.norm and len(args) == 1 and not kwargs:
            return self.dtype.type(self.norm())
        alike = all(isinstance(t, Decomposition) and t.shape == self.shape for t in args)
        if function is np.vdot and alike:
            return np.result_type(*(t.dtype for t in args)).type(args[0].inner(args[1]))
        if function not in KNOWN_BY_NAME:
            args = [
                t.reconstruct(masked=True)
                if isinstance(t, Decomposition) and t.mask is not None
                else t
                for t in args
            ]
        return function._implementation(*args, **kwargs)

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
        report = _core.truncate(self._parts(), target_of(None, 2**31 - 1)).report
        return [np.array(values) for values in report.singular_values]

    def save(
        self, path: str | os.PathLike[str], overwrite: bool = False, *, tol: float | None = None
    ) -> None:
        """As an HDF5 archive, which `load` and the tool read.

        With `tol` the arrays are coded, in far fewer bytes. It includes `error_from_original`.
        """
        if os.fspath(path).lower().endswith(".ptk"):
            raise ValueError("a .ptk file is a coded stream; let the name end in .h5")
        _core.save(
            self._parts(),
            os.fspath(path),
            bool(overwrite),
            None if tol is None else real("tol", tol),
        )

    def to_tensorly(self) -> Any:
        """In the Tucker format, since TensorLy has no hierarchical one."""
        import tensorly

        core, factors = copy.copy(self.to_tucker())
        parts = tensorly.tensor(core), [tensorly.tensor(factor) for factor in factors]
        return tensorly.tucker_tensor.TuckerTensor(parts)

    def to_pyttb(self) -> Any:
        import pyttb

        core, factors = copy.copy(self.to_tucker())
        return pyttb.ttensor(pyttb.tensor(core), [np.asfortranarray(factor) for factor in factors])

    def _described(self, ranks: Sequence[int]) -> str:
        shape = "x".join(map(str, self.shape))
        error = f"{'at most ' * self.error_is_bound}{self.relative_error:.3g}"
        if self.error_is_estimate:
            error = f"estimate {max(self.relative_error, self.error_from_original):.3g}"
        name = type(self).__name__
        return f"<pintuck.{name} {shape} {self.dtype}, ranks {tuple(ranks)}, error {error}>"
