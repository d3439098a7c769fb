"""The CUDA build in PINTUCK_BIN, on the emulator. The tests marked slow are left out of CI."""

import json
import os
import subprocess
import sys

import field_list
import h5py
import netCDF4
import numpy as np
import pytest
from emulated import emulate, kernel_counts
from read_stream import read_stream
from tool import BIN, PINTUCK, ROOT, error, saved, smooth

TESTS = BIN / "pintuck-tests"
WINDS = "/usr/share/ferret-vis/data/monthly_navy_winds.cdf"
KERNEL_TESTS = "Kernels/*:Linalg/*:Coding/*:OnTeams/*.Slice*:OnTeams/*.Batches*:OnTeams/*.ALong*"


@pytest.fixture(autouse=True)
def small(monkeypatch):
    monkeypatch.setenv("PINTUCK_SMALL_TESTS", "1")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def test_every_kernel_is_run():
    coded = [f"Coded/*.{name}*" for name in ["Keeps", "LosesNothing", "Constant", "DecodesABlock"]]
    others = [
        "Tucker/*.NamesTheFirst*",
        "Plans.*",
        "FunctionTensors.Are*",
        "Archives.Hold*",
        "Instances.*",
        "Histories/*.Take*",
        "Entries/*",
        "Cross.Takes*",
        "Domains/*",
        "WeightedResults.*",
    ]
    tests = ":".join(
        [KERNEL_TESTS, *coded, "CodedTargets/*.ARel*:CodedTargets/*.Kept*:Adios2*", *others]
    )
    done = emulate(TESTS, f"--gtest_filter={tests}", ORDER="random", REPORT="launches")
    ours = [counts for counts in kernel_counts(done) if "pintuck::detail" in counts["kernel"]]
    assert len(ours) > 60
    assert [counts["kernel"] for counts in ours if counts["launches"] == 0] == []


def test_the_kernels_keep_their_counts():
    perf = [sys.executable, ROOT / "perf/suite.py", "--bin", BIN, "counts", "--out", "out"]
    assert "Executed on the emulator" in subprocess.check_output(perf, text=True)
    with open("out/results.json") as file:
        rows = {"/".join(row["name"].split("/")[1:3]): row for row in json.load(file)["benchmarks"]}
    for name, key, most in [
        ("multi_ttm/T5", "instructions_a_multiply_add", 3),
        ("multi_ttm/T5", "divisions_an_entry", 0.1),
        ("multi_ttm/T5", "accesses_an_entry", 1.2),
        ("multi_ttm/rank-16", "instructions_a_multiply_add", 1.85),
        ("copy/T5", "instructions_an_entry", 15),
        ("gather/small-B", "instructions_an_entry", 15),
        ("encode/cube", "allocations", 0),
        ("append/step", "waits", 4),
        ("append/step", "allocations", 0),
        ("plan/T5", "waits", 6),
        ("plan/T5", "allocations", 0),
        # Kokkos 3 adds a wait for the header of each allocation.
        ("tolerance/long", "waits", 20 + rows["tolerance/long"]["allocations"]),
        ("tolerance/long", "allocations", 12),
    ]:
        assert rows[name][key] <= most, (name, key)


def test_the_tool_needs_no_library_but_the_driver():
    found = subprocess.check_output(["ldd", PINTUCK], text=True, env={"PATH": os.environ["PATH"]})
    assert "libcudart" in found
    assert [
        line for line in found.splitlines() if "not found" in line and "libcuda.so" not in line
    ] == []


def test_the_filter_reads_without_a_gpu():
    kept = ROOT / "tests/released/third"
    h5py.h5pl.append(bytes(BIN.parent / "lib/hdf5"))
    with h5py.File(kept / "filter.h5") as file:
        np.testing.assert_array_equal(file["grid"][...], np.load(kept / "values.npz")["grid"])


@pytest.mark.parametrize("name", ["predicted-holes.ptk", "relative.ptk"])
def test_a_stream_from_a_cpu_gives_the_same_bits(name):
    kept = ROOT / "tests/released/third"
    emulate(PINTUCK, "decompress", kept / name, "-o", "y.npy")
    np.testing.assert_array_equal(np.load("y.npy"), np.load(kept / "values.npz")[name])


def test_its_stream_is_read_by_numpy():
    x = smooth(30, 28, 26).astype("f4")
    emulate(PINTUCK, "compress", saved(x), "--max-error", 1e-5, "--effort", "fast", "-o", "a.ptk")
    assert abs(read_stream("a.ptk") - x).max() <= 1e-5


def test_the_memory_budget_is_the_devices():
    command = [PINTUCK, "compress", saved(smooth(90, 80, 70)), "--ranks", 70, "-o", "a.h5"]
    assert "memory limit is too small" in emulate(*command, status=1, MEGABYTES=4).stderr


def test_two_ranks(monkeypatch):
    # If that turned it on, MPI would touch device memory.
    monkeypatch.setenv("PINTUCK_GPU_AWARE_MPI", "0")
    x = smooth(20, 18, 16)
    emulate(PINTUCK, "compress", saved(x), "--tol", 1e-3, "-o", "a.h5", ranks=2, ORDER="reverse")
    emulate(PINTUCK, "decompress", "a.h5", "-o", "y.npy", ranks=2)
    assert error(x, np.load("y.npy")) <= 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("archive", "order"), [("a.h5", "forward"), ("a.ptk", "reverse")])
def test_real_winds(archive, order):
    with netCDF4.Dataset(WINDS) as file:
        x = file["UWND"][:24].filled(np.nan)
    emulate(PINTUCK, "compress", saved(x), "--tol", 0.2, "-o", archive, ORDER=order)
    emulate(PINTUCK, "decompress", archive, "-o", "y.npy", ORDER=order)
    assert error(x, np.load("y.npy")) <= 0.2


@pytest.mark.slow
def test_real_fields_are_decomposed_from_a_device_view(tmp_path):
    fields = field_list.write(tmp_path, None, [])
    done = emulate(BIN / "pintuck-perf", "--tiny", f"--check=decompose:{fields}")
    rows = [line.split("\t") for line in done.stdout.splitlines() if line.startswith("tucker\tgpu")]
    assert len(rows) == len(fields.read_text().splitlines()) > 0
    assert all(0 < float(row[4]) <= float(row[9]) for row in rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("tests", "order"), [("*", "random"), (KERNEL_TESTS, "forward"), (KERNEL_TESTS, "reverse")]
)
def test_the_cpp_tests(tests, order):
    assert "PASSED" in emulate(TESTS, f"--gtest_filter={tests}", ORDER=order).stdout


@pytest.mark.slow
def test_the_mpi_tests_and_the_examples():
    assert "PASSED" in emulate(BIN / "pintuck-mpi-tests", ranks=2).stdout
    assert "times smaller" in emulate(BIN / "first").stdout
    assert float(emulate(BIN / "sub_r_hosvd").stdout.split()[-1]) < 1e-5
