"""The decomposition and the coder on the model of an H100, beside their targets."""

import argparse
import json
import os
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Any

import field_list
from report import median_and_worst, named, table

Row = dict[str, Any]
MADE = "made-512"


def run(arguments: argparse.Namespace, scratch: Path) -> list[Row]:
    fields = field_list.write(scratch, arguments.fields, field_list.MADE[:1])
    stage = "decompose" if arguments.no_coder else "all"
    threads = {"OMP_NUM_THREADS": "2", "OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}
    lines = subprocess.check_output(
        [arguments.bin / "pintuck-perf", *["--tiny"] * arguments.tiny, f"--model={stage}:{fields}"],
        env=dict(os.environ) | threads,
    )
    return [json.loads(line) for line in lines.splitlines()]


def figure(call: str, key: str, over: str | None = None, unit: float = 1) -> Callable[[Row], Any]:
    def of(calls: Row) -> float | None:
        if call not in calls:
            return None
        return calls[call][key] / calls[over][key] if over else calls[call][key] * unit

    return of


FIGURES = {
    "waits for the device in one call": (figure("tucker", "waits"), "20; 30 with a repair"),
    "the same in float": (figure("float", "waits"), "20; 30 with a repair"),
    "device allocations in a single call": (figure("tucker", "allocations"), "12"),
    "those in a Plan's later calls, at 0.85 and 1.15 of the tolerance": (
        figure("plan", "allocations"),
        "0",
    ),
    "time in double, ms (a model)": (figure("tucker", "seconds", unit=1e3), "12 on the made field"),
    "of which the host's work, ms": (figure("tucker", "host", unit=1e3), ""),
    "float's time over double's (a model)": (figure("float", "seconds", "tucker"), "1"),
    "H-Tucker's waits over Tucker's": (figure("htucker", "waits", "tucker"), "1.5"),
    "H-Tucker's time over Tucker's (a model)": (figure("htucker", "seconds", "tucker"), "1.5"),
    "the fast coder: lanes": (figure("fast/encode", "lanes"), ""),
    "its bytes over the host's": (figure("fast/encode", "bytes", "fast-host/encode"), "1.03"),
    "its encoding time over the host's (a model)": (
        figure("fast/encode", "seconds", "fast-host/encode"),
        "",
    ),
    "the default coder: encoding time over the host's (a model)": (
        figure("default/encode", "seconds", "default-host/encode"),
        "1.2 and a transfer",
    ),
    "its decoding time, likewise": (
        figure("default/decode", "seconds", "default-host/decode"),
        "1.2 and a transfer",
    ),
}


def write(results: Row, folder: Path) -> str:
    by_field: dict[str, Row] = {}
    for row in named(results["benchmarks"], "model/"):
        call, field = row["name"].removeprefix("model/").rsplit("/", 1)
        by_field.setdefault(field, {})[call] = row
    real = [calls for field, calls in by_field.items() if field != MADE]
    text = (
        "# pintuck perf: the model of an H100\n\n"
        "The counts are measured, and so is the host's work, as wall time on two threads. "
        "The device's time is a model.\n\n"
    )
    text += table(
        ["", "made 512^3", f"{len(real)} real fields: median", "greatest", "target"],
        (
            [title, of(by_field[MADE]), *median_and_worst(map(of, real), max), target]
            for title, (of, target) in FIGURES.items()
            if of(by_field[MADE]) is not None
        ),
    )
    counted = ["waits", "allocations", "launches", "repairs", "error"]
    text += "\n" + table(
        ["field", "call", *counted, "host, ms", "kernels, ms (a model)", "the rest, ms (a model)"],
        (
            [
                field,
                call,
                *map(row.get, counted),
                *(1e3 * row[key] for key in ["host", "kernels", "overheads"]),
            ]
            for field, calls in by_field.items()
            for call, row in calls.items()
            if "host" in row and "-host" not in call
        ),
    )
    (folder / "report.md").write_text(text)
    return text
