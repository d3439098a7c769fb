"""What the second release stored and offered. Add to these tests, but change none of them.

Its files in tests/released/second hold every form of block and every kind of basis.
"""

import json
import shutil

import netCDF4
import numpy as np
import pytest
from tool import ROOT, decompressed, error, report, run, saved, smooth

KEPT = ROOT / "tests/released/second"
EXPECTED = json.loads((KEPT / "expected.json").read_text())
VALUES = np.load(KEPT / "values.npz")
EXACT = ("constant", "packed", "lossless", "segments")


@pytest.mark.parametrize("name", EXPECTED)
def test_files_give_what_their_release_gave(name):
    values, expected = decompressed(archive=KEPT / name), VALUES[name]
    assert values.dtype == expected.dtype
    rounding = 0 if name.startswith(EXACT) else 30 * np.finfo(expected.dtype).eps
    assert error(expected, values) <= rounding
    described = report("info", KEPT / name)
    for key, value in EXPECTED[name].items():
        assert described[key] == (
            pytest.approx(value, 1e-14) if isinstance(value, float) else value
        )


@pytest.mark.parametrize("name", ["pieces.h5", "netcdf.ptk"])
def test_coordinates_and_attributes_come_back(name):
    run("decompress", KEPT / name, "-o", "o.nc")
    with netCDF4.Dataset("o.nc") as file:
        assert np.array_equal(file["x"][:], np.arange(1100))
        assert (file["T"].units, file["T"]._FillValue, file.title) == ("K", -999, "made")


@pytest.mark.parametrize("name", ["series.ptk", "series-two-ranks.ptk"])
def test_a_series_is_carried_on(name):
    shutil.copy(KEPT / name, name)
    run("append", name, saved(VALUES[name][0] + 1))
    values = decompressed(archive=name)
    np.testing.assert_allclose(values[:-1], VALUES[name], 1e-5, 1e-12)
    np.testing.assert_allclose(values[-1], VALUES[name][0] + 1, 0, 0.05)


@pytest.mark.parametrize(
    "flags", ["--rmse 1e-5", "--psnr 90", "--max-error 1e-4 --missing 7", "--tol 0", "--ranks 6"]
)
def test_the_flags_of_coding(flags):
    x = smooth(9, 8, 7)
    made = report("compress", saved(x), *flags.split(), "-o", "a.ptk")
    assert set(made) >= {*EXPECTED["transformed.ptk"], "bytes", "seconds"}
    assert error(x, decompressed(archive="a.ptk")) < 1e-2
    assert report("verify", "a.ptk", "x.npy")["verified"]
    run("recompress", "a.ptk", "--rmse", 1e-3, "-o", "b.ptk")
    assert error(x, decompressed(archive="b.ptk")) < 0.05


def test_the_flags_of_append_and_repack():
    x = smooth(30, 30, 30)
    for flags in [["--psnr", 80], []]:
        run("append", "s.ptk", saved(x), *flags)
    assert error([x, x], decompressed(archive="s.ptk")) < 1e-2
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("n", 30)
        for name in "abcd":
            file.createVariable(name, "f8", ("n",) * 3)[:] = x
    rules = ["--var", "a:exact", "--var", "b:max-error=1e-6", "--var", "c"]
    said = report("repack", "in.nc", "--rmse", 1e-4, *rules, "-o", "out.nc", "--force")
    rows = {row["name"]: row for row in said["variables"]}
    assert [rows[name]["coded"] for name in "abc"] == [False, True, True]
    assert rows["b"]["max_error"] <= 1e-6 < rows["c"]["rmse"] <= 1e-4
    assert rows["c"]["bytes"] < rows["c"]["plain_bytes"]
