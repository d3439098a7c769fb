"""ST-HOSVD in PyTorch, in double on the GPU. Usage: st_hosvd.py LIST CORE_OF_THE_TURBULENCE

It prints the rows that pintuck-perf --check prints.
"""

import math
import statistics
import sys
import time
from pathlib import Path

import torch


def st_hosvd(x: torch.Tensor, tolerance: float) -> tuple[torch.Tensor, list[torch.Tensor]]:
    """Each product moves its mode to the end, so that no unfolding is copied."""
    shape, factors, allowed = list(x.shape), [], None
    for k, n in enumerate(shape):
        a = x.reshape(n, -1)
        is_tall = n > a.shape[1]
        squares, vectors = torch.linalg.eigh(a.T @ a if is_tall else a @ a.T)
        tails = squares.clamp(min=0).cumsum(0)
        allowed = tolerance**2 * tails[-1] / len(shape) if allowed is None else allowed
        dropped = min(int((tails <= allowed).sum()), len(squares) - 1)
        u = vectors[:, dropped:]
        if is_tall:
            u = a @ (u / squares[dropped:].sqrt())
        factors.append(u)
        shape[k] = u.shape[1]
        x = a.T @ u
    return x.reshape(shape), factors


def expanded(core: torch.Tensor, factors: list[torch.Tensor]) -> torch.Tensor:
    for u in factors:
        core = core.reshape(u.shape[1], -1).T @ u.T
    return core.reshape([len(u) for u in factors])


def field(shape: list[int], origin: str, folder: Path, core_file: str) -> torch.Tensor:
    if origin != "turbulence":
        floats = torch.from_file(str(folder / origin), size=math.prod(shape), dtype=torch.float32)
        return floats.cuda().double().reshape(shape)
    waves = 200
    core = torch.from_file(core_file, size=waves**3, dtype=torch.float64).cuda()
    places = [(torch.arange(n, dtype=torch.float64, device="cuda") + 0.5) / n for n in shape]
    numbers = torch.arange(waves, device="cuda")
    return expanded(core, [torch.cos(math.pi * p[:, None] * numbers) for p in places])


def median_seconds(x: torch.Tensor, tolerance: float) -> float:
    """As pintuck-perf takes it."""
    st_hosvd(x, tolerance)
    times: list[float] = []
    while len(times) < 3 or (len(times) < 15 and sum(times) < 0.25):
        torch.cuda.synchronize()
        start = time.perf_counter()
        st_hosvd(x, tolerance)
        torch.cuda.synchronize()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def main() -> None:
    fields = Path(sys.argv[1])
    for name, extents, tolerance, origin in map(str.split, fields.read_text().splitlines()):
        shape = [int(n) for n in extents.split("x")][::-1]
        if origin == "workload" or 32 * math.prod(shape) > torch.cuda.mem_get_info()[0]:
            continue
        x = field(shape, origin, fields.parent, sys.argv[2])
        seconds = median_seconds(x, float(tolerance))
        core, factors = st_hosvd(x, float(tolerance))
        error = float(expanded(core, factors).sub_(x).norm() / x.norm())
        stored = core.numel() + sum(u.numel() for u in factors if u.shape[0] != u.shape[1])
        print("tucker", "pytorch", name, seconds, error, "-", stored, sep="\t", flush=True)
        del x, core, factors
        torch.cuda.empty_cache()


if __name__ == "__main__":
    main()
