"""What ordinary NetCDF and HDF5 files mean, through both kinds of archive."""

import json
import os
import subprocess
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
import sweep
from tool import PINTUCK, error, refusal, report, run, saved

FIELD = 280 + 15 * np.cos(np.indices((6, 20, 30)).sum(0) / 7)
HOLES = np.indices(FIELD.shape).sum(0) % 11 == 0
HOLED = np.where(HOLES, np.nan, FIELD)


@pytest.fixture(params=["a.h5", "a.ptk"])
def through(request):
    """Compresses, and returns the warnings and the variable as it comes back in o.nc."""

    def trip(*arguments, tol=1e-4, slice_=":"):
        warnings = run("compress", *arguments, "--tol", tol, "-o", request.param, "--force").stderr
        Path("o.nc").unlink(missing_ok=True)
        run("decompress", request.param, "-o", "o.nc", "--slice", slice_)
        out = netCDF4.Dataset("in memory", memory=Path("o.nc").read_bytes())
        return warnings, out["v" if "v" in out.variables else "data"]

    trip.archive = request.param
    return trip


def written(raw, path="in.nc", form="NETCDF3_CLASSIC", **attributes):
    data = netCDF4.Dataset(path, "w", format=form)
    for name, size in zip("tyx", raw.shape, strict=True):
        data.createDimension(name, size)
    v = data.createVariable(
        "v", raw.dtype, tuple("tyx"), fill_value=attributes.pop("_FillValue", None)
    )
    v.set_auto_maskandscale(False)
    v.setncatts(attributes)
    v[:] = raw
    return data


@pytest.mark.parametrize("code", ["i2", "u2", "i4", "u4", "i8", "u8"])
def test_unwritten_integers_are_missing(through, code):
    x = np.round(FIELD - 250)
    raw = x.astype(code)
    raw[HOLES] = netCDF4.default_fillvals[code]
    written(raw, form="NETCDF4").close()
    assert error(np.where(HOLES, np.nan, x), sweep.values(through("in.nc", tol=0.01)[1])) <= 0.01


def test_bytes_have_no_default_fill_but_get_a_warning(through):
    raw = np.where(HOLES, -127, np.round(FIELD - 250)).astype("i1")
    written(raw).close()
    warnings, v = through("in.nc", tol=0.01)
    assert "--missing -127" in warnings
    assert error(raw, sweep.values(v)) <= 0.01


@pytest.mark.parametrize("where", ["global", "text"])
def test_a_fill_that_is_named_elsewhere_is_missing_with_a_note(through, where):
    with written(np.where(HOLES, -9999.9, FIELD).astype("f4")) as data:
        (data if where == "global" else data["v"]).setncattr(
            "missing_value", np.float32(-9999.9) if where == "global" else " -9999.9f"
        )
    warnings, v = through("in.nc")
    assert f"{where} attribute missing_value = -9999.9" in warnings
    assert error(HOLED, sweep.values(v)) <= 1e-4


@pytest.mark.parametrize(("fill", "code"), [("1e+35", "f4"), ("-9999", "i2"), ("-99.9", "f8")])
def test_an_undeclared_fill_is_named_and_can_be_declared(through, fill, code):
    x = np.where(HOLES, float(fill), np.round(FIELD)).astype(code)
    written(x).close()
    with h5py.File("in.h5", "w") as file:
        file["v"] = x
    for path in ["in.nc", "in.h5", saved(x)]:
        assert f"--missing {fill}" in through(path)[0]
        warnings, v = through(path, "--missing", fill, tol=0.005)
        assert "--missing" not in warnings
        assert error(np.round(HOLED), sweep.values(v)) <= 0.005


@pytest.mark.parametrize("code", ["f4", "f8"])
@pytest.mark.parametrize(("times", "warned"), [(19, False), (20, True)])
def test_an_unusual_fill_must_come_twenty_times(code, times, warned):
    """Among ramps and plateaus, and up to the last entry."""
    x = np.clip(np.linspace(-1, 2, 5003), 0, 1).astype(code)
    x[::-211][:times] = -42.5
    warnings = run("compress", saved(x), "--rmse", 0.01, "-o", "a.ptk").stderr
    assert ("-42.5 lies far from all other values (0 to 1)" in warnings) == warned


@pytest.mark.parametrize("archive", ["a.ptk", "a.h5"])
@pytest.mark.parametrize(
    ("first", "code", "warned"),
    [
        (2**60, "i8", True),
        (-(2**60), ">i8", True),
        (2**63, "u8", True),
        (1, "g", True),
        (2**52, "i8", False),
        (2**60, "f8", False),
    ],
)
def test_digits_that_a_double_loses_are_warned_of(archive, first, code, warned):
    x = (np.array(first, code) + np.arange(600, dtype=code).reshape(20, 30)).astype(code)
    warnings = run("compress", saved(x), "--tol", 1e-3, "-o", archive).stderr
    assert ("cannot hold every digit" in warnings) == warned


