"""Other programs write through the HDF5 filter, and the bound holds against the first data."""

import os
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from tool import BIN, MPI_ENVIRONMENT, ROOT, run

T, Y, X = np.indices((8, 40, 50))
NOISE = np.random.default_rng(1).normal(0, 0.2, T.shape)
FIELD = (280 + 5 * np.sin(T / 5 + Y / 7) * np.cos(X / 5) + NOISE).astype("f4")
HOLES = (X + 2 * Y) % 23 == 0
BOUND = (4, *np.array([0.1]).view("u4").tolist())
h5py.h5pl.append(bytes(BIN.parent / "lib/hdf5"))


@pytest.fixture(autouse=True)
def with_the_plugin_and_an_input(monkeypatch, in_a_fresh_folder):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(BIN.parent / "lib/hdf5"))
    with netCDF4.Dataset("in.nc", "w") as file:
        for name, n in [("time", None), ("y", 40), ("x", 50)]:
            file.createDimension(name, n)
        file.createVariable("time", "f8", "time")[:] = np.arange(8)
        file["time"].units = "days since 2000-01-01"
        v = file.createVariable("T", "f4", ("time", "y", "x"), fill_value=-999.9)
        v[:] = np.ma.masked_array(FIELD, HOLES)


def call(line):
    subprocess.run(line.split(), check=True)


def largest_error(path, expected=FIELD, holes=HOLES, is_small=True):
    with h5py.File(path) as file:
        y, size = file["T"][...], file["T"].id.get_storage_size()
    np.testing.assert_array_equal(y == np.float32(-999.9), holes)
    assert size < y.nbytes / 4 or not is_small
    return np.abs(y - expected)[~holes].max()


def test_copies_and_other_chunks_change_nothing():
    run("repack", "in.nc", "-o", "0.nc", "--max-error", 0.1)
    for i, chunks in enumerate(["", "-c time/3,y/17,x/50", "-c time/8,y/40,x/9", "", ""]):
        call(f"nccopy {chunks} {i}.nc {i + 1}.nc")
    call("h5repack -l T:CHUNK=2x30x30 5.nc 6.nc")
    assert 0.09 < largest_error("6.nc") == largest_error("0.nc") <= 0.1


@pytest.mark.parametrize("source", ["rmse", "released"])
def test_what_is_on_no_grid_is_copied_without_loss(source):
    run("repack", "in.nc", "-o", "a.nc", "--rmse", 0.1)
    path = "a.nc" if source == "rmse" else ROOT / "tests/released/second/repacked.nc"
    call(f"nccopy {path} b.nc")
    with h5py.File(path) as before, h5py.File("b.nc") as after:
        np.testing.assert_array_equal(after["T"], before["T"])


def test_nco_and_cdo_work_on_a_repacked_file():
    run("repack", "in.nc", "-o", "a.nc", "--max-error", 0.1)
    call("ncks -d x,3,30 a.nc cut.nc")
    assert largest_error("cut.nc", FIELD[..., 3:31], HOLES[..., 3:31], False) <= 0.1
    call("ncrcat a.nc a.nc twice.nc")
    assert largest_error("twice.nc", np.tile(FIELD, (2, 1, 1)), np.tile(HOLES, (2, 1, 1))) <= 0.1
    call("ncra a.nc mean.nc")
    assert largest_error("mean.nc", FIELD.mean(0), HOLES[:1], False) <= 0.1
    call("ncdiff a.nc in.nc difference.nc")
    assert 0.09 < largest_error("difference.nc", 0, is_small=False) <= 0.1
    call("cdo -s copy a.nc cdo.nc")
    assert largest_error("cdo.nc", is_small=False) <= 0.1


@pytest.mark.parametrize(
    "line",
    [
        "nccopy -F T,47101,4,0.1d in.nc out.nc",
        "nccopy -F T,47101,4,0.1f in.nc out.nc",
        f"h5repack -f T:UD=47101,0,3,{','.join(map(str, BOUND))} in.nc out.nc",
    ],
)
def test_a_target_alone_is_enough(line):
    call(line)
    assert 0.09 < largest_error("out.nc") <= 0.1


def test_steps_are_appended_and_rewritten_one_by_one():
    call("nccopy -F T,47101,4,0.1d -c time/8,y/40,x/50 in.nc out.nc")
    np.save("x.npy", np.where(HOLES, np.float32(-999.9), FIELD))
    writer = """
import netCDF4, numpy
x = numpy.load("x.npy")
for step in [*range(8, 16), *[11] * 20]:
    with netCDF4.Dataset("out.nc", "a") as file:
        file["T"][step] = x[step - 8]
"""
    subprocess.run([sys.executable, "-c", writer], check=True)
    assert largest_error("out.nc", np.tile(FIELD, (2, 1, 1)), np.tile(HOLES, (2, 1, 1))) <= 0.1


@pytest.mark.parametrize("dtype", ["f4", ">f8", "u2", ">i4", "i8"])
def test_h5py_gives_type_shape_and_fill(dtype):
    x = (10 * FIELD).astype(dtype)
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("exact", data=x, compression=47101)
        loose = (4, *np.array([3.0]).view("u4").tolist())
        v = file.create_dataset(
            "v", x.shape, dtype, compression=47101, compression_opts=loose, fillvalue=9
        )
        v[1:] = x[1:]
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["exact"], x, strict=True)
        assert file["exact"].id.get_storage_size() < 0.8 * x.nbytes
        assert (file["v"][0] == 9).all()
        assert 2 < np.abs(file["v"][1:].astype(float) - x[1:]).max() <= 3


