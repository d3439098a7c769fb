"""Runs the command line as a user would. PINTUCK_BIN names the folder that holds it."""

import json
import os
import subprocess
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
BIN = Path(os.environ.get("PINTUCK_BIN", ROOT / "build/bin")).resolve()
PINTUCK = str(BIN / "pintuck")
MPI_ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",  # the same for Open MPI 5
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_orte_execute_quiet": "1",
}


def run(*arguments, status=0, ranks=None, **options):
    launcher = ["mpirun", "-n", str(ranks)] if ranks else []
    done = subprocess.run(
        [*launcher, PINTUCK, *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        env=os.environ | MPI_ENVIRONMENT,
        **options,
    )
    assert done.returncode == status, done.stderr
    return done


def report(*arguments, **options):
    return json.loads(run(*arguments, "--json", **options).stdout)


def compress(*arguments, **options):
    return report("compress", *arguments, "-o", "a.h5", "--force", **options)


def decompressed(*arguments, archive="a.h5", **options):
    run("decompress", archive, "-o", "out.npy", "--force", *arguments, **options)
    return np.load("out.npy")


def refusal(*arguments, status=1, **options):
    """The message, which must be one line, with nothing on standard output."""
    done = run(*arguments, status=status, **options)
    assert done.stdout == ""
    if "prterun detected" in done.stderr:
        # Open MPI 5's launcher adds lines of its own.
        lines = done.stderr.splitlines(keepends=True)
        done.stderr = "".join(
            line[line.index("pintuck: ") :] for line in lines if "pintuck: " in line
        )
    assert done.stderr.count("\n") == 1, done.stderr
    return done.stderr


def error(original, copy):
    """Over the valid entries, which must be the same in both."""
    original, copy = np.asarray(original, float), np.asarray(copy, float)
    assert original.shape == copy.shape
    valid = ~np.isnan(original)
    assert np.array_equal(valid, ~np.isnan(copy))
    size = np.abs(original[valid]).max()
    return np.linalg.norm((original - copy)[valid] / size) / np.linalg.norm(original[valid] / size)


def smooth(*shape):
    return 1 / (3 + sum((k + 1) * i for k, i in enumerate(np.indices(shape))))


def saved(array, name="x.npy"):
    np.save(name, array)
    return name
