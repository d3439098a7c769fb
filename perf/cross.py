"""The method cross beside teneva's tensor-train cross. It needs the Python package."""

import importlib.util
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import optional
from report import median_and_worst, table
from sampled_functions import FUNCTIONS, Function, inverse_distance, small_case

Row = dict[str, Any]
TREES = ("balanced", "linear")


def measured(f: Function, shape: tuple[int, ...], run: Callable[[Function], Any]) -> Row:
    """`run` returns a function of points. The faster of two runs counts: one may compile."""
    found: Row = {"outside": np.inf}

    def counted(indices: np.ndarray) -> np.ndarray:
        start = time.perf_counter()
        values = f(indices)
        found["entries"] += len(indices)
        found["inside"] += time.perf_counter() - start
        return values

    for _ in range(2):
        found.update(entries=0, inside=0)
        start = time.perf_counter()
        at = run(counted)
        found["outside"] = min(found["outside"], time.perf_counter() - start - found["inside"])
        if found["outside"] > 2:
            break
    points = np.random.default_rng(1).integers(0, shape, (20_000, len(shape)))
    return found | {"error": np.linalg.norm(at(points) - f(points)) / np.linalg.norm(f(points))}


def ours(f: Function, shape: tuple[int, ...], tolerance: float, tree: str) -> Row:
    import pintuck

    return measured(
        f,
        shape,
        lambda g: pintuck.htucker(g, shape=shape, tol=tolerance, method="cross", tree=tree).entries,
    )


def tenevas(f: Function, shape: tuple[int, ...], tolerance: float) -> Row:
    """It stops by 2,000 entries that are not counted."""
    import teneva

    points = np.random.default_rng(0).integers(0, shape, (2000, len(shape)))
    checks = {"I_vld": points, "y_vld": f(points), "e_vld": tolerance}

    def run(g: Function) -> Function:
        train = teneva.cross(g, teneva.rand(shape, 1, seed=0), m=10**7, dr_max=2, **checks)
        return lambda at: teneva.get_many(train, at)

    return measured(f, shape, run)


def run(tiny: bool, with_peers: bool) -> list[Row]:
    import pintuck

    if with_peers and importlib.util.find_spec("teneva") is None:
        with_peers = False
        optional.skip("teneva", "Python has no teneva, numba and opt_einsum")
    rows = []
    for name, (f, shape) in FUNCTIONS.items():
        for tolerance in [1e-2] if tiny else [1e-4, 1e-8]:
            by = {tree: ours(f, shape, tolerance, tree) for tree in TREES}
            if with_peers:
                by["teneva"] = tenevas(f, shape, tolerance)
            rows.append({"name": f"cross/function/{name}", "tolerance": tolerance, "by": by})
    for order in [4, 8] if tiny else [8, 16, 24, 32]:
        found = ours(inverse_distance, (32,) * order, 1e-4, "balanced")
        rows.append({"name": f"cross/order/{order}", "order": order} | found)
    for seed in range(5000, 5003 if tiny else 5200):
        x, tolerance, tree = small_case(seed)
        t = pintuck.htucker(x, tol=tolerance, method="cross", tree=tree, seed=seed)
        error = np.linalg.norm(t.reconstruct() - x) / np.linalg.norm(x)
        rows.append({"name": f"cross/small/{seed}", "over_the_tolerance": error / tolerance})
    return rows


def write(results: Row, folder: Path) -> str:
    benchmarks = results["benchmarks"]
    functions, orders, small = (
        [row for row in benchmarks if row["name"].startswith(f"cross/{kind}/")]
        for kind in ("function", "order", "small")
    )
    text = "# From samples alone\n\n" + table(
        ["function", "tolerance", "by", "entries", "seconds outside it", "error on 20,000 others"],
        (
            [
                row["name"].split("/")[2],
                row["tolerance"],
                by,
                r["entries"],
                r["outside"],
                r["error"],
            ]
            for row in functions
            for by, r in row["by"].items()
        ),
    )
    pairs = [
        (min((row["by"][tree] for tree in TREES), key=lambda r: r["entries"]), row["by"]["teneva"])
        for row in functions
        if "teneva" in row["by"]
    ]
    targets = {"entries": "0.5; worst 2", "outside": "0.2"}
    text += "\n" + table(
        ["on the better tree, over teneva", "median", "worst", "target"],
        (
            [title, *median_and_worst([a[key] / b[key] for a, b in pairs], max), targets[key]]
            for key, title in [("entries", "entries"), ("outside", "time outside the function")]
        ),
    )
    text += "\n" + table(
        ["order", "entries", "for each mode"],
        ([row["order"], row["entries"], row["entries"] // row["order"]] for row in orders),
    )
    errors = np.array([row["over_the_tolerance"] for row in small])
    text += (
        f"\nOf {len(errors)} small tensors, {(errors <= 1).sum()} keep their tolerance. "
        f"The worst has {errors.max():.2f} times it.\n"
    )
    (folder / "report.md").write_text(text)
    return text
