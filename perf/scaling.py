"""Strong and weak scaling over ranks and threads, on this machine or on a simulated cluster."""

import argparse
import csv
import itertools
import json
import math
import os
import platform
import subprocess
import sys
from pathlib import Path
from typing import Any

import launch
import optional
import report

Row = dict[str, Any]
PHASES = ["sample", "bases", "project", "truncate", "residual", "other"]
CURVE = ["machine", "backend", "program", "format", "scaling", "simulated", "field", "tolerance"]
FIGURES = ["seconds", *PHASES, "cpu_seconds", "peak_mb", "sent_mb", "error", "stored_numbers"]
COLUMNS = [*CURVE, "ranks", "threads", "shape", *FIGURES]
CLUSTER = Path(__file__).parent / "scaling/cluster.xml"


def numbers(text: str) -> list[int]:
    values = [int(word) for word in text.replace("x", ",").split(",")]
    if min(values) < 1:
        raise ValueError(text)
    return values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for scaling")
    group.add_argument("--ranks", type=numbers, help="default: powers of two, up to the cores")
    group.add_argument("--threads", type=numbers, default=[1], help="of each rank; default: 1")
    group.add_argument("--shape", type=numbers, help="default: 512,512,512, or half that if weak")
    group.add_argument("--weak", action="store_true", help="the shape is that for each core")
    group.add_argument("--format", choices=["tucker", "htucker"], action="append")
    group.add_argument("--tol", type=float, default=1e-3)
    group.add_argument("--field", type=Path, help="an .npy file in place of the made front")
    group.add_argument("--simulate", action="store_true", help="run the ranks on SimGrid")
    group.add_argument(
        "--platform",
        type=Path,
        default=CLUSTER,
        help="SimGrid's description of the cluster",
    )
    group.add_argument("--machine", default=platform.machine(), help="its name in the results")


def check(arguments: argparse.Namespace, parser: argparse.ArgumentParser) -> None:
    if arguments.field and (arguments.weak or arguments.shape):
        parser.error("a --field has a shape of its own, so it takes neither --shape nor --weak")
    if arguments.field and not arguments.field.is_file():
        parser.error(f"there is no {arguments.field}")
    if arguments.platform != CLUSTER and not arguments.simulate:
        parser.error("--platform needs --simulate")
    if arguments.simulate and (arguments.threads != [1] or arguments.launcher != launch.DEFAULT):
        parser.error("a simulated rank has one thread, and needs no launcher")


def grown(shape: list[int], times: int) -> list[int]:
    """Each prime factor lengthens the mode that has grown least."""
    growth = [1] * len(shape)
    for factor in range(times, 1, -1):
        while times % factor == 0 and all(factor % n for n in range(2, factor)):
            growth[growth.index(min(growth))] *= factor
            times //= factor
    return [n * more for n, more in zip(shape, growth, strict=True)]


