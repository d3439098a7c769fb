"""Runs the perf suite and its peers, and writes results.json, report.md and plots."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import counts
import launch
import optional
import report
import scaling

# Whatever needs more than Python's own library is imported where it is used.
if TYPE_CHECKING:
    import numpy as np
    import peers

Row = dict[str, Any]
WINDS = Path("/usr/share/ferret-vis/data/monthly_navy_winds.cdf")


class Suite:
    def __init__(self, arguments: argparse.Namespace, scratch: Path) -> None:
        self.arguments = arguments
        self.scratch = scratch
        self.program = [
            str(arguments.bin / "pintuck-perf"),
            *(["--tiny"] if arguments.tiny else []),
        ]
        self.rows: list[Row] = []
        self.context: Row = {}

    def benchmark(
        self, suite: str, pattern: str = ".", launcher: Sequence[str] = (), *more: str
    ) -> list[Row]:
        output = self.scratch / "benchmarks.json"
        options = [f"--suite={suite}", f"--benchmark_filter={pattern}", f"--benchmark_out={output}"]
        binding = {} if launcher else {"OMP_PROC_BIND": "spread", "OMP_PLACES": "threads"}
        subprocess.run(
            [*launcher, *self.program, *options, *more],
            check=True,
            env=binding | dict(os.environ),
            stdout=subprocess.DEVNULL,
            stderr=None if self.arguments.verbose else subprocess.DEVNULL,
        )
        results = json.loads(output.read_text() or '{"context": {}, "benchmarks": []}')
        self.context = results["context"] | self.context
        self.context.pop("host_name", None)
        self.context.pop("executable", None)
        for row in results["benchmarks"]:
            row["name"] = row["name"].split("/iterations")[0]
        self.rows += results["benchmarks"]
        return results["benchmarks"]

    def run_peers(self, ours: Row, all_peers: bool) -> None:
        """Right after pintuck's own run on that workload, so that both see the same machine."""
        import numpy as np
        import peers

        workload = ours["name"].split("/")[2]
        shape, ranks = ([int(n) for n in part.split("x")] for part in ours["label"].split())
        data = self.scratch / "workload.raw"
        subprocess.run([*self.program, f"--write={workload}:{data}"], check=True)
        x = np.fromfile(data).reshape(shape, order="F")
        timings = {
            "numpy": peers.time_numpy(
                x, ranks, 101 if workload == "small" else 3 if all_peers else 1
            )
        }
        if all_peers and (workload != "C" or self.arguments.slow_peers or self.arguments.tiny):
            with optional.skipping("TensorLy"):
                timings["tensorly"] = peers.time_tensorly(x, ranks)
            with optional.skipping("pyttb"):
                timings["pyttb"] = peers.time_pyttb(x, ranks)
        del x
        self.add_peers(
            ours, timings | (self.run_tuckermpi(data, shape, ranks) if all_peers else {})
        )

    def run_tuckermpi(
        self, data: Path, shape: list[int], ranks: list[int], tolerance: float | None = None
    ) -> dict[str, "peers.Timing"]:
        import peers

        threads = int(self.context["threads"])
        return {
            "tuckermpi-kokkos" if "Kokkos" in program.name else "tuckermpi": peers.time_tuckermpi(
                program.resolve(), data, shape, ranks, threads, tolerance, self.arguments.launcher
            )
            for program in self.arguments.tuckermpi
        }

    def add_peers(self, ours: Row, timings: dict[str, "peers.Timing"]) -> None:
        workload = ours["name"].split("/")[2]
        for peer, (seconds, error, settings) in timings.items():
            self.rows.append(
                {
                    "name": f"peer/{peer}/{workload}",
                    "seconds": seconds,
                    "error": error,
                    "label": settings,
                    "vs_pintuck": seconds / ours["seconds"],
                }
            )

    def run_fields(self) -> None:
        import fields

        for name, x, tolerance in fields.with_tolerances(self.arguments.tiny):
            print(f"workload {name}", flush=True)
            data, shape = self.scratch / f"{name}.raw", list(x.shape[::-1])
            x.astype("f8").tofile(data)
            ours = self.benchmark(
                "default", ".", (), f"--field={','.join(map(str, shape))}:{tolerance}:{data}"
            )[0]
            ranks = [int(n) for n in ours["label"].split()[1].split("x")]
            if not self.arguments.no_peers:
                self.add_peers(ours, self.run_tuckermpi(data, shape, ranks, tolerance))
            data.unlink()

    def has_mpi(self) -> bool:
        if not launch.is_there(self.arguments.launcher):
            return False
        words = [*launch.command(self.arguments.launcher, 1), *self.program, "--suite=mpi"]
        probe = subprocess.run([*words, "--benchmark_list_tests"], capture_output=True)
        if probe.returncode != 0:
            optional.skip("what needs ranks", "this build has no MPI, or cannot start it")
        return probe.returncode == 0

    def run_traffic(self) -> None:
        """Counts, not times, so the ranks may share cores."""
        for ranks in ([2, 4] if self.arguments.tiny else [2, 4, 8, 16, 32]) * self.has_mpi():
            self.benchmark("mpi", "^traffic/", launch.command(self.arguments.launcher, ranks))

    def run_mpi(self) -> None:
        if not self.has_mpi():
            return
        cores = int(self.context["threads"])
        powers = [2**i for i in range(cores.bit_length())]
        for ranks, threads in dict.fromkeys([(1, cores), *((ranks, 1) for ranks in powers)]):
            self.benchmark("mpi", "^mpi/", launch.command(self.arguments.launcher, ranks, threads))

    def run_default(self) -> None:
        headline = ["A", "B", "C", "small"]
        for workload in headline:
            print(f"workload {workload}", flush=True)
            rows = self.benchmark("default", f"/{workload}(-right|-tenth)?/")
            if not self.arguments.no_peers and optional.has("the peers", "numpy"):
                self.run_peers(
                    next(row for row in rows if row["name"].split("/")[1] in ["auto", "plan"]),
                    workload != "small",
                )
        with optional.skipping("the made fields"):
            self.run_fields()
        print("every method, and MPI", flush=True)
        self.benchmark("default", "/[TH][0-9]/")
        self.run_mpi()

    def run_cliffs(self) -> None:
        for i in range(3 if self.arguments.tiny else 30):
            print(f"shape {i}", flush=True)
            rows = self.benchmark("cliffs", f"/S{i}/")
            if not self.arguments.no_peers and optional.has("the peers", "numpy"):
                self.run_peers(rows[0], False)

    def run_sizes(self) -> None:
        import sizes

        self.rows += sizes.run(self.arguments, self.scratch)

    def run_real(self) -> None:
        import fields
        import real

        self.rows += real.run(self.arguments, self.scratch)
        for name, x, tolerance in fields.with_tolerances(self.arguments.tiny):
            if name != "G":
                self.add_cold_call(name, x.astype("f8"), tolerance)

    def add_cold_call(self, name: str, x: "np.ndarray", tolerance: float) -> None:
        """The tool's time for the decomposition, over the limit that a warm call is measured by."""
        import numpy as np

        print(f"made field {name}", flush=True)
        raw, data = self.scratch / f"{name}.raw", self.scratch / f"{name}.npy"
        x.tofile(raw)
        np.save(data, x)
        request = f"--field={','.join(map(str, x.shape[::-1]))}:{tolerance}:{raw}"
        (warm,) = self.benchmark("default", "auto/.*double", (), request)
        command = [self.arguments.bin / "pintuck", "compress", data, "--tol", str(tolerance)]
        command += ["-o", self.scratch / "made.h5", "--force", "--json"]
        calls = [json.loads(subprocess.check_output(command)) for _ in range(3)]
        cold = statistics.median(call["seconds"]["decompose"] for call in calls)
        warm["cold_vs_limit"] = cold / warm["seconds"] * warm["vs_limit"]
        raw.unlink()
        data.unlink()

    def run_scaling(self) -> None:
        self.rows += scaling.Scaling(self.arguments, self.scratch).run()

    def run_kernels(self) -> None:
        self.benchmark("kernels")

    def run_counts(self) -> None:
        emulate = Path(__file__).resolve().parents[1] / "tests/emulator/emulate"
        if not emulate.exists():
            return optional.skip("the counts", "the emulator is only in a checkout")
        self.benchmark("counts", ".", ("env", "EMULATE_REPORT=1", str(emulate)))
        for row in self.rows:
            row |= counts.derived(row)

    def run_gpu_model(self) -> None:
        import gpu_model

        self.rows += gpu_model.run(self.arguments, self.scratch)

    def run_python(self) -> None:
        """The installed package beside the same calls in C++."""
        import fields
        import numpy as np

        import pintuck

        x = fields.turbulence(64 if self.arguments.tiny else 256)
        rmse, data = 0.01 * float(x.std()), self.scratch / "field.raw"
        x.tofile(data)
        request = f"--code={','.join(map(str, x.shape[::-1]))}:{rmse!r}:{data}"
        stream, out = pintuck.encode(x.T, rmse=rmse), np.empty_like(x).T
        calls = {
            "encode": lambda: pintuck.encode(x.T, rmse=rmse),
            "decode": lambda: pintuck.decode(stream, out),
        }
        ours, theirs = [], []
        for _ in range(2 if self.arguments.tiny else 15):
            theirs.append(json.loads(subprocess.check_output([*self.program, request])))
            ours.append(
                [
                    statistics.median(timeit.repeat(call, number=1, repeat=5))
                    for call in calls.values()
                ]
            )
        # Neighbouring runs share the machine's drift.
        ratios = np.median(np.divide(ours, theirs), 0)
        for name, seconds, ratio in zip(calls, np.median(ours, 0), ratios, strict=True):
            self.rows.append(
                {"name": f"peer/python/{name}", "seconds": seconds, "vs_pintuck": ratio}
            )

    def run_parallel(self) -> None:
        import parallel

        self.rows += parallel.run(self.arguments, self.scratch)

    def run_algebra(self) -> None:
        import algebra

        self.rows += algebra.run(self.arguments.tiny, self.arguments.bin)

    def run_cross(self) -> None:
        import cross

        self.rows += cross.run(self.arguments.tiny, not self.arguments.no_peers)

    def run_large(self) -> None:
        self.benchmark("large")

    def run_paper(self) -> None:
        self.benchmark("paper")
        self.run_mpi()
        if not WINDS.exists():
            return optional.skip("the real data set", f"there is no {WINDS}")
        command = [
            self.arguments.bin / "pintuck",
            "compress",
            WINDS,
            "--var",
            "UWND",
            "--ranks",
            "74,25,17",
        ]
        command += ["-o", self.scratch / "winds.h5", "--force", "--json"]
        for method in ["hosvd", "st-hosvd", "r-hosvd", "rhkron", "sub-r-hosvd", "auto"]:
            runs = [
                json.loads(
                    subprocess.check_output([*command, "--method", method, "--seed", str(seed)])
                )
                for seed in range(2 if self.arguments.tiny else 25)
            ]
            self.rows.append(
                {
                    "name": f"real/{method}/UWND",
                    "seconds": statistics.median(run["seconds"]["decompose"] for run in runs),
                    "error": statistics.median(run["relative_error"] for run in runs),
                }
            )


