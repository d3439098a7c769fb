"""Runs the perf suite and its peers, and writes results.json, report.md and plots."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import timeit
from pathlib import Path
from typing import Any

import counts
import fields
import gpu_model
import numpy as np
import peers
import real
import report
import sizes
from threadpoolctl import threadpool_info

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
        self, suite: str, pattern: str = ".", launcher: tuple[str, ...] = (), *more: str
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
            timings["tensorly"] = peers.time_tensorly(x, ranks)
            timings["pyttb"] = peers.time_pyttb(x, ranks)
        del x
        self.add_peers(
            ours, timings | (self.run_tuckermpi(data, shape, ranks) if all_peers else {})
        )

    def run_tuckermpi(
        self, data: Path, shape: list[int], ranks: list[int], tolerance: float | None = None
    ) -> dict[str, peers.Timing]:
        threads = int(self.context["threads"])
        return {
            "tuckermpi-kokkos" if "Kokkos" in program.name else "tuckermpi": peers.time_tuckermpi(
                program.resolve(), data, shape, ranks, threads, tolerance
            )
            for program in self.arguments.tuckermpi
        }

    def add_peers(self, ours: Row, timings: dict[str, peers.Timing]) -> None:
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
        probe = subprocess.run(
            [*self.program, "--suite=mpi", "--benchmark_list_tests"], capture_output=True
        )
        if probe.returncode != 0:
            print("this build has no MPI, so its benchmarks are left out")
        return probe.returncode == 0

    def run_traffic(self) -> None:
        """Counts, not times, so the ranks may share cores."""
        shared = ("--oversubscribe", "--mca", "mpi_yield_when_idle", "1", "-x", "OMP_NUM_THREADS=1")
        for ranks in ([2, 4] if self.arguments.tiny else [2, 4, 8, 16, 32]) * self.has_mpi():
            self.benchmark("mpi", "^traffic/", ("mpirun", "-n", str(ranks), *shared))

    def run_mpi(self) -> None:
        if not self.has_mpi():
            return
        cores = int(self.context["threads"])
        powers = [2**i for i in range(cores.bit_length())]
        for ranks, threads in dict.fromkeys([(1, cores), *((ranks, 1) for ranks in powers)]):
            binding = ("--bind-to", "none", "-x", "OMP_PROC_BIND=spread") if threads > 1 else ()
            self.benchmark(
                "mpi",
                "^mpi/",
                ("mpirun", "-n", str(ranks), "-x", f"OMP_NUM_THREADS={threads}", *binding),
            )

    def run_default(self) -> None:
        headline = ["A", "B", "C", "small"]
        for workload in headline:
            print(f"workload {workload}", flush=True)
            rows = self.benchmark("default", f"/{workload}(-right|-tenth)?/")
            if not self.arguments.no_peers:
                self.run_peers(
                    next(row for row in rows if row["name"].split("/")[1] in ["auto", "plan"]),
                    workload != "small",
                )
        self.run_fields()
        print("every method, and MPI", flush=True)
        self.benchmark("default", "/[TH][0-9]/")
        self.run_mpi()

    def run_cliffs(self) -> None:
        for i in range(3 if self.arguments.tiny else 30):
            print(f"shape {i}", flush=True)
            rows = self.benchmark("cliffs", f"/S{i}/")
            if not self.arguments.no_peers:
                self.run_peers(rows[0], False)

    def run_sizes(self) -> None:
        self.rows += sizes.run(self.arguments, self.scratch)

    def run_real(self) -> None:
        self.rows += real.run(self.arguments, self.scratch)
        for name, x, tolerance in fields.with_tolerances(self.arguments.tiny):
            if name != "G":
                self.add_cold_call(name, x.astype("f8"), tolerance)

    def add_cold_call(self, name: str, x: np.ndarray, tolerance: float) -> None:
        """The tool's time for the decomposition, over the limit that a warm call is measured by."""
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

    def run_kernels(self) -> None:
        self.benchmark("kernels")

    def run_counts(self) -> None:
        emulate = Path(__file__).resolve().parents[1] / "tests/emulator/emulate"
        self.benchmark("counts", ".", ("env", "EMULATE_REPORT=1", str(emulate)))
        for row in self.rows:
            row |= counts.derived(row)

    def run_gpu_model(self) -> None:
        self.rows += gpu_model.run(self.arguments, self.scratch)

    def run_python(self) -> None:
        """The installed package beside the same calls in C++."""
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

        self.rows += algebra.run(self.arguments.tiny)

    def run_large(self) -> None:
        self.benchmark("large")

    def run_paper(self) -> None:
        self.benchmark("paper")
        self.run_mpi()
        if not WINDS.exists():
            print(f"{WINDS} is not installed, so the real data set is left out")
            return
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


def main() -> None:
    parser = argparse.ArgumentParser(prog="./run perf", description=__doc__)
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
            "paper",
            "cliffs",
            "large",
            "fields",
            "sizes",
            "traffic",
            "compare",
        ],
    )
    parser.add_argument("files", nargs="*", type=Path, help="for compare: two results.json")
    parser.add_argument("--bin", type=Path, required=True, help="the folder of pintuck-perf")
    parser.add_argument("--out", type=Path, help="default: results/SUITE beside that folder")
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
    arguments = parser.parse_args()
    if len(arguments.files) != (2 if arguments.suite == "compare" else 0):
        parser.error("compare takes two files, and the suites take none")
    if arguments.suite == "compare":
        print(report.comparison(*(json.loads(path.read_text()) for path in arguments.files)))
        return
    for program in arguments.tuckermpi:
        if not os.access(program, os.X_OK):
            parser.error(f"{program} is not a program")
    if arguments.fields and not any(arguments.fields.glob("*.npy")):
        parser.error(f"there is no .npy file in {arguments.fields}")

    os.environ.update(OMPI_ALLOW_RUN_AS_ROOT="1", OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1")
    out = arguments.out or arguments.bin.parent / "results" / arguments.suite
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=out) as scratch:
        suite = Suite(arguments, Path(scratch).resolve())
        try:
            getattr(suite, "run_" + arguments.suite.replace("-", "_"))()
        except subprocess.CalledProcessError as error:
            sys.exit(f"{error}\nRun with --verbose to see its messages.")
    suite.context["suite"] = arguments.suite
    suite.context["numpy_blas"] = [
        f"{pool.get('architecture')} x {pool['num_threads']}" for pool in threadpool_info()
    ]
    results = {"context": suite.context, "benchmarks": suite.rows}
    (out / "results.json").write_text(json.dumps(results, indent=1))
    writers = {"sizes": sizes.write, "real": real.write, "gpu-model": gpu_model.write}
    print(writers.get(arguments.suite, report.write)(results, out))
    print(f"wrote results.json, report.md and plots in {out}")


if __name__ == "__main__":
    main()
