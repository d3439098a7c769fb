import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from test_conventions import curvilinear
from tool import BIN, MPI_ENVIRONMENT, decompressed, error, refusal, report, run, saved, smooth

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


def test_one_call_reuses_choices_unless_told_not_to():
    noise = np.random.default_rng(1).normal(0, 0.01, (4, 40, 30, 20))
    steps = smooth(40, 30, 20) + noise
    paths = [saved(step, f"{t}.npy") for t, step in enumerate(steps)]
    for path in paths:
        run("append", "apart.ptk", path, "--max-error", 1e-3)
    run("append", "searched.ptk", *paths, "--max-error", 1e-3, "--no-reuse")
    run("append", "reused.ptk", *paths, "--max-error", 1e-3)
    apart, searched, reused = (
        Path(f"{n}.ptk").read_bytes() for n in ["apart", "searched", "reused"]
    )
    assert searched == apart != reused
    assert len(reused) < 1.03 * len(apart)
    assert np.abs(decompressed(archive="reused.ptk") - steps).max() <= 1e-3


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
    for at in [30, 120, len(one) + 3, len(two) - 2]:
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


def test_damage_names_its_step_and_recover_saves_the_others():
    ends = []
    for step in STEPS[:4]:
        ends.append(report("append", "s.ptk", saved(step), "--rmse", 1e-3)["bytes"])
    whole, values = Path("s.ptk").read_bytes(), decompressed(archive="s.ptk")

    def flipped(at):
        return whole[:at] + bytes([whole[at] ^ 16]) + whole[at + 1 :]

    for at in [0, 6, 20]:
        Path("d.ptk").write_bytes(flipped(at))
        np.testing.assert_array_equal(decompressed(archive="d.ptk"), values)
    for damaged, lost in [
        (whole[:-1], 3),
        (flipped(ends[0] + 3), 1),
        (flipped(ends[1] + 90), 2),
        (flipped(ends[0] - 10), 0),
    ]:
        Path("d.ptk").write_bytes(damaged)
        message = refusal("decompress", "d.ptk", "-o", "y.npy")
        assert f"step {lost}" in message
        assert "pintuck recover" in message
        assert f"lost are {lost}," in run("recover", "d.ptk", "-o", "r.ptk", "--force").stdout
        np.testing.assert_array_equal(decompressed(archive="r.ptk"), np.delete(values, lost, 0))
    # As when a copy starts again at an earlier step.
    for stop in [ends[0] + 90, ends[1], ends[2]]:
        Path("d.ptk").write_bytes(whole[:stop] + whole[ends[0] :])
        run("recover", "d.ptk", "-o", "r.ptk", "--force")
        assert Path("r.ptk").read_bytes() == whole


def test_a_failed_first_step_leaves_no_file_and_far_steps_keep_their_rmse():
    assert "Inf" in refusal("append", "s.ptk", saved(np.array([1, np.inf])), "--rmse", 1)
    assert not Path("s.ptk").exists()
    run("append", "s.ptk", saved(STEPS[0].astype(float)), "--rmse", 1e-3)
    assert 3e-4 < report("append", "s.ptk", saved(STEPS[1].astype(float) * 1e170))["rmse"] <= 1e-3


def days(path, times, units="days since 2000-01-01"):
    with netCDF4.Dataset(path, "w") as file:
        for name, n in [("time", None), ("x", 30)]:
            file.createDimension(name, n)
        file.createVariable("time", "f8", "time")[:] = times
        file["time"].units = units
        file.createVariable("x", "f4", "x")[:] = np.arange(30)
        file.createVariable("v", "f4", ("time", "x"))[:] = np.add.outer(times, np.arange(30))
    return path


def test_steps_keep_their_times_and_can_be_cut_back():
    run("append", "s.ptk", *(days(f"{t}.nc", [t]) for t in (3, 4, 5)), "--max-error", 0)
    run("append", "s.ptk", days("9.nc", [9]), "--after", 2, "--time", 9.5)
    run("decompress", "s.ptk", "-o", "o.nc")
    with netCDF4.Dataset("o.nc") as file:
        assert file["v"][:, 0, 0].tolist() == [3, 4, 9]
        assert file["step_time"][:].tolist() == [3, 4, 9.5]
        assert file["step_time"].units == "days since 2000-01-01"


@pytest.mark.parametrize("steps", [3, 1100])
def test_files_are_joined_along_their_record_dimension(steps):
    times = np.arange(steps + 2.0)
    inputs = [days("a.nc", times[:2]), days("b.nc", times[2:]), "--join", "--var", "v"]
    run("compress", *inputs, "--max-error", 0, "-o", "j.ptk")
    run("decompress", "j.ptk", "-o", "o.nc")
    with netCDF4.Dataset("o.nc") as file:
        assert file["time"][:].tolist() == file["v"][:, 0].tolist() == times.tolist()
    days("b.nc", times[2:], "hours since 2000-01-01")
    assert "units" in refusal("compress", *inputs, "--max-error", 0, "-o", "k.ptk")