def test_one_fill_in_a_large_mapped_file_is_found():
    x = np.full((300, 200, 100), 280.0) + np.arange(100)
    assert run("compress", saved(x), "--ranks", 1, "-o", "a.h5").stderr == ""
    x[1, 23, 45] = 1e20
    assert "--missing 1e+20" in run("compress", saved(x), "--ranks", 1, "-o", "b.h5").stderr


@pytest.mark.parametrize("scale", [0.01, -0.01])
def test_packed_values_stay_in_their_range(through, scale):
    raw = np.clip(np.round((FIELD - 280) * 20), 0, 100).astype("i2")
    written(raw, scale_factor=scale, valid_range=np.int16([0, 100])).close()
    v = through("in.nc", tol=0.05)[1]
    assert v.valid_range.tolist() == sorted([0, 100 * scale])
    assert error(raw * scale, sweep.values(v)) <= 0.05


def test_a_stack_that_is_packed_in_two_ways(through):
    members = []
    for k, scale in enumerate([1.0, 2.0]):
        raw = np.round((FIELD - 100 * k) / scale).astype("i2")
        packing = {"scale_factor": scale, "add_offset": 1e5 + 100 * k}
        written(raw, f"{k}.nc", **packing, valid_range=np.int16([-32000, 32000])).close()
        members.append(raw * scale + packing["add_offset"])
    assert error(members, sweep.values(through("0.nc", "1.nc", tol=1e-5)[1])) <= 1e-5


def test_a_variable_that_is_missing_everywhere(through):
    written(np.full(FIELD.shape, -9999, "f4"), _FillValue=-9999).close()
    for more in [[], ["--scale", "standard"]]:
        assert through("in.nc", *more)[1][:].mask.all()
        run("verify", through.archive, "in.nc")


def curvilinear(path, rows, columns, shift=0):
    y, x = np.indices((rows, columns))
    with written(
        np.array([np.sin(y / 90 + t) + np.cos(x / 70) for t in range(2)], "f4"),
        path,
        coordinates="lat lon",
    ) as data:
        data.createDimension("corner", 4)
        data.createVariable("lat", "f8", tuple("yx"))[:] = y / 5 + np.sin(x / 99)
        data.createVariable("lon", "f4", tuple("yx"))[:] = x / 3 - np.cos(y / 77) + shift
        corners = data.createVariable("lat_corners", "f8", ("y", "x", "corner"))
        corners[:] = data["lat"][:][..., None] + [-0.1, -0.1, 0.1, 0.1]
        data["lat"].bounds = "lat_corners"
    return netCDF4.Dataset(path)


def test_a_curvilinear_grid_comes_back_exactly_in_few_bytes(through):
    with curvilinear("in.nc", 400, 500) as original:
        for text, index in [(":", np.s_[:, :]), ("1,390:3:-7,250", np.s_[390:3:-7, 250])]:
            out = through("in.nc", slice_=text)[1].group()
            for name in ["lat", "lon", "lat_corners"]:
                np.testing.assert_array_equal(out[name][:], original[name][index])
        assert os.path.getsize(through.archive) < 0.4 * 400 * 500 * 44
        for archive in ["b.h5", "b.ptk"]:
            run("recompress", through.archive, "--tol", 0.01, "-o", archive)
            run("decompress", archive, "-o", "o.nc", "--force")
            with netCDF4.Dataset("o.nc") as again:
                np.testing.assert_array_equal(again["lon"][:], original["lon"][:])


def test_a_stack_keeps_the_grid_that_its_members_share(through):
    curvilinear("0.nc", 40, 50).close()
    with curvilinear("1.nc", 40, 50, shift=1) as second:
        v = through("0.nc", "1.nc")[1]
        assert (v.coordinates, "lon" in v.group().variables) == ("lat", False)
        np.testing.assert_array_equal(v.group()["lat"][:], second["lat"][:])


def test_reserved_names_and_latin1_text_come_back(through):
    with written(FIELD, NAME="heat", CLASS="state", units="\xb0C".encode("latin-1")) as data:
        data.setncattr("xNCProperties", "version=2")
    Path("in.nc").write_bytes(Path("in.nc").read_bytes().replace(b"xNCProp", b"_NCProp"))
    v = through("in.nc")[1]
    assert (v.NAME, v.CLASS, v.getncattr("units", "latin-1")) == ("heat", "state", "\xb0C")
    assert b"_NCProperties" in Path("o.nc").read_bytes()


def test_all_that_attributes_name_comes_along(through):
    links = {
        "cell_measures": "area: cell",
        "ancillary_variables": "flag",
        "grid_mapping": "crs: x y",
    }
    with written(FIELD, **links) as data:
        for name, dimensions in {
            "cell": "yx",
            "flag": "tyx",
            "crs": "",
            "x": "x",
            "t": "t",
            "ps": "yx",
            "b": "t",
        }.items():
            data.createVariable(name, "i2", tuple(dimensions))[...] = len(name)
        data["t"].formula_terms = "b: b\tps: ps"
    out = through("in.nc")[1].group()
    assert {name: v[:].max() for name, v in out.variables.items() if name != "v"} == {
        name: len(name) for name in ["cell", "flag", "crs", "x", "t", "ps", "b"]
    }


