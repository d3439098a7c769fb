"""Series of many small steps, and streams of many small blocks, against NumPy."""

import numpy as np
import pytest
import xarray
from tool import decompressed

import pintuck

STEPS = 3000
INDICES = [
    np.s_[:, 3, 3],
    np.s_[:, 4, 0],
    np.s_[::-1, 1:7:2],
    np.s_[5::7, :, ::-3],
    np.s_[-2:0:-611],
    np.s_[::1000, ::7, ::5],
    np.s_[17],
    np.s_[...],
]


def values(dtype):
    return np.random.default_rng(5).normal(size=(STEPS, 8, 6)).astype(dtype)


def series_of(x):
    with pintuck.Series("s.ptk", max_error=0) as series:
        for i, step in enumerate(x):
            series.append(step, time=i / 2)
    return "s.ptk"


def stream_of(x):
    with open("a.ptk", "wb") as file:
        file.write(pintuck.encode(x, max_error=0, block=(2, 5, 6)))
    return "a.ptk"


@pytest.mark.parametrize("stored", [series_of, stream_of])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_one_open_archive_gives_every_part(stored, dtype):
    x = values(dtype)
    archive = pintuck.open(stored(x))
    for index in INDICES:
        np.testing.assert_array_equal(archive[index], x[index], strict=True)


def test_xarray_and_the_tool_give_a_points_history():
    x = values("f4")
    data = xarray.open_dataset(series_of(x), engine="pintuck")["data"]
    np.testing.assert_array_equal(data[:, 3, 3], x[:, 3, 3])
    np.testing.assert_array_equal(data[[2999, 0, 40], 1], x[[2999, 0, 40], 1])
    point = decompressed("--slice", ":,3,3", archive="s.ptk")
    np.testing.assert_array_equal(point.ravel(), x[:, 3, 3])


def test_a_long_stride_decodes_no_step_between():
    x = values("f4")[:100]
    with open(series_of(x), "r+b") as file:
        stored = file.read()
        # Noise takes most of a step's bytes, so this lies among those of step 49.
        middle = len(stored) // 2 - 120
        file.seek(middle)
        file.write(bytes([stored[middle] ^ 1]))
    archive = pintuck.open("s.ptk")
    with pytest.raises(pintuck.Error, match="in step"):
        archive[...]
    np.testing.assert_array_equal(archive[::33], x[::33])
