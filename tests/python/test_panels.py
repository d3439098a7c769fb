"""Arrays of other libraries, read a block at a time."""

import threading

import dask.array
import h5py
import netCDF4
import numpy as np
import pytest
import xarray
import zarr
from tool import error, smooth

import pintuck

SHAPE, CHUNK = (60, 90, 100), (7, 30, 100)


class Watched:
    def __init__(self, x):
        self.x, self.shape, self.sizes, self.threads = x, x.shape, [], set()

    def __getitem__(self, index):
        self.sizes.append(self.x[index].size)
        self.threads.add(threading.get_ident())
        return self.x[index]


def in_netcdf(x):
    with netCDF4.Dataset("x.nc", "w") as file:
        names = [file.createDimension(name, n).name for name, n in zip("abc", SHAPE, strict=True)]
        file.createVariable("x", x.dtype, names, chunksizes=CHUNK, fill_value=-9)[:] = (
            np.ma.masked_invalid(x)
        )
    return "x.nc"


def in_an_archive(x):
    pintuck.tucker(x, tol=1e-5, missing=True).save("x.h5")
    return dask.array.from_array(pintuck.open("x.h5"), CHUNK)


KINDS = {
    "h5py": lambda x: h5py.File("x.h5", "w").create_dataset("x", data=x, chunks=CHUNK),
    "netCDF4": lambda x: netCDF4.Dataset(in_netcdf(x))["x"],
    "xarray": lambda x: xarray.open_dataset(in_netcdf(x))["x"],
    "xarray with dask": lambda x: xarray.open_dataset(in_netcdf(x), chunks={})["x"],
    "Zarr": lambda x: zarr.create_array("x.zarr", data=x, chunks=CHUNK),
    "masked dask": lambda x: dask.array.ma.masked_equal(
        dask.array.from_array(np.nan_to_num(x), CHUNK), 0
    ),
    "dask that calls pintuck": in_an_archive,
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_library_is_read_with_its_holes(kind):
    x = smooth(*SHAPE).astype(np.float32)
    x[:, 5:9, 40:] = np.nan
    t = pintuck.tucker(KINDS[kind](x), tol=0.1, missing=True, memory="8M")
    assert error(x, t.reconstruct(masked=True).filled(np.nan)) <= 0.1


@pytest.mark.parametrize("decompose", [pintuck.tucker, pintuck.htucker])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_blocks_are_small_and_read_on_the_callers_thread(decompose, dtype):
    x, passes = Watched(smooth(*SHAPE).astype(dtype)), []
    weights = [None, np.arange(1.0, 91), None]
    t = decompose(x, tol=1e-3, memory="4M", weights=weights, progress=passes.append)
    roots = np.sqrt(weights[1])[:, None]
    assert error(x.x * roots, t.reconstruct() * roots) <= 1e-3
    assert (t.dtype, x.threads) == (dtype, {threading.get_ident()})
    assert 8 * max(x.sizes) <= 2**20
    assert passes == sorted(passes)
    assert passes[-1] == pytest.approx(sum(x.sizes) / x.x.size, abs=1e-3)


def test_progress_is_shown_and_may_stop_a_call(capsys):
    x = smooth(*SHAPE)
    pintuck.tucker(x, tol=1e-3, progress=True)
    assert "pass 1, 100 %" in capsys.readouterr().err

    def stop(_):
        raise KeyError("enough")

    for memory in (None, "4M"):
        with pytest.raises(KeyError, match="enough"):
            pintuck.tucker(x, tol=1e-3, memory=memory, progress=stop)
    assert pintuck.tucker(x, tol=1e-3).relative_error <= 1e-3


def test_bad_input_is_named():
    x = smooth(*SHAPE)
    x[50, 3, 4] = np.nan
    with pytest.raises(ValueError, match=r"\(50, 3, 4\)"):
        pintuck.tucker(Watched(x), tol=0.1, memory=4 << 20)
    for memory in ("plenty", 1000, -1):
        with pytest.raises(ValueError, match="memory"):
            pintuck.tucker(x, tol=0.1, memory=memory)
