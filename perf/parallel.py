"""What threads gain, and what jobs, slices and plugins cost. It needs the Python package."""

import argparse
import os
import statistics
import subprocess
import time
import timeit
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import adios2
import coder
import fields
import h5py
import numpy as np

import pintuck

Row = dict[str, Any]


def over(one: Callable[[], Any], other: Callable[[], Any], rounds: int = 7) -> float:
    """One's time over the other's. They take turns, and so share the machine's drift."""

    def seconds(call: Callable[[], Any]) -> float:
        # The other's idle threads spin for a while.
        time.sleep(0.02)
        return timeit.timeit(call, number=1)

    return statistics.median(seconds(one) / seconds(other) for _ in range(rounds))


def mirrored(x: np.ndarray, size: int) -> np.ndarray:
    """The field and its mirror images, up to so many bytes. Each is shifted, and so is new."""
    copies = -(-size // x.nbytes)
    return np.concatenate([np.roll(x[:: -1 if i % 2 else 1], 7 * i, -1) for i in range(copies)])


class Comparisons:
    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self.bin, self.scratch = arguments.bin, scratch
        self.scale = 100 if arguments.tiny else 1
        self.fields = dict(fields.real(arguments.fields))
        self.winds = self.fields["winds"]
        self.rows: list[Row] = []

    def add(self, name: str, ratio: float, target: str) -> None:
        self.rows.append({"name": f"parallel/{name}", "ratio": ratio, "target": target})

    def tool(self, *words: Any) -> subprocess.Popen:
        command = [self.bin / "pintuck", *words, "--force"]
        return subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)

    def finish(self, *jobs: subprocess.Popen) -> None:
        if any([job.wait() for job in jobs]):  # noqa: C419 (each is waited for)
            raise RuntimeError("the tool failed")

    def two_threads(self) -> None:
        raw = self.scratch / "field.raw"
        gains: dict[str, list[float]] = {"encode_again": [], "encode": [], "decode": []}
        for field in self.fields.values():
            x = mirrored(field, 20_000_000 // self.scale)
            x.tofile(raw)
            coding = f"max_error={0.01 * float(x.std())!r}"
            runs = [coder.ours(self.bin, raw, x, coding, threads) for threads in (1, 2, 1, 2)]
            for way, found in gains.items():
                one, two = (min(run[way] for run in runs[i::2]) for i in (0, 1))
                found.append(one / two)
        for way, found in zip(
            ["a reused Encoder", "encode", "decode"], gains.values(), strict=True
        ):
            self.add(f"two threads' speed over one's, {way}", statistics.median(found), "1.8")
            self.add(f"the same, worst field, {way}", min(found), "")

    def python_threads(self) -> None:
        def work(_: int) -> None:
            for i in range(100):
                pintuck.encode(self.winds[i : i + 8], max_error=0.1)

        with ThreadPoolExecutor(2) as pool:
            gain = over(lambda: [*map(work, range(2))], lambda: [*pool.map(work, range(2))])
        self.add("two Python threads' speed over one's", gain, "1.7")

    def two_jobs(self) -> None:
        path = self.scratch / "winds.npy"
        np.save(path, self.winds)
        for suffix, target in [("ptk", "--max-error"), ("h5", "--tol")]:

            def jobs(n: int, suffix: str = suffix, target: str = target) -> None:
                names = [self.scratch / f"{i}.{suffix}" for i in range(n)]
                self.finish(*[self.tool("compress", path, target, 0.1, "-o", o) for o in names])

            self.add(
                f"two jobs' time over one's, {suffix}",
                over(lambda: jobs(2), lambda: jobs(1)),
                "2.3",
            )

    def slices(self) -> None:
        path = self.scratch / "slices.ptk"
        path.write_bytes(pintuck.encode(self.winds, max_error=0.1))

        def one_by_one() -> None:
            archive = pintuck.open(path)
            for i in range(33):
                archive[4 * i]

        self.add(
            "33 slices' time over the whole's",
            over(one_by_one, lambda: pintuck.open(path)[...], 31),
            "1.5",
        )

    def long_series(self) -> None:
        def written(steps: int) -> Path:
            path = self.scratch / f"{steps}.ptk"
            with pintuck.Series(path, max_error=0.1) as series:
                for i in range(steps):
                    series.append(self.winds[i % 132, 30:38, i % 130 : i % 130 + 8])
            return path

        long, short = written(30_000 // self.scale), written(3_000 // self.scale)
        self.add(
            "a point's time series, 30,000 steps over 3,000",
            over(lambda: pintuck.open(long)[:, 3, 3], lambda: pintuck.open(short)[:, 3, 3]),
            "10",
        )

    def serial_share(self) -> None:
        x, raw = mirrored(self.winds, 10**9 // self.scale), self.scratch / "field.raw"
        x.tofile(raw)
        share = coder.ours(self.bin, raw, x, "max_error=0.1", 2)["serial_share"]
        self.add("serial share of encoding 1 GB", share, "0.01")
        self.add("its speed-up on 64 cores (a model)", 1 / (share + (1 - share) / 64), "")

    def operator(self) -> None:
        os.environ["ADIOS2_PLUGIN_PATH"] = str(self.bin.parent / "lib/adios2")
        plugin = {"PluginName": "pintuck", "PluginLibrary": "PintuckOperator", "max_error": "0.1"}
        x = self.winds
        with adios2.Stream(str(self.scratch / "winds.bp"), "w") as stream:
            variable = stream.io.define_variable("u", x, x.shape, [0] * x.ndim, x.shape)
            variable.add_operation_string("plugin", plugin)

            def step(values: np.ndarray, name: str) -> None:
                stream.begin_step()
                stream.write(name, values, values.shape, [0] * values.ndim, values.shape)
                stream.end_step()

            def by_hand() -> None:
                step(np.frombuffer(pintuck.encode(x, max_error=0.1), "u1").copy(), "bytes")

            ratio = over(lambda: step(x, "u"), by_hand, 31)
        self.add("the ADIOS2 operator's time over encode's, with the writing", ratio, "1.1")

    def repack(self) -> None:
        def seconds(variables: int, chunks: int) -> float:
            path = self.scratch / "many.h5"
            with h5py.File(path, "w") as file:
                for i in range(variables):
                    file[f"v{i}"] = self.winds[i % 132]
                file.create_dataset("n", data=np.arange(4 * chunks), chunks=(4,), compression=1)
            start = time.perf_counter()
            self.finish(self.tool("repack", path, "-o", path.with_stem("out"), "--psnr", 60))
            return time.perf_counter() - start

        n = 2000 // self.scale
        self.add(
            "repack's time, 2,000 variables over 200", seconds(n, 1) / seconds(n // 10, 1), "10"
        )
        self.add(
            "the same, 200,000 chunks over 20,000", seconds(1, 100 * n) / seconds(1, 10 * n), "10"
        )


def run(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    found = Comparisons(arguments, scratch)
    for name in [
        "two_threads",
        "two_jobs",
        "repack",
        "python_threads",
        "slices",
        "long_series",
        "operator",
        "serial_share",
    ]:
        print(name.replace("_", " "), flush=True)
        getattr(found, name)()
    return found.rows
