"""The package of the second release. Add to these tests, but change none of them."""

from pathlib import Path

import numcodecs
import numpy as np
import pytest
from tool import ROOT, error, smooth

import pintuck
from pintuck.codec import Pintuck

X = smooth(9, 8, 7)
KEPT = ROOT / "tests/released/second"


@pytest.mark.parametrize(
    "target", [{"max_error": 1e-5}, {"rmse": 1e-5}, {"psnr": 90}, {"tol": 1e-4}], ids=str
)
def test_every_target(target):
    stream = pintuck.encode(x=X, **target)
    assert error(X, pintuck.decode(stream=stream, out=np.empty_like(X))) < 1e-3
    codec = numcodecs.get_codec(Pintuck(**target).get_config())
    assert codec.codec_id == "pintuck"
    assert error(X.ravel(), codec.decode(codec.encode(X))) < 1e-3
    with pintuck.Series(path="s.ptk", **target) as series:
        series.append(step=X)
        series.flush()
        assert series.steps == 1
    series.close()
    assert error(X, pintuck.Archive("s.ptk")[0]) < 1e-3


def test_both_formats():
    flat = pintuck.tucker(x=X, ranks=[4, 4, 3], method="st-hosvd", seed=1)
    assert flat.ranks == flat.core.shape == (4, 4, 3)
    again = pintuck.Tucker(flat.core, flat.factors, flat.relative_error, flat.error_is_bound)
    assert error(X, again.reconstruct()) == pytest.approx(flat.relative_error, 0.01)
    nested = pintuck.htucker(x=X, tol=1e-3, tree="linear", method="auto", seed=1)
    assert isinstance(nested, pintuck.HTucker)
    assert (nested.tree, len(nested.nodes)) == ("(0,(1,2))", 5)
    assert error(nested.reconstruct(), nested.to_tucker().reconstruct()) < 1e-12
    assert nested.to_tensorly().shape == flat.to_tensorly().shape == X.shape


def test_an_archive_and_the_constants():
    archive = pintuck.open(path=KEPT / "netcdf.ptk")
    assert (archive.shape, archive.ndim, archive.dtype) == ((4, 3, 1100), 3, np.float32)
    assert archive.dimensions == ("time", "y", "x")
    assert 0 < archive.relative_error < archive.rmse < archive.max_error
    assert not archive.error_is_bound
    assert error(np.load(KEPT / "values.npz")["netcdf.ptk"], np.asarray(archive)) < 1e-5
    assert pintuck.FILTER_ID == 47101
    assert any(Path(pintuck.PLUGIN_PATH).iterdir())
    with pytest.raises(pintuck.Error):
        pintuck.decode(b"nonsense")


def test_a_zarr_chunk_of_the_third_release():
    kept = ROOT / "tests/released/third"
    values = pintuck.codec.Pintuck(max_error=0.05).decode((kept / "zarr.chunk").read_bytes())
    np.testing.assert_array_equal(values, np.load(kept / "values.npz")["zarr.chunk"])
