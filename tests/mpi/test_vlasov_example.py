import os
import subprocess

import numpy as np
from tool import BIN, MPI_ENVIRONMENT, decompressed, error


def simulate(ranks, steps, folder):
    os.makedirs(folder, exist_ok=True)
    subprocess.run(
        ["mpirun", "-n", str(ranks), BIN / "vlasov", "24", str(steps)],
        check=True,
        cwd=folder,
        env=os.environ | MPI_ENVIRONMENT | {"OMP_NUM_THREADS": "1"},
    )


def test_it_restarts_on_other_ranks_and_finds_the_solvers_energy():
    simulate(1, 120, "whole")
    simulate(2, 70, "parts")
    simulate(3, 50, "parts")
    whole, parts = (decompressed(archive=f"{name}/vlasov.h5") for name in ("whole", "parts"))
    assert error(whole, parts) < 1e-7
    last = decompressed(archive="parts/checkpoints.ptk")[-1]
    assert np.linalg.norm(parts[-1] - last) <= 1e-3 * np.linalg.norm(parts)
    (times, own), (same_times, found) = (
        np.loadtxt(f"parts/{name}.csv", delimiter=",").T for name in ("solver", "decomposition")
    )
    np.testing.assert_array_equal(times, same_times)
    np.testing.assert_allclose(np.sqrt(found), np.sqrt(own), atol=0.01 * np.sqrt(own.max()))
    # The two beams are unstable.
    assert own.max() > 20 * own[0]