class Scaling:
    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self.arguments, self.scratch = arguments, scratch
        side = 24 if arguments.tiny else 256 if arguments.weak else 512
        self.shape: list[int] = arguments.shape or [side] * 3
        self.data: list[Path] = []
        if arguments.field:
            import numpy as np

            try:
                x = np.lib.format.open_memmap(arguments.field, mode="r")
            except ValueError:
                sys.exit(f"{arguments.field} is no .npy file of numbers")
            if x.dtype.kind not in "fiub" or x.ndim == 0:
                sys.exit(f"{arguments.field} holds no array of real numbers")
            self.shape, self.data = list(x.shape), [scratch / "field.raw"]
            with self.data[0].open("wb") as file:
                for part in x:
                    file.write(np.ascontiguousarray(part, "f8").tobytes())

    def point(self, form: str, ranks: int, threads: int, simulated: bool) -> Row:
        a = self.arguments
        shape = grown(self.shape, ranks * threads) if a.weak else self.shape
        return {
            "machine": a.machine,
            "program": "pintuck",
            "format": form,
            "scaling": "weak" if a.weak else "strong",
            "simulated": "yes" if simulated else "no",
            "field": a.field.stem if a.field else "front " + "x".join(map(str, self.shape)),
            "tolerance": a.tol,
            "ranks": ranks,
            "threads": threads,
            "shape": "x".join(map(str, shape)),
        }

    def ours(self, row: Row) -> Row:
        a, environment = self.arguments, dict(os.environ)
        words = [
            *launch.command(a.launcher, row["ranks"], row["threads"]),
            a.bin / "pintuck-scaling",
        ]
        if row["simulated"] == "yes":
            # Fresh pages would stall single ranks. The factors switch off a calibration for TCP.
            environment |= {"OMP_NUM_THREADS": "1", "MALLOC_MMAP_MAX_": "0"}
            environment["MALLOC_TRIM_THRESHOLD_"] = str(10**11)
            settings = ["host-speed:1Gf", "coll-selector:mpich", "lat-factor:0:1", "bw-factor:0:1"]
            words = ["smpirun", "-np", row["ranks"], "-platform", a.platform.resolve()]
            words += [f"--cfg=smpi/{s}" for s in settings] + [a.bin.resolve() / "pintuck-simulated"]
        words += [
            row["format"],
            row["shape"].replace("x", ","),
            a.tol,
            1 if a.tiny else 7,
            *self.data,
        ]
        done = subprocess.run(
            list(map(str, words)),
            env=environment,
            text=True,
            capture_output=True,
            cwd=self.scratch if row["simulated"] == "yes" else None,
        )
        if done.returncode != 0 or "{" not in done.stdout:
            sys.exit(f"{' '.join(map(str, words))} failed:\n{done.stdout}{done.stderr[-2000:]}")
        found = json.JSONDecoder().raw_decode(done.stdout, done.stdout.index('{"backend"'))[0]
        if found["ranks"] != row["ranks"]:
            sys.exit(
                f"the launcher started {found['ranks']} ranks together, not {row['ranks']}; "
                "it may belong to another MPI"
            )
        return row | found

    def tuckermpi(self, row: Row, program: Path) -> Row:
        import peers

        a, shape, data = self.arguments, numbers(row["shape"]), self.scratch / "field.raw"
        if not self.data:
            data.unlink(missing_ok=True)
            words = [a.bin / "pintuck-scaling", "tucker", ",".join(map(str, shape)), "1", "0", data]
            subprocess.run(
                [*launch.command(a.launcher, 1), *words], check=True, capture_output=True
            )
        cube = grown([1] * len(shape), row["ranks"])
        seconds = peers.time_tuckermpi(
            program.resolve(), data, shape[::-1], shape[::-1], row["ranks"], a.tol, a.launcher, cube
        )[0]
        return row | {"program": program.name, "backend": "TuckerMPI", "seconds": seconds}

    def run(self) -> list[Row]:
        a, rows = self.arguments, []
        if a.simulate and not (a.bin / "pintuck-simulated").exists():
            sys.exit(
                "--simulate needs a build that found SimGrid, with a static Kokkos for the host"
            )
        powers = [2**i for i in range(launch.cores().bit_length())]
        counts = a.ranks or ([1, 4, 16, 64, 256] if a.simulate else powers)
        # Real runs show how far the simulation can be trusted.
        real = [n for n in powers if n <= max(counts)] if a.simulate else counts
        if not (a.bin / "pintuck-scaling").exists():
            optional.skip("real ranks", "this build has no MPI")
        if not ((a.bin / "pintuck-scaling").exists() and launch.is_there(a.launcher)):
            real = []
        plan = [(n, t, False) for t, n in itertools.product(a.threads, real)]
        plan += [(n, 1, True) for n in sorted({*counts, *real}) if a.simulate]
        for form, (ranks, threads, simulated) in itertools.product(a.format or ["tucker"], plan):
            print(
                f"{form}, {ranks} {'simulated ' * simulated}ranks of {threads} threads", flush=True
            )
            point = self.point(form, ranks, threads, simulated)
            rows.append(self.ours(point))
            if form == "tucker" and threads == 1 and not simulated:
                with optional.skipping("TuckerMPI"):
                    rows += [self.tuckermpi(point, program) for program in a.tuckermpi]
        return rows


