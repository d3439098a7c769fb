"""The coder's three efforts on real fields, beside other compressors at the same error."""

import argparse
import json
import os
import statistics
import subprocess
from pathlib import Path
from typing import TYPE_CHECKING, Any

import compressors
import numpy as np
import optional
import sizes
from report import image, median_and_worst, named, table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]
LEVELS = [0.01, 0.001]
"""Errors over the field's standard deviation."""
EFFORTS = ["fast", "default", "best"]
KINDS = {"max_error": "largest error", "rmse": "RMSE"}
MEGABYTE_OF_FLOATS = 250_000
STEP_MODES = {"fingers": 1, "cylinder": 2, "winds": 1, "sea ice": 1}
"""The fields that `reuse` was tuned on, with the number of leading modes that count their steps."""
OTHER_STEP_MODES = {"sea surface": 1, "isabel_speed": 1, "colpex_theta": 1, "wrf_qvapor": 1}


def ours(
    folder: Path, raw: Path, x: np.ndarray, coding: str, threads: int = 1, how: str = "code"
) -> Row:
    """From memory to memory, with the errors that a plain loop finds. `raw` holds x."""
    shape = ",".join(map(str, x.shape[::-1]))
    command = [str(folder / "pintuck-perf"), f"--{how}={shape}:0:{raw}", f"--coding={coding}"]
    settings = {"OMP_NUM_THREADS": str(threads), "OMP_PROC_BIND": "spread"}
    return json.loads(subprocess.check_output(command, env=os.environ | settings))


def theirs(compress: compressors.Compressor, x: np.ndarray, setting: float) -> Row:
    trips = [compress(x, setting) for _ in range(3 if x.size > 50_000 else 51)]
    return {
        "size": trips[0].size,
        "encode": statistics.median(trip.encode_seconds for trip in trips),
        "decode": statistics.median(trip.decode_seconds for trip in trips),
    }


def with_peers(arguments: argparse.Namespace) -> bool:
    return not arguments.no_peers and optional.has("SZ3, SPERR and ZFP", *compressors.MODULES)


def run(arguments: argparse.Namespace, scratch: Path, name: str, x: np.ndarray) -> list[Row]:
    raw = scratch / "field.raw"
    x.tofile(raw)
    by_largest: dict[str, compressors.Compressor] = sizes.BY_LARGEST | {"ZFP": compressors.zfp}
    if arguments.pfpl:
        by_largest["PFPL"] = compressors.pfpl(arguments.pfpl, scratch)
    rows = []
    for level in LEVELS[: 1 if arguments.tiny else None]:
        error = level * float(x.std(dtype="f8"))
        for kind in KINDS:
            by = {e: ours(arguments.bin, raw, x, f"{kind}={error!r} effort={e}") for e in EFFORTS}
            if any(one["rmse" if kind == "rmse" else "largest"] > error for one in by.values()):
                raise RuntimeError(f"pintuck missed {kind}={error} on {name}: {by}")
            if kind == "max_error" and with_peers(arguments):
                by |= {peer: theirs(compress, x, error) for peer, compress in by_largest.items()}
            for peer, (compress, first) in sizes.BY_RMSE.items():
                if kind == "rmse" and with_peers(arguments):
                    setting = compressors.at_rmse(compress, x, error, first, 7)[0]
                    by[peer] = theirs(compress, x, setting)
            rows.append({"name": f"{kind}/{name}/{level}", "values": x.size, "by": by})
    rows += other_targets(arguments, raw, name, x) + steps(arguments, raw, name, x)
    return rows + cubes(arguments, raw, name, x)


