"""Tables and plots from the results of suite.py."""

import functools
import statistics
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import optional

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
COLUMNS = {
    "seconds": "seconds",
    "roofline": "share of the roofline",
    "plain_roofline": "of plain Kokkos Kernels",
    "instructions_a_multiply_add": "instructions / multiply-add",
    "instructions_an_entry": "instructions / entry",
    "divisions_an_entry": "divisions / entry",
    "accesses_an_entry": "global accesses / entry",
    "over_least_transactions": "transactions / fewest possible",
    "conflict_share": "bank conflicts / scratch cycles",
    "lanes": "busy lanes",
    "waits": "waits",
    "copies": "copies",
    "allocations": "allocations",
    "ratio": "ratio",
    "target": "target",
    "vs_limit": "over limit",
    "vs_pass": "over one pass",
    "vs_pintuck": "over pintuck",
    "passes": "passes",
    "stored": "stored numbers",
    "messages": "messages of a rank",
    "moved_mb": "its MB",
    "extra_mb": "extra MB",
    "extra_share": "extra / tensor",
    "beyond_block_mb": "MB beyond block",
    "sent_share": "sent / tensor",
    "error": "error",
    "pass_gb_s": "pass GB/s",
    "gemm_gflop_s": "GEMM GFlop/s",
    "label": "shape and ranks, or settings",
}
TITLES = {
    "tucker": "Tucker",
    "htucker": "H-Tucker",
    "peer": "Peers",
    "mpi": "MPI (ranks x threads)",
    "real": "Real data",
    "traffic": "MPI traffic (method/ranks)",
    "kernel": "Kernels",
    "parallel": "Threads, jobs, slices and plugins",
    "algebra": "The algebra",
    "count": "Executed on the emulator",
}
PEERS = {
    "numpy": "paper's algorithm in NumPy",
    "tuckermpi": "TuckerMPI",
    "tuckermpi-kokkos": "on Kokkos",
    "pyttb": "pyttb",
    "tensorly": "TensorLy",
}


def table(header: list[str], rows: Iterable[list[Any]]) -> str:
    def cell(value: Any) -> str:
        return f"{value:.3g}" if isinstance(value, float) else "" if value is None else str(value)

    return "".join(
        "| " + " | ".join(map(cell, row)) + " |\n" for row in [header, ["---"] * len(header), *rows]
    )


def image(
    folder: Path, name: str, size: tuple[float, float], draw: Callable[["Figure"], None]
) -> str:
    """Writes a plot, and returns the Markdown that shows it."""
    if not optional.has("the plots", "matplotlib"):
        return ""
    from matplotlib.figure import Figure

    figure = Figure(size, layout="constrained")
    draw(figure)
    figure.savefig(folder / f"{name}.png", dpi=100)
    return f"\n![{name}]({name}.png)\n"


def median_and_worst(
    ratios: Iterable[float | None], worst: Callable[[list[float]], float]
) -> list[float | None]:
    found = [ratio for ratio in ratios if ratio is not None]
    return [statistics.median(found), worst(found)] if found else [None, None]


def named(rows: list[Row], prefix: str) -> list[Row]:
    return [row for row in rows if row["name"].startswith(prefix)]


def plot_peers(rows: list[Row], figure: "Figure") -> None:
    axes = figure.subplots()
    workloads = [w for w in "ABCDEFG" if named(rows, f"tucker/auto/{w}/")]
    series = {"pintuck": "tucker/auto"} | {label: f"peer/{peer}" for peer, label in PEERS.items()}
    filled = dict.fromkeys(workloads, 0)
    for label, prefix in series.items():
        found = {
            w: named(rows, f"{prefix}/{w}/") or [r for r in rows if r["name"] == f"{prefix}/{w}"]
            for w in workloads
        }
        if present := [w for w in workloads if found[w]]:
            places = [workloads.index(w) + (filled[w] - 2) * 0.15 for w in present]
            axes.bar(places, [found[w][0]["seconds"] for w in present], 0.14, label=label)
            filled |= {w: filled[w] + 1 for w in present}
    axes.set_xticks([i + (filled[w] - 5) * 0.075 for i, w in enumerate(workloads)], workloads)
    axes.set(yscale="log", ylabel="seconds (lower is better)")
    figure.legend(loc="outside upper center", ncols=6, frameon=False, fontsize=9)


