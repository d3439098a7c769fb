"""From an array to either format."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Ranks, as_reals, listed, real, target_of, whole
from ._formats import HTucker, Tucker, made_of, tree_of


def options_of(
    method: str = "auto",
    seed: int = 0,
    hooi: int = 0,
    samples: float | None = None,
    sample_counts: Ranks | None = None,
    measure_error: bool = False,
    **unknown: Any,
) -> _core.Options:
    if unknown:
        raise TypeError(f"{next(iter(unknown))}= is no option of a decomposition")
    options = _core.Options()
    options.set_method(str(method))
    options.seed = whole("the seed", seed, most=2**64 - 1)
    options.hooi_sweeps = whole("hooi", hooi, most=2**31 - 1)
    options.samples = None if samples is None else real("samples", samples)
    counts = [] if sample_counts is None else listed(sample_counts)
    options.sample_counts = [whole("every sample count", n, 1) for n in counts]
    options.measure_error = bool(measure_error)
    return options


def scaling_of(x: np.ndarray, kind: str, mode: int) -> tuple[np.ndarray, np.ndarray]:
    """The offset and the unit of each slice."""
    if kind not in ("max", "minmax", "standard"):
        raise ValueError(f"the scaling is max, minmax or standard, got {kind!r}")
    others: dict[str, Any] = {
        "axis": tuple(k for k in range(x.ndim) if k != mode),
        "keepdims": True,
    }
    low, high = np.fmin.reduce(x, **others), np.fmax.reduce(x, **others)
    offset, unit = low, high - low
    if kind == "max":
        offset, unit = 0 * low, np.fmax(-low, high)
    if kind == "standard":
        # Squares of the values themselves might overflow.
        size = np.ldexp(np.ones_like(low), np.frexp(np.nan_to_num(np.fmax(-low, high)))[1] - 1)
        offset, unit = (
            size * statistic(x / size, **others) for statistic in (np.nanmean, np.nanstd)
        )
    return np.nan_to_num(offset), np.where(unit > 0, unit, 1)


def along(values: np.ndarray, mode: int, like: Any) -> Tucker:
    """A tensor of rank 1 that has one value in each slice."""
    factors = [np.ones((n, 1), like.dtype) for n in like.shape]
    factors[mode] = values.reshape(-1, 1)
    return Tucker(np.ones([1] * like.ndim, like.dtype), factors)


def unscaled(scaled: Any, offset: np.ndarray, unit: np.ndarray, mode: int) -> Any:
    # An orthonormal factor mixes the slices, and so gives each the rounding of the largest.
    rounding = np.finfo(scaled.dtype).eps * (abs(offset) + unit).max() / unit.min()
    # A product with a matrix has the sharper bound, but a long mode's would be too large.
    is_long = unit.size > 1000
    t = scaled * along(unit, mode, scaled) if is_long else scaled.ttm(np.diag(unit.ravel()), mode)
    shift = along(offset, mode, scaled)
    if rounding > 0.01 * scaled.relative_error and isinstance(scaled, Tucker):
        core, *factors = scaled._arrays()
        if factors[mode].size > 0:
            core = np.moveaxis(np.tensordot(factors[mode], core, (1, mode)), 0, mode)
        factors[mode] = factors[mode][:0, :0]
        t = made_of(t._assembled([core * unit, *factors]))
        ones = [factors[k] if k == mode else u for k, u in enumerate(shift.factors)]
        shift = made_of(shift._assembled([offset, *ones]))
    elif rounding > max(scaled.relative_error, 1000 * np.finfo(scaled.dtype).eps):
        raise ValueError("the slices differ too much in size for an HTucker; use tucker()")
    return t + shift if offset.any() else t


def count_valid_entries_only(t: Any, norm: float) -> None:
    """Arithmetic has made t's bound relative to a norm that counts what was filled in."""
    # The order is that of ErrorFigure::publish.
    _, square, slack, drift, inherited, _, *flags, _ = t._report["error_record"]
    t._report["error_record"] = [norm, square, slack, drift, inherited, 0, *flags, 1]
    t._report["error_from_original"] = inherited / norm
    if t._held:
        vars(t).update(_held=t._assembled(t._arrays()))


def decomposed(
    x: np.ndarray,
    target: _core.Target,
    tree: _core.Tree | None,
    options: _core.Options,
    missing: Any,
    scaling: str | None,
    scale_mode: int,
) -> Any:
    has_holes = missing is not None and missing is not False
    if has_holes:
        marks = [] if missing is True else [real("a missing value", v) for v in listed(missing)]
        x = np.where(np.isin(x, np.array(marks, x.dtype)), np.nan, x.astype(np.float64))
    if scaling is None:
        return made_of(_core.decompose(x, target, tree, options, has_holes))
    mode = whole("scale_mode", scale_mode, -x.ndim, x.ndim - 1) % x.ndim
    offset, unit = scaling_of(x, scaling, mode)
    scaled = made_of(_core.decompose((x - offset) / unit, target, tree, options, has_holes))
    t = unscaled(scaled, offset, unit, mode)
    if has_holes and (valid := np.sqrt(np.nansum((x / unit.max()) ** 2)) * unit.max()) > 0:
        count_valid_entries_only(t, float(valid))
    vars(t).update(relative_error=scaled.relative_error, error_is_bound=scaled.error_is_bound)
    return t


def tucker(
    x: ArrayLike,
    *,
    tol: float | None = None,
    ranks: int | Sequence[int | None] | None = None,
    max_ranks: int | Sequence[int | None] | None = None,
    missing: bool | float | Sequence[float] | None = None,
    scaling: str | None = None,
    scale_mode: int = 0,
    **options: Any,
) -> Tucker:
    """To a relative error in the Frobenius norm, or to ranks: one for all, or one for each mode.

    A rank of None leaves its mode alone. With `missing`, NaN and any values that it names are
    filled in. With `scaling`, the error counts in scaled units. The options are method, seed, hooi,
    samples, sample_counts and measure_error.
    """
    array, settings = as_reals(x), options_of(**options)

    def filled(given: Any) -> Any:
        if given is None or not any(rank is None for rank in listed(given)):
            return given
        if len(given) != array.ndim:
            raise ValueError(f"got {len(given)} ranks for {array.ndim} modes")
        settings.uncompressed = [k for k, rank in enumerate(given) if rank is None]
        return [n if rank is None else rank for n, rank in zip(array.shape, given, strict=True)]

    target = target_of(tol, filled(ranks), filled(max_ranks))
    return decomposed(array, target, None, settings, missing, scaling, scale_mode)


def htucker(
    x: ArrayLike,
    *,
    tol: float | None = None,
    ranks: Ranks | None = None,
    max_ranks: Ranks | None = None,
    tree: str = "balanced",
    missing: bool | float | Sequence[float] | None = None,
    scaling: str | None = None,
    scale_mode: int = 0,
    **options: Any,
) -> HTucker:
    """Like `tucker`. The tree is "balanced", "linear", or such as "((0,2),(1,3))"."""
    array, target = as_reals(x), target_of(tol, ranks, max_ranks)
    parsed, settings = tree_of(tree, array.ndim), options_of(**options)
    return decomposed(array, target, parsed, settings, missing, scaling, scale_mode)