def test_what_it_cannot_take_is_refused(capfd):
    with h5py.File("a.h5", "w") as file:
        for settings, cause in [
            ({"data": np.zeros(9, "S4")}, "no other type"),
            ({"data": FIELD, "shuffle": True}, "no shuffle"),
            ({"data": FIELD, "compression_opts": (9, 0, 0)}, "9 is no kind of target"),
            ({"data": FIELD, "compression_opts": (5,)}, "malformed"),
        ]:
            with pytest.raises((ValueError, OSError)):
                file.create_dataset("v", compression=47101, **settings)
            assert cause in capfd.readouterr().err


@pytest.mark.parametrize("linking", ["-shlib", "-noshlib", "-noshlib -s"])
def test_a_c_program_keeps_its_fill_though_it_leaves_its_file_open(linking):
    call(f"h5cc {linking} {Path(__file__).with_name('unclosed.c')} -lm -o unclosed")
    done = subprocess.run(["./unclosed"], capture_output=True, text=True)
    if linking.endswith(" -s"):
        assert (done.returncode, "h5cc -shlib" in done.stderr) == (1, True)
        return
    assert done.returncode == 0, done.stderr
    i, j = np.indices((100, 100))
    with h5py.File("unclosed.h5") as file:
        np.testing.assert_array_equal(file["T"][...] == -1, i % 10 == 0)
        assert 0.2 < abs(file["T"] - 5 * np.sin(i / 9 + j / 7))[i % 10 > 0].max() <= 0.3


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_a_ratio_counts_the_holes_and_the_padding_of_a_chunk(dtype):
    x = (100 * FIELD).astype(dtype)
    x[np.random.default_rng(2).random(x.shape) < 0.1] = np.nan if dtype == "f4" else -1
    words = (6, *np.array([5.0]).view("u4").tolist())
    with h5py.File("a.h5", "w") as file:
        file.create_dataset(
            "T", data=x, chunks=(8, 30, 40), fillvalue=-1, compression=47101, compression_opts=words
        )
    with h5py.File("a.h5") as file:
        sizes = [file["T"].id.get_chunk_info(i).size for i in range(4)]
    assert 0.96 < max(sizes) * 5 / (8 * 30 * 40 * x.itemsize) <= 1


def test_a_ratio_out_of_reach_loses_nothing_and_is_said_once():
    writer = """
import h5py, numpy
words = (6, *numpy.array([3000.0]).view("u4").tolist())
with h5py.File("a.h5", "w") as file:
    x = file["x"] = numpy.random.rand(40, 50, 60).astype("f4")
    file.create_dataset("T", data=x, compression=47101, compression_opts=words)
"""
    done = subprocess.run([sys.executable, "-c", writer], capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("cannot be met")) == (0, 1)
    with h5py.File("a.h5") as file:
        np.testing.assert_array_equal(file["T"], file["x"])


@pytest.mark.parametrize("dtype", ["f4", "f8", "i2"])
def test_no_value_leaves_the_range_of_the_data_even_in_partial_writes(dtype):
    x = np.clip(50 + 60 * np.sin(Y / 5 + X / 7) + 9 * NOISE, 1.5, 99.5).astype(dtype)
    x[x == x.max()] -= np.arange((x == x.max()).sum()) % 3
    loose = (4, *np.array([7.0]).view("u4").tolist())
    for rows in [slice(None), slice(3, 9), slice(20, 22)]:
        with h5py.File("a.h5", "a") as file:
            settings = {"compression": 47101, "compression_opts": loose, "chunks": (8, 15, 30)}
            file.require_dataset("v", x.shape, dtype, **settings)[:, rows] = x[:, rows]
    with h5py.File("a.h5") as file:
        y = file["v"][...]
    assert x.min() <= y.min() < y.max() <= x.max()
    assert 6 < abs(y - x).max() <= 7


def test_the_parameters_fit_what_h5repack_takes():
    x = np.where(HOLES, -1, np.clip(FIELD, 277, 283)).astype("f8")[None]
    with h5py.File("in.h5", "w") as file:
        v = file.create_dataset("T", data=x, fillvalue=-2)
        v.attrs.update(missing_value=[-1, -3], valid_range=[0.1, 400.1])
    run("repack", "in.h5", "-o", "a.h5", "--max-error", 0.1, "--keep", "280,281")
    call("h5repack -l T:CHUNK=1x2x30x30 a.h5 b.h5")
    with h5py.File("a.h5") as first, h5py.File("b.h5") as second:
        assert len(first["T"].id.get_create_plist().get_filter(0)[2]) <= 16
        np.testing.assert_array_equal(first["T"], second["T"])
        assert 0.09 < abs(first["T"] - x).max() <= 0.1


def test_parameters_of_version_3():
    with h5py.File(ROOT / "tests/released/fourth/floats.h5") as file:
        assert file["v"].id.get_create_plist().get_filter(0)[2][0] == 3
        np.testing.assert_array_equal(file["v"][0, :6], np.float32([1.1, 2.1, 3.1, 4.1, 5.1, 6.1]))
        assert abs(file["v"][1] - np.arange(300) / 7).max() <= 0.5


def test_two_ranks_write_collectively():
    flags = subprocess.check_output(["pkg-config", "--cflags", "--libs", "hdf5-openmpi"], text=True)
    library = BIN.parent / "src"
    call(
        f"mpicc {Path(__file__).with_name('collective.c')} -I{ROOT}/src/fortran -L{library} "
        f"-Wl,-rpath,{library} -lpintuck_c -lm {flags} -o collective"
    )
    subprocess.run(
        ["mpirun", "-n", "2", "./collective"], check=True, env=os.environ | MPI_ENVIRONMENT
    )
    i, j = np.indices((100, 90))
    assert (
        0 < largest_error("collective.h5", np.sin(i / 9 + j / 7), np.zeros(i.shape, bool)) <= 0.01
    )
