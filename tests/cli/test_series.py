import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from test_conventions import curvilinear
from tool import BIN, MPI_ENVIRONMENT, decompressed, refusal, report, run, saved, smooth

STEPS = np.array([smooth(20, 30, 9) * 10.0**-t + np.sin(t) for t in range(4)], "f4")


@pytest.mark.parametrize(
    ("flag", "value"), [("--rmse", 1e-4), ("--max-error", 1e-4), ("--tol", 1e-4), ("--psnr", 40)]
)
def test_the_target_holds_for_every_step(flag, value):
    paths = [saved(step, f"{t}.npy") for t, step in enumerate(STEPS)]
    run("append", "s.ptk", paths[0], flag, value)
    run("append", "s.ptk", paths[1], ranks=2 if flag == "--rmse" else None)
    said = report("append", "s.ptk", *paths[2:], flag, value)
    y = decompressed(archive="s.ptk")
    for step, copy in zip(STEPS.astype(float), y, strict=True):
        rmse = np.sqrt(np.mean((step - copy) ** 2))
        assert {
            "--rmse": rmse <= value,
            "--max-error": np.abs(step - copy).max() <= value,
            "--tol": rmse <= value * np.sqrt(np.mean(step**2)),
            "--psnr": rmse <= np.ptp(step) / 100,
        }[flag]
    assert said["rmse"] == pytest.approx(np.sqrt(np.mean((STEPS.astype(float) - y) ** 2)), 0.02)
    run("verify", "s.ptk", *paths)
    np.testing.assert_array_equal(
        decompressed("--slice", "::-2,3,25:4:-3", archive="s.ptk"), y[::-2, 3, 25:4:-3]
    )
    assert report("recompress", "s.ptk", "--tol", 0.1, "-o", "r.h5")["shape"] == [4, 20, 30, 9]


def test_what_does_not_fit_is_refused_and_nothing_is_lost():
    assert "needs a target" in refusal("append", "s.ptk", saved(STEPS[0]), status=2)
    assert not Path("s.ptk").exists()
    run("append", "s.ptk", "x.npy", "--rmse", 1e-3)
    run("compress", "x.npy", "--rmse", 1e-3, "-o", "once.ptk")
    before = [Path(name).read_bytes() for name in ["s.ptk", "once.ptk"]]
    assert "keeps an RMSE of 0.001" in refusal("append", "s.ptk", "x.npy", "--tol", 0.1, status=2)
    assert "this one is 20x30x9 float64" in refusal(
        "append", "s.ptk", saved(STEPS[0].astype(float)), status=2
    )
    assert "is Inf" in refusal("append", "s.ptk", saved(np.full_like(STEPS[0], np.inf)))
    assert "is not a series" in refusal("append", "once.ptk", "x.npy", "--rmse", 1e-3)
    assert [Path(name).read_bytes() for name in ["s.ptk", "once.ptk"]] == before


def test_a_torn_end_is_dropped_and_damage_is_an_error():
    run("append", "s.ptk", saved(STEPS[0]), "--rmse", 1e-3)
    one = Path("s.ptk").read_bytes()
    run("append", "s.ptk", saved(STEPS[1]))
    two = Path("s.ptk").read_bytes()
    Path("s.ptk").write_bytes(one + two[len(one) : -5])
    assert report("info", "s.ptk")["shape"][0] == 1
    run("append", "s.ptk", "x.npy")
    assert Path("s.ptk").read_bytes() == two
    for at in [6, 30, 120, len(one) + 3, len(two) - 2]:
        Path("s.ptk").write_bytes(two[:at] + bytes([two[at] ^ 4]) + two[at + 1 :])
        assert "damaged" in refusal("decompress", "s.ptk", "-o", "y.npy")
    Path("s.ptk").write_bytes(two[:-1])
    assert "cut short" in refusal("info", "s.ptk")


def test_netcdf_steps_store_their_grid_once():
    curvilinear("1.nc", 100, 120, shift=1).close()
    with curvilinear("0.nc", 100, 120) as first:
        size = report("append", "s.ptk", "0.nc", "--rmse", 0.01)["bytes"]
        assert report("append", "s.ptk", "0.nc", "1.nc")["bytes"] < 1.1 * size
        run("decompress", "s.ptk", "-o", "o.nc")
        with netCDF4.Dataset("o.nc") as out:
            assert (out["v"].dimensions, out["v"].coordinates) == (("step", "t", "y", "x"), "lat")
            np.testing.assert_array_equal(out["lat"][:], first["lat"][:])


def heat(steps):
    i, j = np.indices((98, 98))
    x, y = (i - 0.4 * 96) / 96, (j - 48) / 96
    u = np.pad(1 / (1 + 900 * (x - y) ** 2 + 100 * (x + y) ** 2)[1:-1, 1:-1], 1)
    for _ in range(steps):
        for _ in range(10):
            u = np.pad(
                0.2 * (u[1:-1, 1:-1] + u[2:, 1:-1] + u[:-2, 1:-1] + u[1:-1, 2:] + u[1:-1, :-2]), 1
            )
        yield u[1:-1, 1:-1]


def test_the_heat_examples_carry_on_from_each_other():
    for command in [["mpirun", "-n", "3", BIN / "heat_mpi"], [BIN / "heat"]]:
        subprocess.run(
            command, check=True, env=os.environ | MPI_ENVIRONMENT | {"OMP_NUM_THREADS": "1"}
        )
    y = decompressed(archive="heat.ptk")
    off = np.abs(y - list(heat(40))).max(axis=(1, 2))
    # The second run starts from a step that is off by up to the bound.
    assert (off[:20].max() <= 1e-4, off[20:].max() <= 2e-4) == (True, True)
    np.testing.assert_array_equal(
        decompressed("--slice", "19:21,5,70:20:-9", archive="heat.ptk"), y[19:21, 5, 70:20:-9]
    )
