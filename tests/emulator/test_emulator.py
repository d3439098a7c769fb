"""The emulator shows the faults of docs/contributing/emulator.md, and counts known patterns."""

import os
import signal
import subprocess
from pathlib import Path

import pytest
from emulated import emulate, kernel_counts


@pytest.fixture(scope="module")
def faults(tmp_path_factory):
    program = tmp_path_factory.mktemp("faults") / "faults"
    compiler = [Path(os.environ["CUDA_ROOT"]) / "bin/nvcc", "-cudart=shared", "-arch=sm_80"]
    host = os.environ.get("NVCC_WRAPPER_DEFAULT_COMPILER", "g++")
    source = Path(__file__).parent / "faults.cu"
    subprocess.run([*compiler, "-ccbin", host, source, "-o", program], check=True)
    return program


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("kernel-writes-host", "access to host memory"),
        ("out-of-bounds", "access outside any allocation"),
        ("freed", "access outside any allocation"),
        ("copy-of-freed", "copy outside any allocation"),
        ("misaligned", "misaligned access"),
        ("too-many-threads", "1025 threads"),
        ("too-much-shared", "50000 bytes of shared memory"),
        ("deadlock", "deadlock"),
        ("other-stream", "work on another stream"),
    ],
)
def test_a_fault_ends_the_program_with_its_name(faults, fault, message):
    assert message in emulate(faults, fault, status=-signal.SIGABRT).stderr


def test_the_host_cannot_read_device_memory(faults):
    assert emulate(faults, "host-reads-device", status=-signal.SIGSEGV).stdout == ""


@pytest.mark.parametrize(
    ("case", "result"),
    [
        ("barrier", "1"),
        ("no-barrier", "nan"),
        ("fence", "1"),
        ("no-fence", "0"),
        ("unset", "nan"),
        ("stream-fence", "1"),
        ("other-fence", "nan"),
    ],
)
def test_a_missing_wait_or_write_gives_a_wrong_result(faults, case, result):
    assert emulate(faults, case).stdout.strip("-\n") == result


def test_a_race_depends_on_the_order(faults):
    winners = [emulate(faults, "race", ORDER=order).stdout for order in ["forward", "reverse"]]
    assert winners == ["1\n", "0\n"]


@pytest.mark.parametrize(
    ("case", "sectors", "conflicts"), [("adjacent", 8, 0), ("strided", 32, 31)]
)
def test_transactions_and_bank_conflicts(faults, case, sectors, conflicts):
    (counts,) = (c for c in kernel_counts(emulate(faults, case, REPORT="1")) if c["launches"])
    assert (counts["transactions"], counts["least_transactions"]) == (sectors, 8)
    assert (counts["bank_conflicts"], counts["shared_accesses"]) == (conflicts, 32)
    assert counts["instructions"] == 32 * counts["warp_instructions"]