def test_a_refused_step_cuts_nothing_and_an_accepted_one_replaces_the_rest():
    paths = [saved(step, f"{t}.npy") for t, step in enumerate(STEPS)]
    run("append", "s.ptk", *paths, "--max-error", 1e-4)
    before = Path("s.ptk").read_bytes()
    refusal("append", "s.ptk", saved(STEPS[0].T), "--after", 2, status=2)
    refusal("append", "s.ptk", saved(np.full_like(STEPS[0], np.inf)), "--after", 2)
    refusal("append", "s.ptk", saved(STEPS[0]), "--after", 2, "--rmse", 1, status=2)
    assert "cannot be cut back to 5" in refusal("append", "s.ptk", "x.npy", "--after", 5, status=2)
    assert Path("s.ptk").read_bytes() == before
    run("append", "s.ptk", paths[3], paths[0], "--after", 1, ranks=2)
    assert abs(decompressed(archive="s.ptk") - STEPS[[0, 3, 0]]).max() <= 1e-4
    run("append", "s.ptk", saved(STEPS[0].T), "--after", 0, "--rmse", 1)
    assert report("info", "s.ptk")["shape"] == [1, 9, 30, 20]


@pytest.mark.parametrize(
    "conflict", [("--keep", 1), ("--keep-sum",), ("--effort", "best"), ("--block", "4,30,9")]
)
def test_options_are_inherited_and_conflicts_refused(conflict):
    options = ["--keep", 0, "--effort", "fast", "--block", "5,30,9"]
    run("append", "s.ptk", saved(STEPS[0]), "--rmse", 1e-3, *options)
    one = Path("s.ptk").read_bytes()
    assert "keeps the options" in refusal("append", "s.ptk", "x.npy", *conflict, status=2)
    run("append", "s.ptk", "x.npy")
    assert Path("s.ptk").read_bytes().endswith(one[100:])
    run("append", "s.ptk", "x.npy", *options)


def test_a_step_must_have_a_type_that_the_series_can_hold():
    small = np.arange(12).reshape(3, 4)
    large = small + 2**60
    run("append", "small.ptk", saved(small), "--keep-type", "--max-error", 0)
    assert "int64 beyond 2^53" in refusal("append", "small.ptk", saved(large), status=2)
    assert "this one is 3x4 float64" in refusal("append", "small.ptk", saved(small / 2), status=2)
    run("append", "large.ptk", saved(large), "--keep-type", "--max-error", 0)
    run("append", "large.ptk", saved(-small))
    np.testing.assert_array_equal(decompressed(archive="large.ptk"), [large, -small])
    assert run("append", "large.ptk", saved(large + 1), "--after", 0).stderr.count("warning") == 0
    np.testing.assert_array_equal(decompressed(archive="large.ptk"), [large + 1])
    run("verify", "large.ptk", "x.npy")
    run("append", "complex.ptk", saved(small * 1j), "--max-error", 0.1)
    assert "complex128" in refusal("append", "complex.ptk", saved(np.ones((3, 4, 2))), status=2)


def forecast_steps():
    latitude = np.random.default_rng(1).uniform(5, 25, (30, 40))
    for step in range(3):
        with netCDF4.Dataset(f"{step}.nc", "w") as file:
            file.createDimension("y", 30)
            file.createDimension("x", 40)
            file.createVariable("lat", "f8", ("y", "x"))[:] = latitude
            for name, meaning, hours in [("a", "forecast_reference_time", 0), ("b", "time", 6)]:
                file.createVariable(name, "f8", ())[...] = hours * step
                file[name].setncatts({"units": "hours since 2000-01-01", "standard_name": meaning})
            file.createVariable("T", "f4", ("y", "x"))[:] = smooth(30, 40) + step
            file["T"].coordinates = "lat a b"
    run("append", "s.ptk", "0.nc", "1.nc", "2.nc", "--var", "T", "--max-error", 1e-4)
    return latitude


@pytest.mark.parametrize(("place", "keeps_latitude"), [(40, False), (100, True), (4000, False)])
def test_forecast_times_and_sound_coordinates_outlive_the_first_step(place, keeps_latitude):
    latitude = forecast_steps()
    damaged = bytearray(Path("s.ptk").read_bytes())
    damaged[place] ^= 1
    Path("s.ptk").write_bytes(damaged)
    run("recover", "s.ptk", "-o", "saved.ptk")
    run("decompress", "saved.ptk", "-o", "saved.nc")
    with netCDF4.Dataset("saved.nc") as file:
        assert list(file["time"][:]) == [6, 12]
        assert abs(file["T"][:] - [smooth(30, 40) + 1, smooth(30, 40) + 2]).max() <= 1.01e-4
        assert ("lat" in file.variables) == keeps_latitude
        assert not keeps_latitude or np.array_equal(file["lat"][:], latitude)


def test_a_series_larger_than_memory_is_decomposed():
    x = smooth(24, 70, 64, 60)
    for step in x:
        run("append", "s.ptk", saved(step), "--tol", 1e-5, "--effort", "fast")
    for command in ("recompress", "compress"):
        run(command, "s.ptk", "--tol", 1e-3, "--memory", "24M", "-o", "a.h5", "--force")
        assert error(x, decompressed()) <= 1e-3
    assert "memory" in refusal("recompress", "s.ptk", "--ranks", 60, "--memory", "9M", "-o", "b.h5")


def test_complex_steps_get_no_decomposition():
    run("append", "s.ptk", saved(smooth(9, 8) * 1j), "--tol", 1e-5)
    assert "complex128" in refusal("recompress", "s.ptk", "--tol", 0.1, "-o", "a.h5", status=2)
