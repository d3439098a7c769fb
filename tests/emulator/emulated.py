"""Runs programs on the emulator, and reads its report."""

import os
import subprocess
from pathlib import Path

from tool import MPI_ENVIRONMENT

EMULATE = Path(__file__).parent / "emulate"


def emulate(*command, status=0, ranks=None, **settings):
    launcher = ["mpirun", "-n", ranks] if ranks else []
    done = subprocess.run(
        list(map(str, [*launcher, EMULATE, *command])),
        capture_output=True,
        text=True,
        env=os.environ | MPI_ENVIRONMENT | {f"EMULATE_{k}": str(v) for k, v in settings.items()},
    )
    assert done.returncode == status, done.stdout[-4000:] + done.stderr[-2000:]
    return done


def kernel_counts(done):
    header, *rows = (
        line.split()[1:] for line in done.stderr.splitlines() if line.startswith("emulate: ")
    )
    numbers = len(header) - 1
    return [
        dict(zip(header, [*map(int, row[:numbers]), " ".join(row[numbers:])], strict=True))
        for row in rows
        if len(row) > numbers
    ]