def steps(arguments: argparse.Namespace, raw: Path, name: str, x: np.ndarray) -> list[Row]:
    """Sums over the steps from the second on, each with the least of three times."""
    modes = (STEP_MODES | OTHER_STEP_MODES).get(name)
    if modes is None or not with_peers(arguments):
        return []
    x = x.reshape(-1, *x.shape[modes:])
    rows = []
    for level in LEVELS[: 1 if arguments.tiny else None]:
        error = level * float(x.std(dtype="f8"))
        by = {
            way: ours(arguments.bin, raw, x, f"max_error={error!r} reuse={reuse}", how="steps")
            for way, reuse in {"reuse": True, "search": False}.items()
        }
        if any(one["largest"] > error for one in by.values()):
            raise RuntimeError(f"pintuck missed max_error={error} on the steps of {name}: {by}")
        trips = [[compressors.sz3(step, error) for step in x[1:]] for _ in range(3)]
        by["SZ3"] = {
            "size": sum(trip.size for trip in trips[0]),
            "encode": float(np.min([[t.encode_seconds for t in one] for one in trips], 0).sum()),
        }
        rows.append({"name": f"steps/{name}/{level}", "by": by})
    return rows


def other_targets(arguments: argparse.Namespace, raw: Path, name: str, x: np.ndarray) -> list[Row]:
    """Each beside the plain target that it resembles."""

    def coded(coding: str) -> Row:
        return ours(arguments.bin, raw, x, coding)

    error = LEVELS[0] * float(x.std(dtype="f8"))
    by = {"rel_error": coded("rel_error=0.01"), "max_error": coded(f"max_error={error!r}")}
    by["rmse"] = coded(f"rmse={error!r}")
    by["ratio"] = coded(f"ratio={max(1, x.nbytes / by['rmse']['size'])!r}")
    return [{"name": f"targets/{name}", "values": x.size, "by": by}]


