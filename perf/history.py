"""An IncrementalTucker beside `tucker` on the whole array."""

import argparse
import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import launch
import numpy as np
import optional
from report import median_and_worst, table

Row = dict[str, Any]
FEWEST_STEPS = 12
RATIOS: dict[str, tuple[Callable[[Row], float], str]] = {
    "stored numbers": (lambda r: r["stored"] / r["whole_stored"], "1.1; worst 1.2"),
    "total time": (lambda r: r["seconds"] / r["whole_seconds"], "3"),
    "the largest state over the result": (lambda r: r["state"] / r["stored"], "4"),
    "append over 1,000 steps, over 100": (
        lambda r: r["append_of_1000"] / r["append_of_100"],
        "worst 1.3",
    ),
}


def of_a_field(
    arguments: argparse.Namespace, scratch: Path, name: str, x: np.ndarray, tolerance: float
) -> list[Row]:
    """Its first mode is taken for time. A short one is joined with the next."""
    if x.ndim > 3 and len(x) < FEWEST_STEPS:
        x = x.reshape(-1, *x.shape[2:])
    if x.ndim < 3 or len(x) < FEWEST_STEPS:
        return []
    x.tofile(scratch / "field.raw")
    request = f"--history={','.join(map(str, x.shape[::-1]))}:{tolerance}:{scratch}/field.raw"
    command = [arguments.bin / "pintuck-perf", *["--tiny"] * arguments.tiny, request]
    binding = {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}
    found = json.loads(subprocess.check_output(command, env=binding | dict(os.environ)))
    return [{"name": f"history/{name}", "shape": x.shape, "tolerance": tolerance} | found]


def of_the_example(arguments: argparse.Namespace) -> list[Row]:
    program = arguments.bin / "pintuck-vlasov-memory"
    if not program.exists():
        optional.skip("the Vlasov example", "this build has no MPI")
    if not (program.exists() and launch.is_there(arguments.launcher)):
        return []
    cells, steps = (8, 12) if arguments.tiny else (64, 480)
    rows = []
    for way in ["none", "all", "history"]:
        command = [*launch.command(arguments.launcher, 4), program, way, str(cells), str(steps)]
        found = json.loads(subprocess.check_output(command))
        rows.append({"name": f"vlasov/{way}", "output_mb": 8e-6 * cells**3 * steps} | found)
    return rows


def write(benchmarks: list[Row]) -> str:
    rows = [row for row in benchmarks if row["name"].startswith("history/")]
    text = "\n## Step by step, over the whole array at once\n\n" + table(
        [f"{len(rows)} fields", "median", "worst", "target"],
        (
            [title, *median_and_worst(map(ratio, rows), max), target]
            for title, (ratio, target) in RATIOS.items()
        ),
    )
    text += "\n" + table(
        ["field", "shape", "tolerance", *RATIOS],
        (
            [row["name"].split("/")[1], "x".join(map(str, row["shape"])), row["tolerance"]]
            + [ratio(row) for ratio, _ in RATIOS.values()]
            for row in rows
        ),
    )
    kept = {"none": "nothing", "all": "all steps", "history": "a history"}
    return f"{text}\n" + table(
        ["the Vlasov example on 4 ranks keeps", "output, MB", "MB a rank", "seconds", "result, MB"],
        (
            [kept[r["name"][7:]], r["output_mb"], r["peak_mb"], r["seconds"], 8e-6 * r["stored"]]
            for r in benchmarks
            if r["name"].startswith("vlasov/")
        ),
    )
