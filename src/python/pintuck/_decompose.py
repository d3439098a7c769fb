"""From an array to either format."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Ranks, as_reals, listed, real, target_of, whole
from ._domain import weight_lists
from ._formats import HTucker, Tucker, made_of, tree_of
from ._function import Function, name_the_index
from ._panels import Panels, Progress, bytes_in, progress_of

Missing = bool | float | Sequence[float] | None
Scaling = str | Sequence[float] | np.ndarray | None


def options_of(
    method: str = "auto",
    seed: int = 0,
    hooi: int = 0,
    samples: float | None = None,
    sample_counts: Ranks | None = None,
    measure_error: bool = False,
    max_evaluations: float | None = None,
    start_points: ArrayLike | None = None,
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
    if max_evaluations is not None:
        # Such as 1e6.
        is_whole = isinstance(max_evaluations, float) and max_evaluations.is_integer()
        options.max_evaluations = whole(
            "max_evaluations", int(max_evaluations) if is_whole else max_evaluations, 1
        )
    if start_points is not None and np.size(start_points) > 0:
        options.start_points = [
            [whole("an index of a start point", i) for i in point]
            for point in np.atleast_2d(start_points)
        ]
    return options


def set_preparation(
    options: _core.Options, order: int, weights: Any, scaling: Scaling, scale_mode: int
) -> None:
    options.weights = weight_lists(weights)
    if scaling is None:
        return
    options.scale_mode = whole("scale_mode", scale_mode, -order, order - 1) % order
    if isinstance(scaling, str) and scaling:
        options.scaling = scaling
    elif np.ndim(scaling) == 1 and np.size(scaling) > 0:
        options.scales = as_reals(scaling).tolist()
    else:
        raise ValueError(
            f"the scaling is max, minmax, standard or a list of scales, got {scaling!r}"
        )


def has_holes(missing: Missing) -> bool:
    return missing is not None and missing is not False


def with_holes(given: Any, missing: Missing) -> np.ndarray:
    """As doubles, with NaN for the values that `missing` names."""
    x = as_reals(given)
    if missing is not True:
        marks = np.array([real("a missing value", v) for v in listed(missing)])
        # The data may have been stored in fewer digits than the value is given in.
        stored = np.float16 if getattr(given, "dtype", None) == np.float16 else np.float32
        with np.errstate(over="ignore"):
            rounded = marks.astype(stored)
        x = np.where(
            np.isin(x, [*marks, *rounded[np.isfinite(rounded) & (rounded != 0)]]), np.nan, x
        )
    return np.asarray(x, np.float64)


def held_of(
    values: Function | Panels | np.ndarray,
    target: _core.Target,
    tree: _core.Tree | None,
    options: _core.Options,
    show: Progress | None,
    limit: int,
) -> _core.Held:
    if isinstance(values, np.ndarray):
        return _core.decompose(values, target, tree, options, show)
    if isinstance(values, Function):
        return _core.decompose_function(
            values, name_the_index, values.shape, target, tree, options, show
        )
    values.show, in_floats = show, values.dtype == np.float32
    return _core.decompose_panels(
        values, values.shape, values.chunk, in_floats, target, tree, options, limit
    )


def decomposed(
    x: Any,
    request: Callable[[tuple[int, ...], _core.Options], tuple[_core.Target, _core.Tree | None]],
    weights: Any,
    missing: Missing,
    scaling: Scaling,
    scale_mode: int,
    memory: int | str | None = None,
    progress: bool | Progress | None = None,
    shape: Sequence[int] | None = None,
    best_effort: bool = False,
    **others: Any,
) -> Any:
    def prepared(block: Any) -> np.ndarray:
        return with_holes(block, missing) if has_holes(missing) else as_reals(block)

    options = options_of(**others)
    limit = None if memory is None else bytes_in(memory)
    values: Function | Panels | np.ndarray
    if callable(x) and not hasattr(x, "shape"):
        if limit is not None or (has_holes(missing) and missing is not True):
            raise TypeError("a function takes no memory=, and gives NaN for what is missing")
        values = Function(x, shape)
    elif shape is not None:
        raise TypeError("shape= is for a function; an array has its own")
    else:
        values = prepared(x) if limit is None else Panels(x, prepared)
    target, tree = request(values.shape, options)
    target.best_effort = bool(best_effort)
    options.missing = has_holes(missing)
    set_preparation(options, len(values.shape), weights, scaling, scale_mode)
    if isinstance(values, Function) and others.get("method") != "cross":
        values.warn_if_a_pass_takes_long()
    with progress_of(progress) as show:
        try:
            t = made_of(held_of(values, target, tree, options, show, limit or 0))
        except ValueError as error:
            if np.ma.is_masked(x) and not has_holes(missing) and "NaN or Inf" in str(error):
                raise ValueError("the array has masked entries; give missing=True") from None
            raise
    if not t.tolerance_met:
        cause = (
            "all samples are zero"
            if t.norm(masked=False) == 0
            else f"the error is {t.relative_error:.3g}"
        )
        warnings.warn(f"the target is not met; {cause}", stacklevel=3)
    return t


def tucker(
    x: ArrayLike | Callable[[np.ndarray], ArrayLike],
    *,
    tol: float | None = None,
    ranks: int | Sequence[int | None] | None = None,
    max_ranks: int | Sequence[int | None] | None = None,
    weights: Sequence[ArrayLike | None] | None = None,
    missing: Missing = None,
    scaling: Scaling = None,
    scale_mode: int = 0,
    **options: Any,
) -> Tucker:
    """To a relative error in the Frobenius norm, or to ranks: one for all, or one for each mode.

    A rank of None leaves its mode alone. With `weights`, one list or None for each mode, the error
    counts in them. With `missing`, NaN and any values that it names are filled in, and masked. With
    `scaling`, the error counts in scaled units. The options are memory, progress, best_effort,
    method, seed, hooi, samples, sample_counts and measure_error.

    With `shape`, x is a function from an m x d array of indices to m values. method="cross" only
    samples it, and takes max_evaluations and start_points; its error is an estimate.
    """

    def request(shape: tuple[int, ...], settings: _core.Options) -> tuple[_core.Target, None]:
        def filled(given: Any) -> Any:
            if given is None or not any(rank is None for rank in listed(given)):
                return given
            if len(given) != len(shape):
                raise ValueError(f"got {len(given)} ranks for {len(shape)} modes")
            settings.uncompressed = [k for k, rank in enumerate(given) if rank is None]
            return [n if rank is None else rank for n, rank in zip(shape, given, strict=True)]

        return target_of(tol, filled(ranks), filled(max_ranks)), None

    return decomposed(x, request, weights, missing, scaling, scale_mode, **options)


def htucker(
    x: ArrayLike | Callable[[np.ndarray], ArrayLike],
    *,
    tol: float | None = None,
    ranks: Ranks | None = None,
    max_ranks: Ranks | None = None,
    tree: str = "balanced",
    weights: Sequence[ArrayLike | None] | None = None,
    missing: Missing = None,
    scaling: Scaling = None,
    scale_mode: int = 0,
    **options: Any,
) -> HTucker:
    """Like `tucker`. The tree is "balanced", "linear", or such as "((0,2),(1,3))"."""

    def request(shape: tuple[int, ...], _: _core.Options) -> tuple[_core.Target, _core.Tree]:
        return target_of(tol, ranks, max_ranks), tree_of(tree, len(shape))

    return decomposed(x, request, weights, missing, scaling, scale_mode, **options)