def test_coordinates_in_other_groups(through):
    with written(FIELD, form="NETCDF4") as data:
        data.createVariable("x", "f8", "x")[:] = np.arange(30)
        data.createVariable("lat", "f8", tuple("yx"))[:] = 1
        data.createGroup("grid").createVariable("lat", "f8", tuple("yx"))[:] = 2
        v = data.createGroup("inner").createVariable("v", "f8", tuple("tyx"))
        v[:], v.coordinates = FIELD, "/lat ../grid/lat"
    v = through("in.nc", "--var", "inner/v")[1]
    assert [v.group()[name][0, 0] for name in v.coordinates.split()] == [1, 2]
    assert v.group()["x"][-1] == 29


@pytest.mark.parametrize("netcdf", [True, False])
def test_a_missing_filter_is_named(netcdf, monkeypatch):
    written(FIELD, form="NETCDF4").close()
    with h5py.File("in.nc", "a" if netcdf else "w") as file:
        z = file.create_dataset("z", data=FIELD, **hdf5plugin.Zstd())
        for k, name in enumerate("tyx" * netcdf):
            z.dims[k].attach_scale(file[name])
    monkeypatch.setenv("HDF5_PLUGIN_PATH", os.getcwd())
    message = refusal("compress", "in.nc", "--var", "z", "--tol", 0.1, "-o", "a.ptk")
    assert "zstd filter (HDF5 filter 32015)" in message
    assert "HDF5_PLUGIN_PATH" in message


@pytest.mark.parametrize("archive", ["a.h5", "a.ptk"])
@pytest.mark.parametrize("netcdf", [True, False])
def test_a_large_chunk_is_read_once_a_pass(archive, netcdf):
    x = np.random.default_rng(1).normal(size=(40, 1, 1)) * np.cos(
        np.indices((260, 520)).sum(0) / 50
    )
    if netcdf:
        with written(x[:, :, :].astype("i1"), form="NETCDF4") as data:
            data.createVariable(
                "z", "f8", tuple("tyx"), zlib=True, complevel=1, chunksizes=(40, 260, 260)
            )[:] = x
    else:
        with h5py.File("in.nc", "w") as file:
            file.create_dataset("z", data=x, chunks=(40, 260, 260), compression=1, shuffle=True)
    # A shell counts the bytes that its finished children have read.
    command = f"{PINTUCK} compress in.nc --var z --tol 0.01 --memory 40M -o {archive} --json"
    command += "; grep rchar /proc/$$/io"
    made, read = subprocess.check_output(["sh", "-c", command], text=True).split("rchar:")
    with h5py.File("in.nc") as file:
        stored = file["z"].id.get_storage_size()
    assert int(read) < (json.loads(made)["passes"] + 0.6) * stored + 6e6


def test_the_one_large_array_is_taken_with_a_note():
    with written(FIELD) as data:
        data.createDimension("one", 1)
        data.createVariable("table", "f8", ("t", "one"))[:] = 1
    assert "taking v (6x20x30)" in run("compress", "in.nc", "--tol", 0.01, "-o", "a.ptk").stderr
    assert report("info", "a.ptk")["variable"] == "v"


@pytest.mark.parametrize("with_coordinates", [True, False])
def test_old_netcdf4_files_are_told_from_plain_hdf5(through, with_coordinates):
    raw = np.where(HOLES, -32767, np.round(FIELD)).astype("i2")
    with written(raw, form="NETCDF4") as data:
        for name in "tyx" * with_coordinates:
            data.createVariable(name, "f4", name)[:] = 1
    with h5py.File("in.nc", "a") as file, h5py.File("plain.h5", "w") as plain:
        plain["v"] = raw
        plain.create_dataset("t", data=np.arange(6)).make_scale()
        del file.attrs["_NCProperties"]
        for dataset in file.values():
            dataset.attrs.pop("_Netcdf4Dimid", None)
            dataset.attrs.pop("_Netcdf4Coordinates", None)
    v = through("in.nc", tol=0.01)[1]
    assert v.dimensions == tuple("tyx")
    assert error(np.round(HOLED), sweep.values(v)) <= 0.01
    assert not np.ma.is_masked(through("plain.h5", tol=0.01)[1][:])


def test_plain_hdf5_keeps_its_attributes(through):
    with h5py.File("in.h5", "w") as file:
        file["g/v"] = np.where(HOLES, -1, FIELD)
        file["g/v"].attrs.update(units="K", _FillValue=[-1.0], levels=np.array([1, 2], ">u2"))
        file.attrs["title"] = np.bytes_("a run")
    v = through("in.h5")[1]
    assert (v.units, v.levels.tolist(), v.group().title) == ("K", [1, 2], "a run")
    assert error(HOLED, sweep.values(v)) <= 1e-4


def test_a_real_file_agrees_with_netcdf4_python():
    arrays, differences = sweep.sweep(Path("/usr/share/ncarg/data/cdf/contour.cdf"))
    assert (arrays > 5, differences) == (True, [])
