"""Bytes and speed of coded archives, beside other compressors at the same error."""

import argparse
import json
import os
import statistics
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Any

import compressors
import fields
import numpy as np
import optional
from report import image, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
LEVELS = [0.1, 0.01, 0.001]
"""Errors over the field's standard deviation."""
TIMED_LEVEL = 0.01
LARGE = 10**7
BY_RMSE: dict[str, tuple[compressors.Compressor, float]] = {
    "SPERR": (compressors.sperr, 1.5),
    "SZ3": (compressors.sz3, 2.5),
    "ZFP": (compressors.zfp, 16),
}
"""Each with the setting, over the RMSE, at which its search starts."""
BY_LARGEST: dict[str, compressors.Compressor] = {
    "SPERR": compressors.sperr_pointwise,
    "SZ3": compressors.sz3,
}


class Comparison:
    def __init__(
        self, arguments: argparse.Namespace, scratch: Path, name: str, x: np.ndarray
    ) -> None:
        self.arguments, self.name, self.x = arguments, name, x
        self.file = scratch / "field.npy"
        self.deviation = float(x.std(dtype="f8"))
        np.save(self.file, x)

    def ours(self, option: str, error: float) -> int:
        """The whole file, after NumPy has confirmed its error."""
        tool, coded, back = (
            self.arguments.bin / "pintuck",
            self.file.with_suffix(".ptk"),
            self.file.with_stem("back"),
        )

        def call(*words: Any) -> None:
            subprocess.run([tool, *words, "--force"], check=True, stdout=subprocess.DEVNULL)

        def decompress(_: None) -> np.ndarray:
            call("decompress", coded, "-o", back)
            return np.load(back)

        found = compressors.trip(
            self.x,
            lambda: call("compress", self.file, option, repr(error), "-o", coded),
            decompress,
            lambda _: coded.stat().st_size,
        )
        if (found.rmse if option == "--rmse" else found.largest) > error:
            raise RuntimeError(f"pintuck missed {option} {error} on {self.name}: {found}")
        return found.size

    def sizes(self, level: float) -> list[Row]:
        x, error = self.x, level * self.deviation
        by_rmse = {"pintuck": self.ours("--rmse", error)}
        for peer, (compress, first) in BY_RMSE.items():
            by_rmse[peer] = compressors.at_rmse(
                compress, x, error, first, 4 if x.size > LARGE else 7
            )[1].size
        if (
            x.ndim > 2
            and (x.size <= LARGE or self.arguments.slow_peers)
            and optional.has("TTHRESH", "numcodecs_wasm_tthresh")
        ):
            by_rmse["TTHRESH"] = compressors.tthresh_size(x, error)
        by_largest = {"pintuck": self.ours("--max-error", error)}
        by_largest |= {peer: compress(x, error).size for peer, compress in BY_LARGEST.items()}
        return [
            {"name": f"{kind}/{self.name}/{level}", "values": x.size, "bytes": sizes}
            for kind, sizes in [("rmse", by_rmse), ("largest", by_largest)]
        ]

    def our_seconds(self, error: float, threads: int) -> list[float]:
        self.x.tofile(self.file.with_suffix(".raw"))
        shape = ",".join(map(str, self.x.shape[::-1]))
        command = [
            self.arguments.bin / "pintuck-perf",
            f"--code={shape}:{error!r}:{self.file.with_suffix('.raw')}",
        ]
        settings = {"OMP_NUM_THREADS": str(threads), "OMP_PROC_BIND": "spread"}
        return json.loads(subprocess.check_output(command, env=os.environ | settings))

    def speeds(self) -> list[Row]:
        """From memory to memory. Each peer runs right after pintuck on as many threads."""
        error = TIMED_LEVEL * self.deviation
        cores = len(os.sched_getaffinity(0))
        peers: list[tuple[str, int, compressors.Compressor]] = [
            ("SZ3", 1, compressors.sz3),
            ("SPERR", 1, compressors.sperr),
        ]
        if self.arguments.sperr:
            peers.append(("SPERR", cores, compressors.threaded_sperr(self.arguments.sperr, cores)))
        rows = []
        for peer, threads, compress in peers:
            setting, first = compressors.at_rmse(compress, self.x, error, BY_RMSE[peer][1], 3)
            ours = self.our_seconds(error, threads)
            trips = [first, compress(self.x, setting), compress(self.x, setting)]
            theirs = [
                statistics.median(t.encode_seconds for t in trips),
                statistics.median(t.decode_seconds for t in trips),
            ]
            rows.append(
                {
                    "name": f"speed/{self.name}/{peer}/{threads}",
                    "values": self.x.size,
                    "ours": ours,
                    "theirs": theirs,
                }
            )
        return rows