def read(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows: list[Row] = list(csv.DictReader(file))
    if not rows or any(row.get(key) is None for row in rows for key in COLUMNS):
        sys.exit(f"{path} is no CSV file of the suite 'scaling'")
    for row in rows:
        row |= {key: float(row[key]) if row[key] else None for key in FIGURES}
        row |= {key: int(row[key]) for key in ["ranks", "threads"]} | {"file": str(path)}
    return rows


def curves_of(rows: list[Row]) -> dict[str, list[Row]]:
    """Each is named by what tells it from the others."""
    keys = [key for key in CURVE if len({row[key] for row in rows}) > 1 and key != "simulated"]
    points = {tuple(row[key] for key in [*CURVE, "ranks", "threads"]) for row in rows}
    keys += ["file"] * (len(points) < len(rows) and "file" in rows[0])
    curves: dict[str, list[Row]] = {}
    for row in sorted(rows, key=cores_of):
        words = [str(row[key]) for key in keys] or [row["program"]]
        if len({other["ranks"] for other in rows}) > 1 and row["threads"] > 1:
            words.append(f"{row['threads']} threads a rank")
        curves.setdefault(
            ", ".join(words + ["SIMULATED"] * (row["simulated"] == "yes")), []
        ).append(row)
    return curves


def cores_of(row: Row) -> int:
    return row["ranks"] * row["threads"]


def speed_up(row: Row, first: Row) -> float:
    """In entries a second, so that it serves weak scaling too."""
    return (
        math.prod(numbers(row["shape"]))
        / math.prod(numbers(first["shape"]))
        * first["seconds"]
        / row["seconds"]
    )


def check_of_the_simulation(rows: list[Row]) -> str:
    same = [key for key in [*CURVE, "ranks", "threads"] if key != "simulated"]
    pairs = [
        [
            real["format"],
            real["ranks"],
            real["seconds"],
            row["seconds"],
            row["seconds"] / real["seconds"],
        ]
        for real, row in itertools.product(rows, rows)
        if (real["simulated"], row["simulated"]) == ("no", "yes")
        and all(real.get(key) == row.get(key) for key in [*same, "file"])
    ]
    header = ["format", "ranks", "real seconds", "simulated", "simulated over real"]
    return (
        "\n## The simulation beside real ranks\n\n" + report.table(header, pairs) if pairs else ""
    )


def plot(curves: dict[str, list[Row]], figure: Any) -> None:
    times, phases, memory = figure.subplots(1, 3)
    for name, rows in curves.items():
        style = "o--" if rows[0]["simulated"] == "yes" else "o-"
        cores, seconds = list(map(cores_of, rows)), [row["seconds"] for row in rows]
        (line,) = times.loglog(cores, seconds, style, label=name)
        ideal = [seconds[0] * (1 if rows[0]["scaling"] == "weak" else cores[0] / n) for n in cores]
        times.loglog(cores, ideal, ":", color=line.get_color(), linewidth=0.7)
        if rows[0].get("peak_mb"):
            memory.loglog(cores, [row["peak_mb"] for row in rows], style, color=line.get_color())
    name, rows = max(
        curves.items(), key=lambda curve: len(curve[1]) * (curve[1][0].get("project") is not None)
    )
    below = [0.0] * len(rows)
    for phase in PHASES:
        shares = [(row.get(phase) or 0) / row["seconds"] for row in rows]
        phases.bar([str(cores_of(row)) for row in rows], shares, bottom=below, label=phase)
        below = [a + b for a, b in zip(below, shares, strict=True)]
    times.set(xlabel="cores", ylabel="seconds (dotted: ideal)")
    phases.set(xlabel="cores", ylabel="share of the time", ylim=(0, 1.4))
    phases.set_title(name, fontsize=8)
    memory.set(xlabel="cores", ylabel="peak MB of a real rank")
    times.legend(frameon=False, fontsize=7)
    phases.legend(frameon=False, fontsize=7, ncols=3)
    if any(rows[0]["simulated"] == "yes" for rows in curves.values()):
        figure.suptitle("Dashed curves are SIMULATED with SimGrid, and not measured on a cluster")


def write(rows: list[Row], folder: Path) -> str:
    """Writes scaling.csv, scaling.png and report.md, and returns the tables."""
    with (folder / "scaling.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)
    curves = curves_of(rows)
    shown = ["ranks", "threads", "shape", "seconds", *PHASES, "cpu_seconds", "peak_mb"]
    text = "# pintuck perf: scaling\n\n" + report.table(
        ["curve", *shown, "speed-up"],
        (
            [name, *map(row.get, shown), speed_up(row, own[0])]
            for name, own in curves.items()
            for row in own
        ),
    )
    text += check_of_the_simulation(rows)
    image = report.image(folder, "scaling", (11, 3.8), lambda figure: plot(curves, figure))
    (folder / "report.md").write_text(text + image)
    return text