def cubes(arguments: argparse.Namespace, raw: Path, name: str, x: np.ndarray) -> list[Row]:
    """From the middle of the field, as the blocks of a mesh would be."""
    error = LEVELS[0] * float(x.std(dtype="f8"))
    rows = []
    for n in [16, 32] if x.ndim == 3 and min(x.shape) >= 32 and with_peers(arguments) else []:
        cube = x[tuple(slice((m - n) // 2, (m + n) // 2) for m in x.shape)].copy()
        cube.tofile(raw)
        fast = ours(arguments.bin, raw, cube, f"max_error={error!r} effort=fast")
        by = {"fast": fast, "SZ3": theirs(compressors.sz3, cube, error)}
        rows.append({"name": f"cube-{n}/{name}", "by": by})
    return rows


def large(rows: list[Row]) -> list[Row]:
    return [row for row in rows if row["values"] >= MEGABYTE_OF_FLOATS] or rows


def ratios(rows: list[Row], one: str, other: str, of: str, other_of: str = "") -> list[float]:
    return [row["by"][one][of] / row["by"][other][other_of or of] for row in rows]


def tables(rows: list[Row], title: str) -> str:
    names = list(rows[0]["by"])
    summary = table(
        ["effort", "beside", "bytes", "worst", "encoding speed", "worst", "decoding", "worst"],
        (
            [
                effort,
                peer,
                *median_and_worst(ratios(large(rows), effort, peer, "size"), max),
                *median_and_worst(ratios(large(rows), peer, effort, "encode"), min),
                *median_and_worst(ratios(large(rows), peer, effort, "decode"), min),
            ]
            for effort in EFFORTS
            for peer in names[len(EFFORTS) :]
        ),
    )
    each = table(
        ["field", "level", *(f"{name}: bytes; MB/s to encode, decode" for name in names)],
        (
            row["name"].split("/")[1:]
            + [
                f"{one['size']}; "
                + ", ".join(
                    f"{4e-6 * row['values'] / one[way]:.0f}" for way in ["encode", "decode"]
                )
                for one in row["by"].values()
            ]
            for row in rows
        ),
    )
    heading = f"\n## Coding at equal {title}, on one thread\n\n"
    return f"{heading}Medians of {len(large(rows))} cases of 1 MB or more.\n\n{summary}\n{each}"


def smaller_comparisons(rows: list[Row]) -> str:
    targets = large(named(rows, "targets/"))
    found = {
        "a relative bound's time over a largest error's": ratios(
            targets, "rel_error", "max_error", "encode"
        ),
        "a ratio's time over an RMSE's": ratios(targets, "ratio", "rmse", "encode"),
    }
    for n in [16, 32]:
        members = named(rows, f"cube-{n}/")
        found[f"cubes of {n}, fast, a reused Encoder's time over SZ3's"] = ratios(
            members, "fast", "SZ3", "encode_again", "encode"
        )
        found[f"cubes of {n}, fast, bytes over SZ3's"] = ratios(members, "fast", "SZ3", "size")
    return "\n## Other targets, and small arrays\n\n" + table(
        ["", "median", "worst"],
        ([title, *median_and_worst(values, max)] for title, values in found.items()),
    )


def against_the_targets(rows: list[Row]) -> str:
    whole, stepped = large(named(rows, "max_error/")), named(rows, "steps/")
    tuned = [row for row in stepped if row["name"].split("/")[1] in STEP_MODES]
    others = [row for row in stepped if row not in tuned]
    speeds = [
        ("fast", ratios(whole, "SZ3", "fast", "encode"), 2.5, 1.2),
        ("default, one call", ratios(whole, "SZ3", "default", "encode"), 0.8, 0.3),
        ("default, from the second step on", ratios(tuned, "SZ3", "reuse", "encode"), 1.2, 0.6),
        ("the same on other fields", ratios(others, "SZ3", "reuse", "encode"), 1.2, 0.6),
    ]
    summary = [
        [f"speed over SZ3's: {title}", *median_and_worst(values, min), *target]
        for title, values, *target in speeds
    ] + [
        [title, *median_and_worst(ratios(group, "reuse", "search", "size"), max), 1.03, 1.1]
        for title, group in {
            "bytes with reuse over those without": tuned,
            "the same on other fields": others,
        }.items()
    ]
    each = table(
        ["field", "level", "speed over SZ3's", "without reuse", "bytes over those without"],
        (
            row["name"].split("/")[1:]
            + ratios([row], "SZ3", "reuse", "encode")
            + ratios([row], "SZ3", "search", "encode")
            + ratios([row], "reuse", "search", "size")
            for row in stepped
        ),
    )
    header = ["", "median", "worst", "target: median", "worst"]
    return f"\n## Encoding to a largest error, and step by step\n\n{table(header, summary)}\n{each}"


def plot(rows: list[Row], figure: "Figure") -> None:
    """A large dot is the median, and a small one is a field at one level."""
    for axes, (kind, title) in zip(figure.subplots(1, 2, sharey=True), KINDS.items(), strict=True):
        members = large(named(rows, f"{kind}/"))
        colours = ["#6baed6", "#2171b5", "#08306b", "#e6550d", "#31a354", "#756bb1", "#636363"]
        for name, colour in zip(members[0]["by"], colours, strict=False):
            speeds = [4e-6 * row["values"] / row["by"][name]["encode"] for row in members]
            shares = ratios(members, name, "SZ3", "size")
            middle = statistics.median(speeds), statistics.median(shares)
            label = f"pintuck, {name}" if name in EFFORTS else name
            axes.scatter(speeds, shares, 8, colour, alpha=0.35, linewidths=0)
            axes.scatter(*middle, 90, colour, edgecolors="white", zorder=3, label=label)
        axes.set(xscale="log", yscale="log", ylim=(0.3, 5), title=f"At equal {title}")
        axes.set(xlabel="encoding on one thread, MB/s")
        axes.set_yticks([0.5, 1, 2, 4], ["0.5", "1", "2", "4"])
        axes.tick_params("y", which="minor", left=False, labelleft=False)
    figure.axes[0].set(ylabel="bytes over SZ3's")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False
    )


def write(rows: list[Row], folder: Path) -> str:
    if not named(rows, "rmse/"):
        return ""
    text = "".join(tables(named(rows, f"{kind}/"), title) for kind, title in KINDS.items())
    text += smaller_comparisons(rows)
    if "SZ3" in named(rows, "rmse/")[0]["by"]:
        text += against_the_targets(rows)
        text += image(folder, "coders", (9, 3.4), lambda figure: plot(rows, figure))
    return text
