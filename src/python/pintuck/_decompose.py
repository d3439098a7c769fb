"""From an array to either format."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arguments import Ranks, as_reals, listed, real, target_of, whole
from ._domain import weight_lists
from ._formats import HTucker, Tucker, made_of, tree_of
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


def with_holes(x: np.ndarray, missing: Missing) -> np.ndarray:
    """With NaN for the values that `missing` names."""
    if not has_holes(missing) or missing is True:
        return x
    marks = [real("a missing value", v) for v in listed(missing)]
    return np.where(np.isin(x, np.array(marks, x.dtype)), np.nan, x)


def decomposed(
    x: Any,
    request: Callable[[tuple[int, ...], _core.Options], tuple[_core.Target, _core.Tree | None]],
    weights: Any,
    missing: Missing,
    scaling: Scaling,
    scale_mode: int,
    memory: int | str | None = None,
    progress: bool | Progress | None = None,
    **others: Any,
) -> Any:
    def prepared(block: np.ndarray) -> np.ndarray:
        return np.asarray(with_holes(block, missing), np.float64) if has_holes(missing) else block

    options = options_of(**others)
    limit = None if memory is None else bytes_in(memory)
    values = prepared(as_reals(x)) if limit is None else Panels(x, prepared)
    target, tree = request(values.shape, options)
    options.missing = has_holes(missing)
    set_preparation(options, len(values.shape), weights, scaling, scale_mode)
    with progress_of(progress) as show:
        if isinstance(values, np.ndarray):
            return made_of(_core.decompose(values, target, tree, options, show))
        values.show, in_floats = show, values.dtype == np.float32
        return made_of(
            _core.decompose_panels(
                values, values.shape, values.chunk, in_floats, target, tree, options, limit or 0
            )
        )


def tucker(
    x: ArrayLike,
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
    `scaling`, the error counts in scaled units. The options are memory, progress, method, seed,
    hooi, samples, sample_counts and measure_error.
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
    x: ArrayLike,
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