def plot_paper(rows: list[Row], figure: "Figure") -> None:
    for pair, form in zip(figure.subplots(2, 2), ["tucker", "htucker"], strict=True):
        ours = named(rows, f"{form}/")
        for method in dict.fromkeys(row["name"].split("/")[1] for row in ours):
            series = named(ours, f"{form}/{method}/")
            orders = [int(row["name"].split("/")[2][1:]) for row in series]
            error, low, high, seconds = (
                [row[key] for row in series]
                for key in ["error", "error_min", "error_max", "seconds"]
            )
            pair[0].semilogy(orders, error, "o-")
            pair[0].fill_between(orders, low, high, alpha=0.15)
            pair[1].semilogy(orders, seconds, "o-", label=method)
        for axes, what in zip(pair, ["error: median and range", "seconds"], strict=True):
            axes.set(xlabel="order", title=f"{TITLES[form]}, {what}", xticks=orders)
        pair[1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    figure.set_size_inches(9, 6)


def plot_limits(rows: list[Row], figure: "Figure") -> None:
    ours = named(rows, "tucker/auto/")
    axes = figure.subplots()
    axes.bar([row["name"].split("/")[2] for row in ours], [row["vs_limit"] for row in ours])
    axes.axhline(4, color="black", linestyle="--")
    axes.tick_params(axis="x", rotation=90)
    axes.set(ylabel="time over the limit")


def plot_phases(rows: list[Row], figure: "Figure") -> None:
    ours = sorted(named(rows, "mpi/"), key=lambda row: row["name"].split("/")[2])
    labels = ["{2}, {1}".format(*row["name"].split("/")) for row in ours]
    axes = figure.subplots()
    done = [0.0] * len(ours)
    for phase in ["sample", "bases", "project", "reduce"]:
        seconds = [row.get(f"in_{phase}", 0) for row in ours]
        axes.bar(labels, seconds, bottom=done, label=phase)
        done = [a + b for a, b in zip(done, seconds, strict=True)]
    axes.set(xlabel="workload, ranks x threads", ylabel="seconds on rank 0")
    axes.set_ylim(0, 1.1 * max(done))
    axes.legend(frameon=False)


def write(results: Row, folder: Path) -> str:
    """Writes report.md and its plots, and returns the tables."""
    context, rows = results["context"], results["benchmarks"]
    keys = [
        "pintuck",
        "kokkos",
        "build",
        "backend",
        "threads",
        "vector_bytes",
        "mhz_per_cpu",
        "date",
    ]
    text = f"# pintuck perf: {context['suite']}\n\n" + table(
        keys, [[context.get(key) for key in keys]]
    )
    for group, title in TITLES.items():
        if members := named(rows, f"{group}/"):
            columns = [key for key in COLUMNS if any(key in row for row in members)]
            lines = ([row["name"].split("/", 1)[1], *map(row.get, columns)] for row in members)
            text += f"\n## {title}\n\n" + table(
                ["benchmark", *(COLUMNS[key] for key in columns)], lines
            )
    plots = {
        "default": [plot_peers],
        "fields": [plot_peers],
        "paper": [plot_paper],
        "cliffs": [plot_limits],
    }.get(context["suite"], [])
    images = ""
    for plot in plots + ([plot_phases] if named(rows, "mpi/") else []):
        name = plot.__name__.removeprefix("plot_")
        images += image(folder, name, (8, 3.6), functools.partial(plot, rows))
    (folder / "report.md").write_text(text + images)
    return text


def comparison(first: Row, second: Row) -> str:
    """Pairs benchmarks by name, with each run's default backend standing for the other's."""

    def by_name(results: Row) -> dict[str, Row]:
        backend = f"/{results['context']['backend']}/"
        return {
            row["name"].replace(backend, "/"): row
            for row in results["benchmarks"]
            if "seconds" in row
        }

    a, b = by_name(first), by_name(second)
    lines = [
        [
            name,
            a[name]["seconds"],
            b[name]["seconds"],
            a[name]["seconds"] / b[name]["seconds"],
            a[name].get("vs_limit"),
            b[name].get("vs_limit"),
        ]
        for name in a
        if name in b
    ]
    header = [
        "benchmark",
        "first, s",
        "second, s",
        "speed-up",
        "first over limit",
        "second over limit",
    ]
    return (
        table(header, lines)
        + f"\n{len(a.keys() ^ b.keys())} benchmarks are in only one of the runs."
    )
