"""Decompositions that are saved within a tolerance, against the data itself."""

import os

import h5py
import numpy as np
import pytest
from tool import ROOT, decompressed, error, report, run, saved, smooth

import pintuck


def rough(random, shape):
    x = random.normal(size=shape)
    for k in range(x.ndim):
        x = x.cumsum(k)
    return x


@pytest.mark.parametrize("seed", range(60))
def test_the_file_holds_its_tolerance(seed):
    random = np.random.default_rng(seed)
    shape = random.integers(1, 30, random.integers(2, 5))
    dtype = "f4" if seed % 3 == 0 else "f8"
    size = 10.0 ** random.integers(*((-20, 20) if dtype == "f4" else (-200, 200)))
    x = ((rough(random, shape) if seed % 5 else smooth(*shape)) * size).astype(dtype)
    tol = 10 ** -random.uniform(0.5, 3 if dtype == "f4" else 8)
    decompose = pintuck.tucker if seed % 2 else pintuck.htucker
    t = decompose(x, tol=tol * random.uniform(0.1, 0.8))
    t.save("t.h5", tol=tol)
    u = pintuck.load("t.h5")
    assert (type(u), u.dtype) == (type(t), t.dtype)
    assert error(x, u.reconstruct()) <= u.relative_error <= tol
    assert error(x, decompressed(archive="t.h5")) <= u.relative_error
    assert u.norm() / size == pytest.approx(np.linalg.norm(u.reconstruct() / size), 1e-4)
    assert error(x, u.truncate(tol=2 * tol).reconstruct()) <= 2 * tol


def test_it_is_small_and_the_tool_takes_it():
    x = rough(np.random.default_rng(0), (60, 70, 50))
    t = pintuck.tucker(x, tol=1e-3)
    t.save("plain.h5")
    t.save("a.h5", tol=2e-3)
    assert os.path.getsize("a.h5") < os.path.getsize("plain.h5") / 5
    versions = [h5py.File(name).attrs["pintuck_format_version"] for name in ("plain.h5", "a.h5")]
    assert versions == [1, 3]
    assert 1.5e-3 < report("verify", "a.h5", saved(x))["relative_error"] <= 2e-3
    run("recompress", "a.h5", "--tol", 1e-2, "-o", "b.h5")
    assert error(x, decompressed(archive="b.h5")) <= 1e-2


def test_the_tolerance_counts_from_the_data_after_any_operation():
    x = rough(np.random.default_rng(2), (6, 21, 22)) * np.logspace(0, -1, 6)[:, None, None]
    t = pintuck.tucker(x, tol=0.05)
    for u, data in [
        (t[1:], x[1:]),
        (2 * t, 2 * x),
        (pintuck.tucker(x, tol=0.05, scaling="max"), x),
    ]:
        with pytest.raises(pintuck.Error, match="no room"):
            u.save("u.h5", tol=0.9 * u.error_from_original)
        u.save("t.h5", True, tol=2 * u.error_from_original)
        loaded = pintuck.load("t.h5")
        assert error(data, loaded.reconstruct()) <= loaded.relative_error
        assert loaded.relative_error <= 2 * u.error_from_original
    with pytest.raises(pintuck.Error, match="no room"):
        (t - t).save("u.h5", tol=0.5)


def test_zeros_holes_and_a_tolerance_without_room():
    pintuck.tucker(np.zeros((5, 6)), tol=0.1).save("zeros.h5", tol=0.1)
    assert not pintuck.load("zeros.h5").reconstruct().any()
    x = rough(np.random.default_rng(1), (20, 21, 22))
    x[3:9, :5] = np.nan
    t = pintuck.tucker(x, tol=0.01, missing=True)
    t.save("holes.h5", tol=0.03)
    assert error(x, pintuck.load("holes.h5").reconstruct() + 0 * x) <= 0.03
    with pytest.raises(pintuck.Error, match="no room"):
        t.save("t.h5", tol=0.5 * t.relative_error)
    assert sorted(os.listdir()) == ["holes.h5", "zeros.h5"]


@pytest.mark.parametrize("name", ["coded/core", "coded/factors/1", "scales/factors/0"])
def test_a_cut_array_is_refused(name):
    pintuck.tucker(smooth(20, 30, 9), tol=1e-3).save("t.h5", tol=2e-3)
    with h5py.File("t.h5", "a") as file:
        file[name] = file.pop(name)[:-1]
    with pytest.raises(pintuck.Error, match=r"t\.h5"):
        pintuck.load("t.h5")


def test_the_third_format_is_read():
    t = pintuck.load(ROOT / "tests/released/fourth/coded_tucker.h5")
    assert 1e-3 < error(smooth(12, 11, 10), t.reconstruct()) <= t.relative_error <= 3e-3
