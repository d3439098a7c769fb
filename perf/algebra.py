"""Each operation on a decomposition beside pyttb's and TensorLy's. It needs the Python package."""

import subprocess
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pyttb  # noqa: F401, so that the suite names it if it is missing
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


def with_an_orthonormal_factor(p: Any, mode: int) -> Any:
    q, r = np.linalg.qr(p.factor_matrices[mode])
    return p.core.ttm(r, mode), q


def by_tensorly(y: Any, matrix: np.ndarray, mode: int) -> Any:
    core, factors = tensorly.tucker_mode_dot(y, matrix, mode, copy=True)
    q, r = np.linalg.qr(factors[mode])
    return tensorly.tenalg.mode_dot(core, r, mode), q


def run(tiny: bool, programs: Path) -> list[Row]:
    """On a tensor of 1 GB, whose first mode is time."""
    shape, ranks = ([50, 40, 30], [5, 4, 3]) if tiny else ([500, 500, 500], [60, 50, 40])
    t, u = made(shape, ranks, 1), made(shape, ranks, 2)
    matrix = np.random.default_rng(3).normal(size=(shape[1] // 5, shape[1]))
    mean = np.full(shape[0], 1 / shape[0])
    p, q = t.to_pyttb(), u.to_pyttb()
    points = np.random.default_rng(4).integers(0, shape, (100 if tiny else 10**5, 3))
    flat = p.core.data.reshape(-1, ranks[2], order="F")
    block = np.random.default_rng(5).normal(size=(len(points) // 100, len(flat)))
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
        "ttm and an orthonormalisation": {
            "pintuck": lambda: t.ttm(matrix, 1),
            "pyttb": lambda: with_an_orthonormal_factor(p.ttm(matrix, 1), 1),
            "TensorLy": lambda: by_tensorly(y, matrix, 1),
        },
        "entries": {
            "pintuck": lambda: t.entries(points),
            "its arithmetic, as NumPy's matrix product": lambda: [block @ flat for _ in range(100)],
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
    if (programs / "pintuck-perf").exists():
        command = [str(programs / "pintuck-perf"), f"--evaluator={len(points)}"]
        ours["evaluator"] = float(subprocess.check_output(command))
        operations["evaluator"] = operations["entries"]
    return [
        {"name": f"algebra/{name}/{peer}", "seconds": theirs, "vs_pintuck": theirs / ours[name]}
        for name, by in operations.items()
        for peer, theirs in zip(by, map(seconds, by.values()), strict=True)
    ]
