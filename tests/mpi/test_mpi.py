import os
import shlex
import subprocess

import numpy as np
import pytest
from tool import (
    MPI_ENVIRONMENT,
    PINTUCK,
    ROOT,
    compress,
    decompressed,
    error,
    refusal,
    report,
    run,
    saved,
    smooth,
)


@pytest.mark.parametrize(
    ("ranks", "request_"),
    [
        (2, ["--ranks", 4]),
        (3, ["--tol", 1e-3, "--format", "htucker"]),
        (4, ["--ranks", 3, "--method", "st-hosvd", "--memory", "1M"]),
        (8, ["--tol", 1e-2, "--scale", "standard", "--scale-mode", 1]),
    ],
)
def test_ranks_give_the_one_rank_result(ranks, request_):
    x = smooth(31, 40, 11, 38)
    alone = compress(saved(x), *request_)
    expected = decompressed()
    assert compress("x.npy", *request_, ranks=ranks)["ranks"] == alone["ranks"]
    assert error(expected, decompressed(ranks=ranks)) < 1e-9
    measured = report("verify", "a.h5", "x.npy", ranks=ranks)["relative_error"]
    assert measured == pytest.approx(alone["relative_error"], 0.01)


def test_holes_and_more_ranks_than_entries():
    x = smooth(30, 20, 25)
    x[25:, 3:9] = np.nan
    for array in [x, smooth(1, 2, 1)]:
        compress(saved(array), "--tol", 1e-2, ranks=3)
        assert error(array, decompressed(ranks=3)) <= 1e-2


def test_a_failure_on_one_rank_ends_all_with_one_message():
    x = smooth(30, 20, 25)
    x[29, 1, 2] = np.inf
    command = ["compress", saved(x), "--ranks", "2", "-o", "a.h5"]
    assert "(29, 1, 2) is Inf" in refusal(*command, ranks=3)
    assert "No such file" in refusal(*command[:-1], "absent/a.h5", ranks=3)
    os.mkdir("elsewhere")
    first = f"exec {shlex.join([PINTUCK, *map(str, command)])}"
    for second, cause in [
        (f"{first} --seed 1", "arguments differ"),
        (f"exec {shlex.quote(PINTUCK)} --bad", "arguments differ"),
        (f"cd elsewhere; {first}", "cannot open 'x.npy'"),
    ]:
        # Debian 13's mpirun crashes when it is given a program for each rank.
        script = f'if [ "$OMPI_COMM_WORLD_RANK" = 0 ]; then {first}; else {second}; fi'
        done = subprocess.run(
            ["mpirun", "-n", "2", "sh", "-c", script],
            capture_output=True,
            text=True,
            timeout=60,
            env=os.environ | MPI_ENVIRONMENT,
        )
        assert done.returncode != 0
        assert cause in done.stderr
    assert sorted(os.listdir()) == ["elsewhere", "x.npy"]


def launched(*command, **variables):
    environment = os.environ | MPI_ENVIRONMENT | variables
    return subprocess.run(command, capture_output=True, text=True, timeout=60, env=environment)


@pytest.mark.parametrize("ranks", ["1", "2"])
def test_two_commands_in_one_job(ranks):
    x = smooth(30, 20, 25)
    script = (
        f"{PINTUCK} compress {saved(x)} --tol 1e-3 -o a.h5 && {PINTUCK} decompress a.h5 -o y.npy"
    )
    done = launched("mpirun", "-n", ranks, "sh", "-c", script)
    assert done.returncode == 0, done.stderr
    assert ("works alone" in done.stderr) == (ranks == "2")
    assert error(x, np.load("y.npy")) <= 1e-3


def test_launchers_are_recognised_and_overridden():
    command = [PINTUCK, "compress", saved(smooth(9, 8, 7)), "--ranks", "2", "-o", "a.h5", "--force"]
    for variables in [{"SLURM_STEP_NUM_TASKS": "2", "SLURM_PROCID": "0"}, {"PALS_RANKID": "1"}]:
        assert "MPI does not join them" in launched(*command, **variables).stderr
        assert launched(*command, **variables, PINTUCK_MPI="0").returncode == 0
    assert launched(*command, SLURM_NTASKS="2", SLURM_PROCID="0").returncode == 0
    assert launched("mpirun", "-n", "2", *command, PINTUCK_MPI="off").stdout.count("ranks") == 2


