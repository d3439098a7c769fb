"""Each operation on a decomposition beside pyttb's and TensorLy's. It needs the Python package."""

import timeit
from collections.abc import Callable
from typing import Any

import numpy as np
import pyttb
import tensorly

import pintuck

Row = dict[str, Any]


def seconds(call: Callable[[], Any]) -> float:
    return min(timeit.repeat(call, number=1, repeat=7))


def made(shape: list[int], ranks: list[int], seed: int) -> pintuck.Tucker:
    random = np.random.default_rng(seed)
    factors = [np.linalg.qr(random.normal(size=size))[0] for size in zip(shape, ranks, strict=True)]
    # As a decomposition comes from the library.
    return pintuck.Tucker(random.normal(size=ranks), factors) * 1


def run(tiny: bool) -> list[Row]:
    """On a tensor of 1 GB, whose first mode is time."""
    shape, ranks = ([50, 40, 30], [5, 4, 3]) if tiny else ([500, 500, 500], [60, 50, 40])
    t, u = made(shape, ranks, 1), made(shape, ranks, 2)
    matrix = np.random.default_rng(3).normal(size=(shape[1] // 5, shape[1]))
    mean = np.full(shape[0], 1 / shape[0])
    p, q = (pyttb.ttensor(pyttb.tensor(one.core), one.factors) for one in (t, u))
    y, dense = t.to_tensorly(), t.reconstruct()
    operations: dict[str, dict[str, Callable[[], Any]]] = {
        "norm": {"pintuck": t.norm, "pyttb": p.norm},
        "inner": {"pintuck": lambda: t.inner(u), "pyttb": lambda: p.innerprod(q)},
        "scale": {"pintuck": lambda: 2 * t, "pyttb": lambda: 2 * p},
        "ttm": {
            "pintuck": lambda: t.ttm(matrix, 1),
            "pyttb": lambda: p.ttm(matrix, 1),
            "TensorLy": lambda: tensorly.tucker_mode_dot(y, matrix, 1, copy=True),
        },
        "mean": {
            "pintuck": lambda: t.mean(0),
            "pyttb": lambda: p.ttv(mean, 0),
            "TensorLy": lambda: tensorly.tucker_mode_dot(y, mean, 0, copy=True),
            "NumPy, dense": lambda: dense.mean(0),
        },
        "reconstruct": {
            "pintuck": t.reconstruct,
            "pyttb": p.full,
            "TensorLy": lambda: tensorly.tucker_to_tensor(y),
        },
    }
    # All of ours come first, since NumPy's idle threads spin for a while.
    ours = {name: seconds(by.pop("pintuck")) for name, by in operations.items()}
    return [
        {"name": f"algebra/{name}/{peer}", "seconds": theirs, "vs_pintuck": theirs / ours[name]}
        for name, by in operations.items()
        for peer, theirs in zip(by, map(seconds, by.values()), strict=True)
    ]