def run(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    rows = []
    for name, make in (fields.TINY_FIELDS if arguments.tiny else fields.FIELDS).items():
        print(name, flush=True)
        with optional.skipping(name):
            comparison = Comparison(arguments, scratch, name, make())
            for level in [TIMED_LEVEL] if name == "flame" or arguments.tiny else LEVELS:
                rows += comparison.sizes(level)
            if name in ("turbulence", "flame"):
                rows += comparison.speeds()
    return rows


def over_the_best(row: Row) -> float:
    return row["bytes"]["pintuck"] / min(
        size for peer, size in row["bytes"].items() if peer != "pintuck"
    )


def tables(rows: list[Row]) -> str:
    text = ""
    for kind, title, peers in [
        ("rmse", "RMSE", [*BY_RMSE, "TTHRESH"]),
        ("largest", "largest error", list(BY_LARGEST)),
    ]:
        members = [row for row in rows if row["name"].startswith(kind)]
        ratios = [over_the_best(row) for row in members]
        names = ["pintuck", *peers]
        text += f"\n## Bytes at equal {title}\n\n" + table(
            ["field", "level", *names, "over the best"],
            (
                [*row["name"].split("/")[1:], *map(row["bytes"].get, names), over_the_best(row)]
                for row in members
            ),
        )
        text += f"\nMedian {statistics.median(ratios):.2f}, worst {max(ratios):.2f}.\n"
    return (
        text
        + "\n## Speed\n\n"
        + table(
            [
                "field",
                "peer",
                "threads",
                "our encode, MB/s",
                "decode",
                "times the peer's, encode",
                "decode",
            ],
            (
                [
                    *row["name"].split("/")[1:],
                    *(4e-6 * row["values"] / s for s in row["ours"]),
                    *(b / a for a, b in zip(row["ours"], row["theirs"], strict=True)),
                ]
                for row in rows
                if row["name"].startswith("speed")
            ),
        )
    )


def plot_sizes(rows: list[Row], figure: "Figure") -> None:
    """Rate against distortion, for pintuck's best field, a middling one and its worst."""
    by_field: dict[str, list[Row]] = {}
    for row in rows:
        if row["name"].startswith("rmse/") and "flame" not in row["name"]:
            by_field.setdefault(row["name"].split("/")[1], []).append(row)
    ranked = sorted(
        by_field, key=lambda name: statistics.geometric_mean(map(over_the_best, by_field[name]))
    )
    shown = {"best": ranked[0], "median": ranked[len(ranked) // 2], "worst": ranked[-1]}
    for axes, (place, name) in zip(figure.subplots(1, 3, sharey=True), shown.items(), strict=True):
        levels = [float(row["name"].split("/")[2]) for row in by_field[name]]
        for coder in ["pintuck", *BY_RMSE, "TTHRESH"]:
            bits = [8 * row["bytes"].get(coder, np.nan) / row["values"] for row in by_field[name]]
            axes.semilogy(
                bits, levels, "o-", label=coder, linewidth=2.5 if coder == "pintuck" else 1
            )
        axes.set(title=f"{name} (our {place})", xlabel="bits per value", xlim=(0, None))
    figure.axes[0].set(ylabel="RMSE over standard deviation")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=5,
        frameon=False,
    )


def write(results: Row, folder: Path) -> str:
    shown = image(folder, "sizes", (8, 3.4), lambda f: plot_sizes(results["benchmarks"], f))
    text = "# pintuck perf: sizes\n" + tables(results["benchmarks"])
    (folder / "report.md").write_text(text + shown)
    return text
