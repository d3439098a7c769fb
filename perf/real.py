"""The decomposition and the coder on real fields, each beside its peers in the same run."""

import argparse
import json
import os
import subprocess
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import coder
import fields
import history
import numpy as np
import peers
from report import median_and_worst, table

Row = dict[str, Any]
LARGE = 4 * 10**6
LADDER = [0.3, 0.1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5]


def stored(core: np.ndarray, factors: list[np.ndarray]) -> int:
    return core.size + sum(u.size for u in factors if u.shape[0] != u.shape[1])


def tolerance_for(name: str, x: np.ndarray) -> float:
    """For a new field, the tightest of the ladder at which NumPy stores at most a quarter."""
    if known := fields.TUNED_ON.get(name):
        return known
    fitting = [t for t in LADDER if stored(*peers.st_hosvd(x, t)) <= x.size / 4]
    return min(fitting, default=LADDER[0])


def thinned(x: np.ndarray) -> np.ndarray:
    return x[tuple(slice(None, None, -(-n // 24)) for n in x.shape)].copy()


def timed(
    arguments: argparse.Namespace, what: str, data: Path, x: np.ndarray, tolerance: float
) -> Row:
    x.tofile(data)
    command = [
        arguments.bin / "pintuck-perf",
        *["--tiny"] * arguments.tiny,
        f"--{what}={','.join(map(str, x.shape[::-1]))}:{tolerance}:{data}",
    ]
    # NumPy's idle threads spin for a while, and would take cores from ours.
    time.sleep(0 if arguments.tiny else 0.5)
    binding = {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}
    return json.loads(subprocess.check_output(command, env=binding | dict(os.environ)))


def decompositions(arguments: argparse.Namespace, scratch: Path, name: str, x: np.ndarray) -> Row:
    wide, data, shape = x.astype("f8"), scratch / "field.raw", list(x.shape[::-1])
    tolerance = tolerance_for(name, wide)
    found = timed(arguments, "decompose", data, x, tolerance)
    if found["auto"]["error"] > tolerance:
        raise RuntimeError(f"pintuck missed the tolerance {tolerance} on {name}: {found['auto']}")
    if found["float"]["error"] > tolerance:
        del found["float"]
    if not arguments.no_peers:
        calls = timeit.repeat(lambda: peers.st_hosvd(wide, tolerance), number=1, repeat=10)
        found["numpy"] = {"seconds": min(calls), "stored": stored(*peers.st_hosvd(wide, tolerance))}
    if arguments.tuckermpi and not arguments.no_peers:
        wide.tofile(data)
        cores, ranks = len(os.sched_getaffinity(0)), found["auto"]["ranks"]
        best = []
        for program in arguments.tuckermpi:
            calls = []
            while len(calls) < 3 and sum(calls) < 1:
                calls += peers.time_tuckermpi(
                    program.resolve(), data, shape, ranks, cores, tolerance, arguments.launcher
                )[:1]
            best.append(min(calls))
        found["tuckermpi"] = {"seconds": min(best)}
    return {"name": f"tucker/{name}", "shape": x.shape, "tolerance": tolerance, "by": found}


def holes(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    rows = []
    for name, x, tolerance in fields.with_holes():
        found = timed(
            arguments,
            "holes",
            scratch / "field.raw",
            thinned(x) if arguments.tiny else x,
            tolerance,
        )
        if found["holes"]["error"] > tolerance:
            raise RuntimeError(f"pintuck missed the tolerance {tolerance} on {name}: {found}")
        rows.append(
            {
                "name": f"holes/{name}",
                "missing": float(np.isnan(x).mean()),
                "tolerance": tolerance,
                "by": found,
            }
        )
    return rows


def eigenproblems(arguments: argparse.Namespace) -> list[Row]:
    rows = []
    for n in [16] if arguments.tiny else [16, 32, 64, 128, 256, 512, 1024, 1500]:
        found = subprocess.check_output([arguments.bin / "pintuck-perf", f"--eigensolver={n}"])
        rows.append({"name": f"eigensolver/{n}", "rows": n} | json.loads(found))
    return rows


def run(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    rows = []
    for name, x in fields.real(arguments.fields):
        print(name, flush=True)
        if arguments.tiny:
            x = thinned(x)
        rows.append(decompositions(arguments, scratch, name, x))
        rows += history.of_a_field(arguments, scratch, name, x, rows[-1]["tolerance"])
        if not arguments.no_coder:
            rows += coder.run(arguments, scratch, name, x)
    rows += holes(arguments, scratch) + eigenproblems(arguments)
    return rows + history.of_the_example(arguments)


def over_default(row: Row, *others: str, of: str = "seconds") -> float | None:
    """The best of the others over the default, if they ran."""
    found = [row["by"][other][of] for other in others if other in row["by"]]
    return min(found) / row["by"]["auto"][of] if found else None


def inverse(ratio: float | None) -> float | None:
    return ratio and 1 / ratio


def float_if_large(row: Row) -> float | None:
    return over_default(row, "float") if np.prod(row["shape"]) >= LARGE else None


Ratio = Callable[[Row], float | None]
RATIOS: dict[str, tuple[Ratio, Callable[[list[float]], float], str]] = {
    "speed over NumPy's ST-HOSVD": (lambda r: over_default(r, "numpy"), min, "3; worst 1.5"),
    "time over the best named method's": (
        lambda r: inverse(over_default(r, "st-hosvd", "hosvd")),
        max,
        "worst 1.15",
    ),
    "speed over TuckerMPI": (lambda r: over_default(r, "tuckermpi"), min, "worst 1.5"),
    "float's time over double's": (lambda r: over_default(r, "float"), max, "worst 1"),
    "the same, from 4 million entries": (float_if_large, max, "worst 0.7"),
    "the time with weights over that without": (lambda r: over_default(r, "weighted"), max, "1.15"),
    "H-Tucker's time over Tucker's": (lambda r: over_default(r, "htucker"), max, "worst 1.3"),
    "stored numbers over NumPy's": (
        lambda r: inverse(over_default(r, "numpy", of="stored")),
        max,
        "",
    ),
}
"""Each with what picks its worst case, and its target."""


def field_of(row: Row) -> str:
    return row["name"].split("/")[1]


def decomposition_tables(rows: list[Row]) -> str:
    tuned = [row for row in rows if field_of(row) in fields.TUNED_ON]
    groups = {"all": rows, "tuned on": tuned, "others": [row for row in rows if row not in tuned]}
    summary = table(
        ["the default method"]
        + [
            f"{name} ({len(group)}): median" * (i == 0) or "worst"
            for name, group in groups.items()
            for i in range(2)
        ]
        + ["target"],
        (
            [title]
            + [x for g in groups.values() for x in median_and_worst([*map(ratio, g)], worst)]
            + [target]
            for title, (ratio, worst, target) in RATIOS.items()
        ),
    )
    ways = ["auto", "st-hosvd", "hosvd", "float", "htucker", "numpy", "tuckermpi"]
    each = table(
        ["field", "shape", "tolerance", "ranks", "stored", "passes", *(f"{w}, ms" for w in ways)],
        (
            [
                field_of(row),
                "x".join(map(str, row["shape"])),
                row["tolerance"],
                ",".join(map(str, row["by"]["auto"]["ranks"][::-1])),
                str(row["by"]["auto"]["stored"]),
                row["by"]["auto"]["passes"],
                *(1e3 * row["by"][w]["seconds"] if w in row["by"] else None for w in ways),
            ]
            for row in rows
        ),
    )
    return f"\n## Tucker decomposition to a tolerance\n\n{summary}\n{each}"


def write(results: Row, folder: Path) -> str:
    def rows_of(kind: str) -> list[Row]:
        return [row for row in results["benchmarks"] if row["name"].startswith(kind)]

    text = "# pintuck perf: real fields\n"
    text += decomposition_tables([row for row in rows_of("tucker/") if "by" in row])
    text += "\n## Made fields, over the machine's limit\n\n" + table(
        ["field", "a warm call", "the tool's one cold call", "target"],
        (
            [row["name"].split("/")[2], row["vs_limit"], row["cold_vs_limit"], 3]
            for row in rows_of("tucker/")
            if "cold_vs_limit" in row
        ),
    )
    text += "\n## Fields with holes\n\n" + table(
        [
            "field",
            "share missing",
            "tolerance",
            "stored",
            "ms",
            "time over the filled field's (target: median 8)",
        ],
        (
            [
                field_of(row),
                row["missing"],
                row["tolerance"],
                str(row["by"]["holes"]["stored"]),
                1e3 * row["by"]["holes"]["seconds"],
                row["by"]["holes"]["seconds"] / row["by"]["filled"]["seconds"],
            ]
            for row in rows_of("holes/")
        ),
    )
    text += "\n## The leading third of the eigenvectors, on one thread\n\n" + table(
        ["rows", "pintuck, ms", "speed over dsyevr's"],
        (
            [str(row["rows"]), 1e3 * row["pintuck"], row["dsyevr"] / row["pintuck"]]
            for row in rows_of("eigensolver/")
        ),
    )
    text += history.write(results["benchmarks"])
    text += coder.write(results["benchmarks"], folder)
    (folder / "report.md").write_text(text)
    return text
