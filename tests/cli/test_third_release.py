"""Version 2 of the stream and of the filter's parameters. Add to these tests, but change none."""

import h5py
import numpy as np
import pytest
from read_stream import read_stream
from tool import BIN, ROOT, decompressed

KEPT = ROOT / "tests/released/third"
VALUES = np.load(KEPT / "values.npz")


def assert_as_released(values, name):
    expected = VALUES[name]
    assert values.dtype == expected.dtype
    # Only a transform may round differently on another machine.
    rounding = 1e-5 if name.startswith(("transformed", "rmse")) else 0
    np.testing.assert_allclose(values, expected, 0, rounding)


@pytest.mark.parametrize("name", [name for name in VALUES if name.endswith(".ptk")])
def test_streams_give_what_their_release_gave(name):
    assert_as_released(decompressed(archive=KEPT / name), name)


@pytest.mark.parametrize("name", ["predicted-holes.ptk", "relative.ptk", "kept-sum.ptk"])
def test_the_documented_reader_agrees(name):
    np.testing.assert_allclose(read_stream(KEPT / name), VALUES[name], 1e-6)


def test_datasets_under_the_filter():
    h5py.h5pl.append(bytes(BIN.parent / "lib/hdf5"))
    with h5py.File(KEPT / "filter.h5") as file:
        assert len(file) == 4
        for name, dataset in file.items():
            assert_as_released(dataset[...], name)