@pytest.mark.parametrize("memory", [[], ["--memory", "44M"]])
def test_the_tool_keeps_a_large_core_in_boxes(memory):
    random = np.random.default_rng(0)
    x = random.normal(size=(72, 70, 70, 12 if memory else 3))
    for mode, n in enumerate([90, 84, 80]):
        x = np.moveaxis(np.tensordot(random.normal(size=(n, x.shape[mode])), x, (1, mode)), 0, mode)
    request = [saved(x), "--tol", 1e-3, *memory]
    if memory:
        assert "memory limit" in refusal("compress", *request, "-o", "a.h5")
    assert compress(*request[:3])["ranks"] == compress(*request, ranks=6)["ranks"]
    y = decompressed()
    assert error(x, y) <= 1e-3
    run("verify", "a.h5", "x.npy", *memory, ranks=5)
    assert error(y, decompressed(*memory, ranks=5)) < 1e-12
    assert (
        error(y[5:80:2, ::-1, 7, 1:], decompressed("--slice", "5:80:2,::-1,7,1:", ranks=3)) < 1e-12
    )
    if not memory:
        for output in ("b.h5", "b.ptk"):
            run("recompress", "a.h5", "-o", output, "--tol", 0.1, ranks=3)
            assert 0.05 < error(x, decompressed(archive=output)) <= 0.1
        run("info", "a.h5", "--plot", "a.svg", ranks=2)


WRITES = r"""
#define _GNU_SOURCE
#include <stdio.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>
ssize_t pwrite(int file, const void* from, size_t size, off_t offset) {
  FILE* log = fopen("writes", "a");
  fprintf(log, "%s %ld %zu\n", getenv("PMIX_RANK") ?: getenv("PMI_RANK"), (long)offset, size);
  fclose(log);
  return syscall(SYS_pwrite64, file, from, size, offset);
}
"""


def test_no_page_of_a_shared_file_has_two_writers(monkeypatch):
    compiler = ["cc", "-shared", "-fPIC", "-x", "c", "-", "-o", "log.so"]
    subprocess.run(compiler, input=WRITES, text=True, check=True)
    x = np.random.default_rng(0).random((60, 70, 210))
    monkeypatch.setenv("LD_PRELOAD", os.path.abspath("log.so"))
    coding = ["--max-error", 1e-9, "--block", "30,35,70"]
    for commands in [
        [("compress", saved(x), "-o", "a.ptk", *coding)],
        [("append", "s.ptk", "x.npy", *coding), ("append", "s.ptk", "x.npy")],
        [("decompress", "a.ptk", "-o", "y.npy", "--memory", "16M")],
    ]:
        for command in commands:
            run(*command, ranks=3)
        writers = {}
        for rank, offset, size in np.loadtxt("writes", int):
            for page in range(offset >> 16, (offset + size + 65535) >> 16):
                writers.setdefault(page, set()).add(rank)
        os.remove("writes")
        assert sorted(set(map(tuple, writers.values()))) == [(0,), (1,), (2,)]
    assert abs(np.load("y.npy") - x).max() <= 1e-9
    assert abs(decompressed(archive="s.ptk") - x).max() <= 1e-9


def test_ranks_read_coded_arrays():
    archive = ROOT / "tests/released/fourth/coded_tucker.h5"
    assert error(smooth(12, 11, 10), decompressed(archive=archive, ranks=3)) <= 3e-3


def test_a_slice_is_judged_by_all_its_blocks():
    x = 1 + smooth(30, 20, 25)
    x[:20, 1] *= 1e-5
    said = run("compress", saved(x), "--tol", 0.05, "-o", "a.h5", ranks=3).stderr
    assert "reaches only" not in said
    x[20:, 1] *= 1e-5
    said = run("compress", saved(x), "--tol", 0.05, "-o", "b.h5", ranks=3).stderr
    assert "slice 1 of mode 1 reaches only" in said
