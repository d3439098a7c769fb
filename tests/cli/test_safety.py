"""Nothing is lost: on a failure, a signal, a damaged archive, or with little memory."""

import os
import pty
import resource
import signal
import subprocess
import time
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from tool import PINTUCK, compress, decompressed, error, refusal, run, saved, smooth


def files():
    return sorted(path.name for path in Path().iterdir())


def test_nothing_is_overwritten_unasked_and_the_input_never():
    compress(saved(smooth(9, 8, 7)), "--ranks", 2)
    before = {name: Path(name).read_bytes() for name in files()}
    os.symlink("x.npy", "link.h5")
    assert "--force" in refusal("compress", "x.npy", "--ranks", 1, "-o", "a.h5")
    assert "--force" in refusal("decompress", "a.h5", "-o", "x.npy")
    assert "never" in refusal("compress", "x.npy", "--ranks", 1, "-o", "link.h5", "--force")
    assert "never" in refusal("decompress", "a.h5", "-o", "./a.h5", "--force")
    assert "never" in refusal("recompress", "a.h5", "--ranks", 1, "-o", "a.h5", "--force")
    assert "No such file" in refusal("decompress", "a.h5", "-o", "absent/o.npy")
    assert before == {name: Path(name).read_bytes() for name in before}


@pytest.mark.parametrize("output", ["old.h5", "old.npy", "old.nc", "archive"])
@pytest.mark.parametrize("room", [10, 20000])
def test_a_full_disk_leaves_the_old_file_whole(output, room):
    compress(saved(np.random.default_rng(0).normal(size=(30, 30, 30))), "--ranks", 25)
    Path(output).write_text("old")
    before = files()
    command = (
        ["compress", "x.npy", "--ranks", 25] if output == "archive" else ["decompress", "a.h5"]
    )
    message = refusal(
        *command,
        "-o",
        output,
        "--force",
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
    )
    assert f"cannot write '{output}'" in message
    assert (Path(output).read_text(), files()) == ("old", before)


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_the_old_file_whole(how):
    Path("old.npy").write_text("old")
    command = [PINTUCK, "generate", "noise", "--shape", "999,999,999", "-o", "old.npy", "--force"]
    with subprocess.Popen(
        command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        while process.poll() is None and not any(
            p.stat().st_size for p in Path().glob(".pintuck*")
        ):
            time.sleep(0.01)
        process.send_signal(how)
    assert (process.returncode, Path("old.npy").read_text()) == (-how, "old")
    assert how == signal.SIGKILL or files() == ["old.npy"]


def test_a_damaged_archive_is_refused_or_unharmed():
    x = smooth(9, 8, 7)
    x[1, 2] = np.nan
    compress(saved(x), "--ranks", 3, "--scale", "max")
    good, expected = Path("a.h5").read_bytes(), decompressed()
    for length in [0, 7, 100, len(good) // 2, len(good) - 1]:
        Path("b.h5").write_bytes(good[:length])
        assert "b.h5" in refusal("info", "b.h5")
    refused = 0
    for at in range(0, len(good), len(good) // 150):
        Path("b.h5").write_bytes(good[:at] + bytes([good[at] ^ 0x10]) + good[at + 1 :])
        done = subprocess.run(
            [PINTUCK, "decompress", "b.h5", "-o", "b.npy", "--force"], capture_output=True
        )
        if done.returncode == 0:
            np.testing.assert_array_equal(np.load("b.npy"), expected)
        else:
            assert (done.returncode, done.stderr.count(b"\n")) == (1, 1), (at, done.stderr)
            refused += 1
    assert refused > 50


def test_foreign_newer_and_inconsistent_archives_are_refused():
    def claim_a_huge_core(file):
        del file["core"]
        file.attrs["shape"] = file.attrs["ranks"] = [10**6] * 3
        file.create_dataset("core", [10**6] * 3, "f8", chunks=(4, 4, 4))

    for change, cause in [
        (lambda file: file.attrs.pop("pintuck_format_version"), "not a pintuck archive"),
        (lambda file: file.attrs.create("pintuck_format_version", 4), "newer format version 4"),
        (lambda file: file.attrs.create("ranks", [2, 2, 3]), "has the shape 2x2x2, not 2x2x3"),
        (lambda file: file.attrs.create("shape", [2**40] * 3), "has the shape 9x2, not"),
        (lambda file: file.attrs.create("missing", 1), "'mask' is missing"),
        (lambda file: file.pop("factors/1"), "'factors/1' is missing"),
        (lambda file: file["core"].write_direct(np.full((2, 2, 2), np.nan)), "not finite"),
        (claim_a_huge_core, "larger than"),
    ]:
        compress(saved(smooth(9, 8, 7)), "--ranks", 2)
        with h5py.File("a.h5", "a") as file:
            change(file)
        assert cause in refusal("decompress", "a.h5", "-o", "y.npy")
    assert "not a pintuck archive" in refusal("decompress", "x.npy", "-o", "y.npy")


@pytest.mark.parametrize(
    "method",
    ["auto", "sub-r-hosvd", "r-hosvd", "rhkron", "hosvd", "st-hosvd", "sub-r-rtl", "rtl", "ltr"],
)
def test_little_memory_gives_the_same_result(method):
    x = smooth(40, 50, 24, 30) + 1e-5 * np.random.default_rng(0).normal(size=(40, 50, 24, 30))
    with netCDF4.Dataset("x.nc", "w") as file:
        names = [file.createDimension(f"d{k}", n) for k, n in enumerate(x.shape)]
        file.createVariable("x", "f8", names, chunksizes=(7, 9, 24, 11))[:] = x
    request = ["--ranks", 3, "--method", method]
    if method == "auto":
        request += ["--samples", 10]
    if method.endswith("rtl"):
        request += ["--tree", "linear", "--sample-counts", 8]
    compress(saved(np.asfortranarray(x)), *request)
    expected = decompressed()
    for source in ["x.npy", "x.nc"]:
        made = compress(source, *request, "--memory", "16M")
        assert error(expected, decompressed("--memory", "1M")) < 1e-9
        assert made["passes"] == 2 or method != "sub-r-hosvd"
        run("verify", "a.h5", source, "--memory", "1M")


def test_little_memory_with_a_tolerance_and_holes():
    x = smooth(70, 80, 90)
    compress(saved(x), "--tol", 1e-3, "--memory", "4M")
    assert error(x, decompressed()) <= 1e-3
    assert "memory limit is too small" in refusal(
        "compress", "x.npy", "--ranks", 70, "--memory", "1M", "-o", "b.h5"
    )
    x[10:30, 20:50] = np.nan
    compress(saved(x), "--tol", 1e-2, "--memory", "4M")
    assert error(x, decompressed("--memory", "1M")) <= 1e-2


def test_progress_shows_on_a_terminal_only():
    command = [PINTUCK, "generate", "noise", "--shape", "400,400,400", "-o", "g.npy", "--force"]

    def run_with_a_pause(stderr):
        process = subprocess.Popen(command, stderr=stderr)
        while process.poll() is None and not any(
            p.stat().st_size > 999 for p in Path().glob(".pintuck*")
        ):
            time.sleep(0.005)
        process.send_signal(signal.SIGSTOP)
        time.sleep(1.1)
        process.send_signal(signal.SIGCONT)
        return process.communicate()[1]

    assert run_with_a_pause(subprocess.PIPE) == b""
    terminal, child_side = pty.openpty()
    run_with_a_pause(child_side)
    os.set_blocking(terminal, False)
    assert b"\rwriting: " in os.read(terminal, 999)
    os.remove("g.npy")
