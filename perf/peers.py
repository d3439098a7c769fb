"""Other implementations of the Tucker decomposition, timed on the benchmarks' own tensors."""

import re
import statistics
import subprocess
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import launch
import numpy as np

Timing = tuple[float, float | None, str]
"""Seconds, the relative error from the norms where the peer gives a core, and the settings."""


def cheapest_order(shape: Sequence[int], ranks: Sequence[int]) -> list[int]:
    return sorted(range(len(shape)), key=lambda k: 1 / shape[k] - 1 / ranks[k])


def ttm(x: np.ndarray, mode: int, basis: np.ndarray) -> np.ndarray:
    """x times the transposed basis, as matrix products on a C-ordered x, with no copy."""
    n, rank = basis.shape
    faster = int(np.prod(x.shape[mode + 1 :]))
    product = x.reshape(-1, n) @ basis if faster == 1 else basis.T @ x.reshape(-1, n, faster)
    return product.reshape((*x.shape[:mode], rank, *x.shape[mode + 1 :]))


def sub_r_hosvd(x: np.ndarray, ranks: Sequence[int], alpha: int, slowest_first: bool) -> np.ndarray:
    """The core by Algorithm 1 of the paper."""
    random = np.random.default_rng(0)
    bases = {}
    for mode, (n, rank) in enumerate(zip(x.shape, ranks, strict=True)):
        if rank == n:
            continue
        fibers = np.moveaxis(x, mode, -1)
        # Long modes get no more fibers than the rank needs.
        count = min(x.size // n, alpha * n, 40 * (rank + 5))
        chosen = np.sort(random.choice(x.size // n, count, replace=False))
        sample = fibers[np.unravel_index(chosen, fibers.shape[:-1])].T
        q = np.linalg.qr(sample @ random.standard_normal((count, rank + 5)))[0]
        bases[mode] = q @ np.linalg.svd(q.T @ sample, full_matrices=False)[0][:, :rank]
    for mode in range(x.ndim) if slowest_first else cheapest_order(x.shape, ranks):
        if mode in bases:
            x = ttm(x, mode, bases[mode])
    return x


def st_hosvd(x: np.ndarray, tolerance: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """For each mode the Gram matrix of the shorter side, its eigenvectors, and a product."""
    allowed = tolerance**2 * np.vdot(x, x) / x.ndim
    factors = []
    for n in x.shape:
        a = x.reshape(n, -1)
        tall = n > a.shape[1]
        squares, vectors = np.linalg.eigh(a.T @ a if tall else a @ a.T)
        dropped = min(int(np.searchsorted(squares.cumsum(), allowed, "right")), len(squares) - 1)
        kept = np.ascontiguousarray(vectors[:, dropped:])
        lengths = np.sqrt(np.abs(squares[dropped:]))
        factors.append(a @ kept / lengths if tall else kept)
        # The mode that is done goes to the end, so that no unfolding needs a copy.
        x = (kept * lengths if tall else a.T @ kept).reshape(*x.shape[1:], -1)
    return x, factors


def timed(x: np.ndarray, core_of: Callable[[], np.ndarray], runs: int, settings: str) -> Timing:
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        core = core_of()
        seconds.append(time.perf_counter() - start)
    kept = float(np.linalg.norm(core.ravel("K")) / np.linalg.norm(x.ravel("K")))
    return statistics.median(seconds), max(0.0, 1 - kept**2) ** 0.5, settings


def time_numpy(x: np.ndarray, ranks: Sequence[int], runs: int) -> Timing:
    """x has its first index fastest, so NumPy gets the transpose, which is its own order."""

    def attempt(slowest_first: bool) -> Timing:
        settings = "5 n fibers, TTMs " + ("slowest mode first" if slowest_first else "by flops")
        return timed(x, lambda: sub_r_hosvd(x.T, ranks[::-1], 5, slowest_first), runs, settings)

    orders = [False] if cheapest_order(x.T.shape, ranks[::-1])[0] == 0 else [False, True]
    return min(map(attempt, orders))


def time_tensorly(x: np.ndarray, ranks: Sequence[int]) -> Timing:
    """One HOOI sweep from a random start, its cheapest way to a core."""
    import tensorly
    from tensorly.decomposition import tucker

    tensorly.set_backend("numpy")

    def core() -> np.ndarray:
        options = {"n_iter_max": 1, "init": "random", "svd": "randomized_svd", "random_state": 0}
        return tucker(x.T, list(ranks[::-1]), **options)[0]

    return timed(x, core, 1, "tucker, one sweep from a random start, randomized SVD")


def time_pyttb(x: np.ndarray, ranks: Sequence[int]) -> Timing:
    import pyttb

    tensor = pyttb.tensor(x, copy=False)
    order = gram_order(x.shape, ranks)

    def core() -> np.ndarray:
        return pyttb.hosvd(tensor, 0, 0, order, sequential=True, ranks=list(ranks)).core.double()

    return timed(x, core, 1, f"hosvd, sequential, mode order {order}")


def gram_order(shape: Sequence[int], ranks: Sequence[int]) -> list[int]:
    """Cheap steps that shrink the tensor much go first."""

    def key(k: int) -> float:
        kept = ranks[k] / shape[k]
        return (shape[k] + 2 * ranks[k] + 40 + 150 * kept) / (1.001 - kept)

    return sorted(range(len(shape)), key=key)


def tuckermpi_settings(
    shape: Sequence[int], ranks: Sequence[int], processes: int
) -> Iterator[tuple[list[int], list[int]]]:
    """Mode orders, each with a grid that splits a mode that comes late in it."""
    modes = list(range(len(shape)))
    for order in dict.fromkeys(map(tuple, [gram_order(shape, ranks), modes[::-1]])):
        if order != tuple(gram_order(shape, ranks)) and len(set(shape)) > 1:
            continue
        late = [k for k in order[::-1] if ranks[k] >= processes]
        for split in late[:2] if len(set(shape)) > 1 else late[:1]:
            yield list(order), [processes if k == split else 1 for k in modes]


def time_tuckermpi(
    program: Path,
    data: Path,
    shape: Sequence[int],
    ranks: Sequence[int],
    processes: int,
    tolerance: float | None,
    launcher: str,
    other_grid: list[int] | None = None,
) -> Timing:
    """The best of several settings, by its own clock for ST-HOSVD, which leaves out reading."""
    (data.parent / "list.txt").write_text(f"{data.name}\n")

    def attempt(order: list[int], grid: list[int]) -> Timing:
        lists = {
            "Global dims": shape,
            "Grid dims": grid,
            "Decompose mode order": order,
        } | ({} if tolerance else {"Ranks": ranks})
        lines = [f"{key} = {' '.join(map(str, values))}" for key, values in lists.items()]
        lines += [
            "Input file list = list.txt",
            "Perform STHOSVD = true",
            f"Automatic rank determination = {'true' if tolerance else 'false'}",
            *([f"SV Threshold = {tolerance}"] if tolerance else []),
        ]
        (data.parent / "parameters.txt").write_text("\n".join(lines) + "\n")
        command = [*launch.command(launcher, processes), str(program)]
        printed = subprocess.check_output(
            [*command, "--parameter-file", "parameters.txt"],
            cwd=data.parent,
            stderr=subprocess.DEVNULL,
            text=True,
        )
        settings = f"Gram, mode order {order}, grid {grid}"
        if "Kokkos" in program.name:
            return (
                float(re.findall(r"^STHOSVD time \(sec\): (\S+)", printed, re.MULTILINE)[0]),
                None,
                settings,
            )
        header, *rows = (data.parent / "runtime.csv").read_text().splitlines()
        total = header.split(",").index("Total")
        return max(float(row.split(",")[total]) for row in rows), None, settings

    settings = list(tuckermpi_settings(shape, ranks, processes))
    if other_grid and other_grid not in [grid for _, grid in settings]:
        settings.append((gram_order(shape, ranks), other_grid))
    return min(attempt(order, grid) for order, grid in settings)