def write(suite: Suite, out: Path) -> str:
    name = suite.context["suite"] = suite.arguments.suite
    if name == "scaling":
        return scaling.write(suite.rows, out)
    suite.context["skipped"] = optional.SKIPPED
    if "numpy" in sys.modules and optional.has("the name of NumPy's BLAS", "threadpoolctl"):
        from threadpoolctl import threadpool_info

        suite.context["numpy_blas"] = [
            f"{pool.get('architecture')} x {pool['num_threads']}" for pool in threadpool_info()
        ]
    results = {"context": suite.context, "benchmarks": suite.rows}
    (out / "results.json").write_text(json.dumps(results, indent=1))
    has_its_own = name in ("sizes", "real", "gpu-model", "cross")
    return (sys.modules[name.replace("-", "_")] if has_its_own else report).write(results, out)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="pintuck-perf-suite" if "--installed" in sys.argv else "./run perf",
        description=__doc__,
    )
    parser.add_argument(
        "suite",
        nargs="?",
        default="default",
        choices=[
            "default",
            "real",
            "kernels",
            "counts",
            "gpu-model",
            "python",
            "parallel",
            "algebra",
            "cross",
            "paper",
            "cliffs",
            "large",
            "fields",
            "sizes",
            "traffic",
            "scaling",
            "compare",
        ],
    )
    parser.add_argument(
        "files",
        nargs="*",
        type=Path,
        help="for compare: two results.json, or any number of scaling.csv",
    )
    parser.add_argument(
        "--bin", type=Path, required=True, help="the folder of pintuck-perf; set for you"
    )
    parser.add_argument("--installed", action="store_true", help=argparse.SUPPRESS)
    parser.add_argument(
        "--out", type=Path, help="default: results/SUITE, in the build or else here"
    )
    parser.add_argument(
        "--launcher",
        default=launch.DEFAULT,
        help="starts ranks; {} stands for their number, and {threads} for each one's threads",
    )
    parser.add_argument(
        "--tuckermpi",
        type=Path,
        action="append",
        default=[],
        help="the path of TuckerMPI's MPI sthosvd; again for its MpiKokkosTucker_sthosvd",
    )
    parser.add_argument(
        "--fields", type=Path, help="for real and gpu-model: a folder of more fields, as .npy"
    )
    parser.add_argument(
        "--no-coder", action="store_true", help="for those two: only decompositions"
    )
    parser.add_argument("--pfpl", type=Path, help="for real: PFPL's folder bin/f32/serial")
    parser.add_argument("--sperr", type=Path, help="for sizes: libSPERR.so, built with OpenMP")
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument(
        "--slow-peers",
        action="store_true",
        help="TensorLy, pyttb and TTHRESH on the largest inputs too",
    )
    parser.add_argument("--tiny", action="store_true", help="miniature workloads")
    parser.add_argument("--verbose", action="store_true", help="show what pintuck-perf warns of")
    scaling.add_arguments(parser)
    arguments = parser.parse_args()
    scaling.check(arguments, parser)
    if "{}" not in arguments.launcher:
        parser.error("the launcher needs {} for the number of ranks, as in 'srun -n {}'")
    try:
        launch.command(arguments.launcher, 1)
    except ValueError as error:
        parser.error(f"the launcher is no command: {error}")
    for path in arguments.files:
        if not path.is_file():
            parser.error(f"there is no file {path}")
    home = Path() if arguments.installed else arguments.bin.parent
    out = arguments.out or home / "results" / arguments.suite
    if out.is_file():
        parser.error(f"{out} is a file, and the results need a folder")
    if arguments.suite == "compare" and {path.suffix for path in arguments.files} == {".csv"}:
        rows = [row for path in arguments.files for row in scaling.read(path)]
        out.mkdir(parents=True, exist_ok=True)
        return print(f"{scaling.write(rows, out)}\nwrote the results in {out}")
    if len(arguments.files) != (2 if arguments.suite == "compare" else 0):
        parser.error("compare takes two results.json or any scaling.csv, and a suite no file")
    if arguments.suite == "compare":
        try:
            print(report.comparison(*(json.loads(path.read_text()) for path in arguments.files)))
        except (ValueError, KeyError, TypeError):
            parser.error("those are not two results.json of the suite")
        return
    for program in arguments.tuckermpi:
        if not os.access(program, os.X_OK):
            parser.error(f"{program} is not a program")
    if arguments.fields and not any(arguments.fields.glob("*.npy")):
        parser.error(f"there is no .npy file in {arguments.fields}")

    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        suite = Suite(arguments, Path(scratch).resolve())
        try:
            with optional.skipping(f"the suite '{arguments.suite}'"):
                getattr(suite, "run_" + arguments.suite.replace("-", "_"))()
        except subprocess.CalledProcessError as error:
            sys.exit(f"{error}\nRun with --verbose to see its messages.")
    if not suite.rows:
        sys.exit("nothing could be measured")
    print(write(suite, out), *optional.SKIPPED, f"wrote the results in {out}", sep="\n")


if __name__ == "__main__":
    main()
