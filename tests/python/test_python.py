"""The installed package. tests/package/test_pip.py runs this."""

import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import h5py
import netCDF4
import numcodecs
import numpy as np
import pytest
import tensorly
import zarr
from tool import error, run, saved, smooth

import pintuck

X = smooth(20, 17, 15)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "view", [np.s_[...], np.s_[::-1, 2::3], np.s_[3, :, ::-2], np.s_[:, None, 4]], ids=str
)
def test_any_strides_go_in_and_out(dtype, view):
    x = X.astype(dtype).T[view]
    x.flags.writeable = False
    stream = pintuck.encode(x, max_error=1e-4)
    y = pintuck.decode(stream)
    assert (y.dtype, np.abs(y - x).max() <= 1e-4) == (x.dtype, True)
    out = np.zeros_like(X, dtype).T[view]
    assert pintuck.decode(stream, out) is out
    np.testing.assert_array_equal(out, y)


def test_an_array_is_not_copied():
    x = np.broadcast_to(X[0], (400, 17, 15))[::-1]
    tracemalloc.start()
    t = pintuck.tucker(x, ranks=2)
    assert tracemalloc.get_traced_memory()[1] < x.nbytes / 10
    tracemalloc.stop()
    assert error(x, t.reconstruct()) == pytest.approx(t.relative_error, 0.01)


def test_other_types_and_masks():
    whole = np.round(1000 * X).astype(">i2")
    np.testing.assert_array_equal(pintuck.decode(pintuck.encode(whole, max_error=0)), whole)
    for wide in [-(2**60) - np.arange(9), np.uint64([1, 2**63 + 1]), np.longdouble([1, 2]) / 3]:
        with pytest.warns(UserWarning, match="every digit"):
            pintuck.encode(wide, max_error=0)
    masked = np.ma.masked_greater(X, 0.1)
    assert error(masked.filled(np.nan), pintuck.decode(pintuck.encode(masked, tol=1e-3))) <= 1e-3


def test_errors_name_their_cause():
    for call, kind, cause in [
        (lambda: pintuck.encode(X), ValueError, "exactly one"),
        (lambda: pintuck.encode(X, rmse=-1), ValueError, "got -1"),
        (lambda: pintuck.tucker(X + 1j, ranks=1), TypeError, "complex"),
        (lambda: pintuck.encode(1.0, rmse=1), ValueError, "order must be"),
        (lambda: pintuck.tucker(X * np.nan, ranks=2), ValueError, "NaN"),
        (lambda: pintuck.decode(b"nonsense"), pintuck.Error, "not a coded stream"),
        (lambda: pintuck.open("absent.ptk"), pintuck.Error, "No such file"),
    ]:
        with pytest.raises(kind, match=cause):
            call()


def test_both_formats_convert_to_tensorly():
    x = smooth(9, 8, 2, 7)
    for t in [
        pintuck.tucker(x, tol=1e-4),
        *(pintuck.htucker(x, tol=1e-4, tree=tree) for tree in ["linear", "((3,0),(2,1))"]),
    ]:
        assert error(x, tensorly.tucker_to_tensor(t.to_tensorly())) == pytest.approx(
            t.relative_error, 0.01
        )
        assert error(x, t.reconstruct()) <= 1e-4


def last_row(archive):
    return archive[-1], pintuck.decode(pintuck.encode(X, max_error=0))


@pytest.mark.parametrize("path", ["a.ptk", "a.h5"])
def test_open_slices_lazily_in_threads_and_forked_children(path):
    run("compress", saved(X), "--tol", 1e-4, "-o", path)
    archive = pintuck.open(path)
    whole = np.asarray(archive)
    assert error(X, whole) == pytest.approx(archive.relative_error, 0.01)
    indices = [np.s_[:12], np.s_[..., ::-4], np.s_[3, -1, 2], np.s_[5:5], np.s_[15:2:-3, ..., 1]]
    with ThreadPoolExecutor(4) as pool:
        for index, part in zip(indices, pool.map(archive.__getitem__, indices), strict=True):
            np.testing.assert_allclose(part, whole[index], 1e-12, strict=True)
    with pytest.raises(IndexError):
        archive[20]
    with multiprocessing.get_context("fork").Pool(1) as children:
        row, copy = children.apply_async(last_row, [archive]).get(60)
    np.testing.assert_allclose(row, pickle.loads(pickle.dumps(archive))[-1])
    np.testing.assert_array_equal(copy, X)


def test_ctrl_c_stops_a_call_while_other_threads_run():
    endless = np.broadcast_to(
        np.random.default_rng(1).normal(size=(300, 300)), (300, 300, 300, 300)
    )
    # A shell has its background jobs ignore the signal.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        pintuck.encode(endless, rmse=1e-3)
    assert error(X, pintuck.tucker(X, tol=1e-3).reconstruct()) <= 1e-3


@pytest.mark.parametrize("order", ["C", "F"])
def test_zarr_finds_the_codec(order):
    codec = numcodecs.get_codec({"id": "pintuck", "max_error": 1e-4})
    settings = {"shape": X.shape, "chunks": (8, 17, 9), "dtype": "f8", "order": order}
    zarr.create_array("z", **settings, compressors=codec, zarr_format=2)[:] = X
    assert 0 < np.abs(zarr.open_array("z")[:] - X).max() <= 1e-4


WRITER = """
import numpy as np, pintuck
with pintuck.Series("s.ptk", max_error=1e-3) as series:
    while True:
        series.append(np.sin(np.indices((20, 30)).sum(0) / 9 + series.steps))
        if series.steps % 2 == 0:
            series.flush()
            print(series.steps, flush=True)
"""


def test_a_series_survives_kills():
    rng = np.random.default_rng(1)
    for _ in range(6):
        with subprocess.Popen([sys.executable, "-c", WRITER], stdout=subprocess.PIPE) as writer:
            flushed = int(writer.stdout.readline())
            with pytest.raises(pintuck.Error, match="already open"):
                pintuck.Series("s.ptk", max_error=1e-3)
            time.sleep(rng.uniform(0, 0.3))
            writer.kill()
            flushed = max([flushed, *map(int, writer.stdout)])
        y = pintuck.open("s.ptk")[:]
        assert len(y) >= flushed
        t, i, j = np.indices(y.shape)
        assert np.abs(y - np.sin((i + j) / 9 + t)).max() <= 1e-3


def test_the_filter_comes_along_and_works_beside_other_copies_of_hdf5():
    with netCDF4.Dataset("in.nc", "w") as file:
        dimensions = [file.createDimension(name, n) for name, n in zip("abc", X.shape, strict=True)]
        file.createVariable("v", "f8", dimensions)[:] = X
    run("repack", "in.nc", "-o", "out.nc", "--max-error", 1e-4)
    h5py.h5pl.prepend(pintuck.PLUGIN_PATH.encode())
    with h5py.File("out.nc") as file:
        assert 0 < np.abs(file["v"][:] - X).max() <= 1e-4
