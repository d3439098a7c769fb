import os
import xml.etree.ElementTree as ET
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from read_archive import read_archive
from tool import compress, decompressed, error, refusal, report, run, saved, smooth

X = np.round(90 * smooth(5, 6, 7) * 3)
FAIL = ["--ranks", 2, "-o", "never.h5"]


def read_back(*arguments):
    compress(*arguments, "--tol", 1e-11)
    return decompressed()


@pytest.mark.parametrize(
    "code", ["f2", "f4", "f8", "g", "i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "?"]
)
def test_npy_of_every_type_order_and_version(code):
    for version, byte_order, order in [(1, "<", "C"), (2, ">", "F"), (3, ">", "C")]:
        x = (X - (0 if code[0] == "u" else 9)).astype(byte_order + code, order=order)
        with open("no extension \u65e5\u672c", "wb") as file:
            np.lib.format.write_array(file, x, (version, 0))
        assert error(x, read_back(file.name)) < 1e-10


def test_npy_that_cannot_be_used_is_refused():
    for array, cause in [
        (X.astype(object), "objects"),
        (np.zeros(3, "f4,i4"), "structured"),
        (np.array(["a"]), "not a number type"),
        (np.zeros((3, 0)), "no entries"),
        (np.float64(1), "0 dimensions"),
    ]:
        assert cause in refusal("compress", saved(array), *FAIL)
    assert "ends in .ptk" in refusal("compress", saved(X + 1j), *FAIL, status=2)
    whole = Path(saved(X)).read_bytes()
    for contents, cause in [
        (whole[:-8], "1672 bytes of data, but 5x6x7 values of float64 take 1680"),
        (whole[:40], "header"),
        (
            whole.replace(b"(5, 6, 7), }" + b" " * 27, b"(9999999999, 9999999999, 9999999999), }"),
            "2^63",
        ),
        (b"", "empty"),
        (b"plain text", "--shape"),
    ]:
        Path("x.npy").write_bytes(contents)
        assert cause in refusal("compress", "x.npy", *FAIL)
    os.mkfifo("pipe")
    assert "not a regular file" in refusal("compress", "pipe", *FAIL)
    assert "No such file" in refusal("compress", "absent", *FAIL)


def test_raw_binary():
    Path("r").write_bytes(b"head" + X.astype(">i2").tobytes("F"))
    raw = ["r", "--shape", "5x6x7", "--dtype", ">i2", "--order", "F"]
    assert error(X, read_back(*raw, "--offset", 4)) < 1e-10
    assert "424 bytes of data, but 5x6x7 values of int16 take 420" in refusal(
        "compress", *raw, *FAIL
    )


def test_hdf5_and_matlab():
    with h5py.File("h.npy", "w") as file:
        file.create_dataset("a/b", data=X.astype(">i4"), chunks=(2, 4, 3), compression="gzip")
        file["axis"] = np.arange(5)
        file["text"] = "words"
    assert error(X, read_back("h.npy")) < 1e-10
    with h5py.File("h.npy", "a") as file:
        file["c"] = X + 1j
        file["d"] = X[0]
        file["d"].attrs["_FillValue"] = X[0, 0, 0]
    assert "a/b (5x6x7), d (6x7)" in refusal("compress", "h.npy", *FAIL, status=2)
    assert "complex" in refusal("compress", "h.npy", "--var", "c", *FAIL, status=2)
    assert "no variable 'a'" in refusal("compress", "h.npy", "--var", "a", *FAIL)
    assert compress("h.npy", "--var", "/d", "--tol", 0.1)["missing"] == 1
    with h5py.File("m.mat", "w", userblock_size=512) as file:
        file["field"] = X.T
        file["dt"] = [[0.1]]
    with open("m.mat", "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert error(X, read_back("m.mat")) < 1e-10


def write_netcdf(path, form="NETCDF4", values=X, **options):
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.title = "a t\u00e9st"
        for name, length in [("time", None), ("lat", 6), ("lon", 7), ("side", 2)]:
            file.createDimension(name, length)
        for name, dimensions, data, attributes in [
            ("time", "time", np.arange(5), {"units": "days since 2000-01-01"}),
            ("lat", "lat", np.arange(6) / 2, {"bounds": "lat_bounds"}),
            ("lat_bounds", ("lat", "side"), np.arange(12).reshape(6, 2), {}),
            ("depth", ("lat", "lon"), X[0], {"range": [1.5, np.inf]}),
        ]:
            file.createVariable(name, "f4", dimensions)[:] = data
            file[name].setncatts(attributes)
        variable = file.createVariable(
            "u", options.pop("dtype", "f8"), ("time", "lat", "lon"), **options.pop("storage", {})
        )
        variable.setncatts({"units": "m/s", "coordinates": "depth", **options})
        variable[:] = values
    return path


@pytest.mark.parametrize(
    "form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"]
)
def test_netcdf_opens_in_xarray_like_the_original(form):
    write_netcdf(
        "in", form, storage={"zlib": True, "chunksizes": (2, 4, 3)} if form == "NETCDF4" else {}
    )
    compress("in", "--tol", 1e-11)
    original = xr.load_dataset("in")
    for text, index in [
        (":", {}),
        ("1:4,::-2,3", {"time": slice(1, 4), "lat": slice(None, None, -2), "lon": 3}),
        ("2,1", {"time": 2, "lat": 1}),
    ]:
        run("decompress", "a.h5", "-o", "o.nc", "--force", "--slice", text)
        copy, expected = xr.load_dataset("o.nc"), original.isel(index)
        xr.testing.assert_allclose(copy, expected)
        copy.u.values = expected.u.values
        xr.testing.assert_identical(copy, expected)
        assert copy.encoding["unlimited_dims"] == ({"time"} & set(copy.dims))
    Path("cut").write_bytes(Path("in").read_bytes()[:-8])
    assert "truncated" in refusal("compress", "cut", *FAIL)


@pytest.mark.parametrize(
    "options",
    [
        {"storage": {"fill_value": -999}},
        {"dtype": "f4", "missing_value": np.float32(1e20)},
        {"dtype": "f4"},
        {
            "dtype": "i2",
            "scale_factor": 0.01,
            "add_offset": 40.0,
            "storage": {"fill_value": -32767},
        },
        {
            "dtype": "i2",
            "scale_factor": 0.5,
            "valid_range": np.int16([0, 100]),
            "missing_value": np.int16(-1),
        },
        {"valid_range": [10.0, 50.0]},
    ],
    ids=str,
)
def test_packed_and_missing_values(options):
    write_netcdf("in.nc", values=np.ma.masked_equal(X, 18), **options)
    with netCDF4.Dataset("in.nc") as file:
        x = file["u"][:].filled(np.nan)
    made = compress("in.nc", "--tol", 0.02)
    assert made["missing"] == np.isnan(x).sum() > 0
    assert error(x, decompressed()) == pytest.approx(made["relative_error"], 0.01)
    assert made["relative_error"] <= 0.02
    run("decompress", "a.h5", "-o", "o.nc")
    with netCDF4.Dataset("o.nc") as file:
        assert error(x, file["u"][:].filled(np.nan)) <= 0.02
    assert error(x, xr.load_dataset("o.nc").u) <= 0.02


@pytest.mark.parametrize("form", ["tucker", "htucker"])
def test_holes_cost_little_rank(form):
    rng = np.random.default_rng(1)
    x = np.einsum("ia,ja,ka->ijk", *[rng.normal(size=(n, 3)) for n in (30, 35, 40)]) * 1e170
    x[rng.random(x.shape) < 0.3] = np.nan
    assert max(compress(saved(x), "--tol", 1e-2, "--format", form)["ranks"]) <= 4
    assert error(x, decompressed()) <= 1e-2
    assert error(x, read_archive("a.h5")) <= 1e-2
    assert compress("x.npy", "--ranks", 3, "--format", form)["relative_error"] < 1e-3


def test_inf_is_named():
    x = np.asfortranarray(X)
    x[0, 0, 1], x[3, 0, 0], x[2, 4, 6] = np.nan, np.inf, -np.inf
    assert "(2, 4, 6) is Inf" in refusal("compress", saved(x), *FAIL)
    assert "(2, 4, 6) is Inf" in refusal("compress", saved(x), "--scale", "max", *FAIL)


def test_groups_and_stacks():
    with netCDF4.Dataset(write_netcdf("g.nc"), "a") as file:
        file.createGroup("inner").createVariable("v", "f4", ("time", "lat", "lon"))[:] = -X
    assert "u (5x6x7), inner/v (5x6x7)" in refusal("compress", "g.nc", *FAIL, status=2)
    assert error(-X, read_back("g.nc", "--var", "inner/v")) < 1e-10
    run("verify", "a.h5", "g.nc")
    assert error([X, -X], read_back("g.nc", "--var", "u,/inner/v")) < 1e-10
    run("decompress", "a.h5", "-o", "o.nc")
    assert xr.load_dataset("o.nc").data.dims == ("variable", "time", "lat", "lon")
    files = [saved(X), saved(np.asfortranarray(2 * X, "f4"), "y.npy"), write_netcdf("z.nc")]
    assert error([X, 2 * X, X], read_back(*files)) < 1e-10
    assert "cannot stack 'y.npy', of shape 7x6x5" in refusal(
        "compress", "x.npy", saved(X.T, "y.npy"), *FAIL
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", ["max", "minmax", "standard"])
def test_scaling_weighs_slices_alike(kind, dtype):
    x = (
        smooth(20, 4, 15) * np.array([1e8, 1e-4, 0, 0])[:, None]
        + np.array([0, 1e-3, 7, 0])[:, None]
    )
    x = x.astype(dtype).astype(float)
    made = compress(saved(x.astype(dtype)), "--tol", 1e-3, "--scale", kind, "--scale-mode", 1)
    stats = {"axis": (0, 2), "keepdims": True}
    shift, scale = {
        "max": (0, x.max(**stats)),
        "minmax": (x.min(**stats), np.ptp(x, **stats)),
        "standard": (x.mean(**stats), x.std(**stats)),
    }[kind]
    scale[scale == 0] = 1
    true = error((x - shift) / scale, (decompressed() - shift) / scale)
    assert true <= 1e-3
    assert (made["error_units"], made["relative_error"]) == ("scaled", pytest.approx(true, 0.01))
    assert report("verify", "a.h5", "x.npy")["relative_error"] == pytest.approx(true)
    assert error(decompressed(), read_archive("a.h5")) < 1e-6


def test_names_from_a_file_stay_text():
    name = "<b a='\"'>&\x1b[31m\n\u65e5"
    with h5py.File("h.h5", "w") as file:
        file[name] = X
    assert compress("h.h5", "--ranks", 2)["variable"] == name
    assert "\\x1b[31m\\x0a\u65e5" in run("info", "a.h5", "--plot", "s.svg").stdout
    assert ET.parse("s.svg").find("{*}text").text.startswith("<b a='\"'>&\\x1b")
    assert "\x1b" not in refusal("compress", "h.h5", "--var", "other", *FAIL)
    run("decompress", "a.h5", "-o", "o.nc")


def test_a_nan_among_many_short_modes_is_a_hole_in_htucker():
    x = smooth(*[4] * 9)
    x[(2,) * 9] = np.nan
    made = compress(saved(x), "--format", "htucker", "--ranks", 16)
    assert made["missing"] == 1
    assert error(x, decompressed()) <= 1.01 * made["relative_error"] < 1e-4
