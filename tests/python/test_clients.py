"""The package with Zarr, xarray, h5py and netCDF4, and in threads and forked processes."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import xarray
import zarr
import zarr.codecs.numcodecs
from tool import run, saved

import pintuck

T, Y, X = np.indices((8, 40, 50))
NOISE = np.random.default_rng(1).normal(0, 0.2, T.shape)
FIELD = (280 + 5 * np.sin(T / 5 + Y / 7) * np.cos(X / 5) + NOISE).astype("f4")
COADS = "/usr/share/ferret-vis/data/coads_climatology.cdf"


def in_zarr(version, **coding):
    if version == 2:
        return {"compressors": pintuck.codec.Pintuck(**coding)}
    return {"serializer": pintuck.codec.PintuckCodec(**coding), "compressors": None}


@pytest.mark.parametrize("version", [2, 3])
def test_zarr_keeps_the_bound_under_partial_writes_and_takes_any_numbers(version):
    odd = np.choose((X + Y) % 19, [np.inf, np.nan, *[FIELD] * 17])
    for x, bound in [(odd, np.float32(0.125)), ((10 * FIELD).astype("i2"), np.int64(3))]:
        storage = {"shape": x.shape, "chunks": (8, 30, 30), "dtype": x.dtype, "overwrite": True}
        z = zarr.create_array(
            "z", **storage, zarr_format=version, **in_zarr(version, max_error=bound)
        )
        for step in [*range(8), *[3] * 5]:
            z[step] = x[step]
        np.testing.assert_allclose(zarr.open_array("z")[:], x, 0, bound)
        assert z.nbytes_stored() < x.nbytes / 2
    reader = "import zarr; print(zarr.open_array('z')[1, 2, 3])"
    assert int(subprocess.check_output([sys.executable, "-c", reader])) == z[1, 2, 3]


@pytest.mark.parametrize("version", [2, 3])
def test_fills_and_padding_do_not_count_toward_a_target(version):
    with xarray.open_dataset(COADS, decode_times=False) as whole:
        data = whole[["SST"]].load()
    encoding = {"SST": {"_FillValue": np.float32(-1e34), **in_zarr(version, psnr=60)}}
    data.to_zarr("z", encoding=encoding, zarr_format=version, consolidated=False)
    y = xarray.open_zarr("z", decode_times=False, consolidated=False).SST
    np.testing.assert_array_equal(y.isnull(), data.SST.isnull())
    assert 0 < ((y - data.SST) ** 2).mean() ** 0.5 <= 1e-3 * (data.SST.max() - data.SST.min())

    storage = {"shape": FIELD.shape, "chunks": (8, 39, 49), "dtype": "f4", "zarr_format": version}
    z = zarr.create_array("padded", **storage, **in_zarr(version, psnr=40))
    z[:] = FIELD
    assert np.sqrt(np.mean((z[:] - FIELD)[:, -1] ** 2)) <= 0.01 * np.ptp(FIELD)


def test_h5py_takes_the_filter_as_keywords():
    with h5py.File("a.h5", "w") as file:
        x = np.where(X == 3, 280.01, FIELD).astype("f4")
        file.create_dataset("T", data=x, **pintuck.Hdf5Filter(rel_error=1e-3, fills=x[0, 0, 3]))
    with h5py.File("a.h5") as file:
        assert 5e-4 < np.abs(file["T"][:] / x - 1).max() <= 1e-3
        assert (file["T"][..., 3] == x[..., 3]).all()


@pytest.mark.parametrize("fills", [[-0.9], [i - 0.9 for i in range(7)], list(range(30))])
def test_fills_that_are_no_floats_and_more_than_the_parameters_hold(fills):
    x = (FIELD - 280).astype("f4")
    x[0, 0, : len(fills)] = fills
    with h5py.File("a.h5", "w") as file:
        file.create_dataset("T", data=x, **pintuck.Hdf5Filter(max_error=0.1, fills=fills))
    with h5py.File("a.h5") as file:
        assert len(file["T"].id.get_create_plist().get_filter(0)[2]) <= 16
        np.testing.assert_array_equal(file["T"][0, 0, : len(fills)], np.float32(fills))
        error = abs(file["T"] - x).max()
    assert error == 0 if len(fills) == 30 else 0.09 < error <= 0.1


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("dtype", "fill"), [("u2", 0), ("i2", -1), ("f4", -1), ("f8", 0)])
@pytest.mark.parametrize("target", ["max_error", "rmse"])
def test_a_fill_near_the_data_stays_one_and_nothing_becomes_one(version, dtype, fill, target):
    x = 10 * (FIELD - 280)
    x = (x if dtype[0] == "f" else np.clip(x + 45, fill + 1, None)).astype(dtype)
    x[:, 3, :5] = fill
    data = xarray.Dataset({"v": (("t", "y", "x"), x)})
    encoding = {"v": {"_FillValue": fill, **in_zarr(version, **{target: 4})}}
    data.to_zarr("z", encoding=encoding, zarr_format=version, consolidated=False)
    y = xarray.open_zarr("z", consolidated=False).v.values
    np.testing.assert_array_equal(np.isnan(y), x == fill)
    error = abs(y - x)[x != fill]
    assert 2 < (error.max() if target == "max_error" else np.sqrt(np.mean(error**2))) <= 4


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
def test_filters_before_the_codec_and_packed_integers_are_noticed():
    def written(x, version, filters, bound=1):
        storage = {"data": x, "zarr_format": version, "filters": filters, "chunks": x.shape}
        return zarr.create_array({}, **storage, **in_zarr(version, max_error=bound))[...]

    x = (10 * FIELD).astype("i4")
    with pytest.warns(UserWarning, match="pintuck: after a filter"):
        assert (written(x, 3, [zarr.codecs.numcodecs.Delta(dtype="i4")]) == x).all()
    with pytest.warns(UserWarning, match="stored without loss"):
        assert (written(x, 2, [numcodecs.Shuffle(4)]) == x).all()
    with pytest.warns(UserWarning, match="use no filter"):
        written(x, 2, [numcodecs.Delta("i4")])
    with pytest.warns(UserWarning, match="scale_factor"):
        written(x, 3, None, 0.1)


def test_an_inherited_codec_does_not_wipe_out_data_in_other_units():
    for version in (3, 2):
        how = {"zarr_format": version, "consolidated": False}
        grams = xarray.Dataset({"q": (("t", "y", "x"), FIELD)})
        grams.to_zarr(f"g{version}", encoding={"q": in_zarr(version, max_error=0.5)}, **how)
        grams.to_zarr(f"g{version}", append_dim="t", **how)
        data = xarray.open_zarr(f"g{version}", consolidated=False).load()
        assert 0.4 < abs(data.q[8:] - FIELD).max() <= 0.5
        data["q"] *= 1e-3
        if version == 3:
            data.to_zarr("kg", **how)
            assert xarray.open_zarr("kg", consolidated=False).q.equals(data.q)
        else:
            with pytest.warns(UserWarning, match="if the units have changed"):
                data.to_zarr("kg2", **how)


def test_a_chunk_of_another_shape_is_named():
    for name, shape in [("a", (40, 50)), ("b", (50, 40))]:
        zarr.create_array(name, data=FIELD[0].reshape(shape), chunks=shape, **in_zarr(3, tol=0.01))
    Path("b/c/0/0").write_bytes(Path("a/c/0/0").read_bytes())
    with pytest.raises(pintuck.Error, match=r"\(40, 50\), which does not fit .* \(50, 40\)"):
        zarr.open_array("b")[...]


def test_closing_a_dataset_closes_its_files_and_a_later_read_opens_them():
    Path("a.ptk").write_bytes(pintuck.encode(FIELD, max_error=0.01, block=[1, 40, 50]))

    def open_files():
        return [f for f in Path("/proc/self/fd").iterdir() if f.resolve().name == "a.ptk"]

    with xarray.open_dataset("a.ptk", chunks={}) as data:
        total = data["data"].sum().compute(num_workers=4)
        assert open_files()
    assert not open_files()
    assert data["data"].sum().compute() == total


@pytest.mark.parametrize("path", ["a.ptk", "a.h5"])
def test_xarray_opens_an_archive_lazily_with_its_coordinates(path):
    original = xarray.Dataset(
        {"T": (("time", "y", "x"), np.where(X == 3, np.nan, FIELD), {"units": "K"})},
        {"time": xarray.date_range("2000-01-01", periods=8), "lat": (("y", "x"), FIELD[0] - 250)},
        {"title": "made"},
    )
    original.to_netcdf("in.nc", encoding={"T": {"_FillValue": -999.0}})
    run("compress", "in.nc", "--tol", 1e-4, "-o", path)
    opened = xarray.open_dataset(
        path, chunks={"time": 3}, engine="pintuck" if "h5" in path else None
    )
    assert (opened.T.chunks[0], opened.T.attrs, opened.attrs) == (
        (3, 3, 2),
        {"units": "K"},
        {"title": "made"},
    )
    xarray.testing.assert_identical(opened.lat, original.lat)
    xarray.testing.assert_allclose(opened.mean("time").compute(), original.mean("time"), 1e-3)
    assert opened.T.sel(time="2000-01-03")[5, 6] == pytest.approx(FIELD[2, 5, 6], 1e-3)


def test_a_series_has_times_and_is_cut_back():
    with pintuck.Series("s.ptk", max_error=0.01, effort="fast") as series:
        for step in range(5):
            series.append(FIELD[step], time=step / 2)
        series.cut_back(3)
        series.append(FIELD[7], 3.5)
        assert (series.steps, series.time(-1)) == (4, 3.5)
    opened = xarray.open_dataset("s.ptk")
    assert opened.time.values.tolist() == [0, 0.5, 1, 3.5]
    assert np.abs(opened["data"][3] - FIELD[7]).max() <= 0.01


def test_types_masks_and_the_other_targets():
    with netCDF4.Dataset("in.nc", "w") as file:
        v = file.createVariable("v", "i2", [file.createDimension("n", 9)], fill_value=-9)
        v[:] = [1, 2, -9, 4, 5, 6, 7, 8, 9]
        assert np.isnan(pintuck.decode(pintuck.encode(v, max_error=0))[2])
        kept = pintuck.decode(pintuck.encode(v, max_error=0, keep_type=True))
        assert (kept.dtype, kept.tolist()) == ("i2", v[:].tolist())
    for x in [2**62 + X - 2**40 * Y, np.uint64([0, 2**64 - 1]), X > Y]:
        np.testing.assert_array_equal(
            pintuck.decode(pintuck.encode(x, tol=0, keep_type=True)), x, strict=True
        )
    z = np.exp(1j * FIELD).T
    Path("z.ptk").write_bytes(pintuck.encode(z, max_error=0.01))
    assert 0.008 < np.abs(pintuck.open("z.ptk")[3:] - z[3:]).max() <= 0.01
    assert 0.97 <= len(pintuck.encode(FIELD, ratio=10)) / (FIELD.nbytes / 10) <= 1
    options = {"rel_error": 0.001, "keep": [FIELD.max()], "keep_sum": True, "block": 20}
    run(
        "compress",
        saved(FIELD),
        "-o",
        "a.ptk",
        "--rel-error=0.001",
        f"--keep={FIELD.max().item()}",
        "--keep-sum",
        "--block=20",
    )
    assert pintuck.encode(FIELD, **options) == Path("a.ptk").read_bytes()
    assert json.dumps(pintuck.codec.Pintuck(np.float32(0.5)).get_config())


def test_threads_get_what_one_would():
    fields = [np.tile(FIELD + i, (1 + 70 * (i % 2), 1, 1)) for i in range(6)]
    with ThreadPoolExecutor(3) as pool:
        streams = list(pool.map(lambda x: pintuck.encode(x, rmse=0.05), fields))
    assert streams == [pintuck.encode(x, rmse=0.05) for x in fields]


FORKS = """
import os, sys, threading, numpy, pintuck
x = numpy.sin(numpy.indices((60, 50, 40)).sum(0) / 9)
series = pintuck.Series("s.ptk", max_error=0.1)
series.append(x)
stop = threading.Event()
def work():
    while not stop.is_set():
        pintuck.tucker(x, tol=1e-3, method="st-hosvd"), pintuck.encode(x, rmse=1e-3)
busy = threading.Thread(target=work)
busy.start()
wait, go = os.pipe()
for _ in range(12):
    if os.fork() == 0:
        pintuck.tucker(x, tol=1e-3), pintuck.encode(x, rmse=1e-3)
        os.read(wait, 1)
        sys.exit()
stop.set()
for _ in range(5):
    series.append(x)
series.close()
pintuck.Series("s.ptk", max_error=0.1).close()
os.write(go, bytes(12))
assert [os.wait()[1] for _ in range(12)] == [0] * 12
"""


def test_forked_children_neither_hang_nor_cut_nor_lock_a_series():
    subprocess.run([sys.executable, "-c", FORKS], check=True, timeout=200)
    assert len(pintuck.open("s.ptk")) == 6
