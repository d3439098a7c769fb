"""Data from Debian's libncarg-data and ferret-datasets. The figures are NumPy's ST-HOSVD."""

from pathlib import Path

import netCDF4
import numpy as np
import pytest
from tool import compress, decompressed, error, report

# file, variable, tolerance, and ST-HOSVD's ranks, error and stored numbers
ROWS = [
    ("vinth2p.nc", "T", 1e-2, [1, 6, 10, 6], 9.0325e-3, 1878),
    ("vinth2p.nc", "T", 2e-3, [2, 15, 31, 35], 1.5245e-3, 39288),
    ("fice.nc", "fice", 0.1, [37, 27, 34], 9.8857e-2, 43129),
    ("monthly_navy_winds.cdf", "UWND", 0.2, [74, 25, 17], 1.9532e-1, 45491),
    ("monthly_navy_winds.cdf", "UWND", 0.1, [108, 36, 41], 9.7144e-2, 182196),
]
each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row[1]}-{row[2]}")


def dataset(name, variable):
    """The arguments that name it, and its values."""
    folders = [Path("/usr/share/ncarg/data/cdf"), Path("/usr/share/ferret-vis/data")]
    if not all(folder.is_dir() for folder in folders):
        pytest.skip("libncarg-data and ferret-datasets are not installed")
    path = next(folder / name for folder in folders if (folder / name).exists())
    with netCDF4.Dataset(path) as file:
        return [path, "--var", variable], file[variable][:].filled(np.nan).astype(float)


@each_row
def test_st_hosvd_gives_the_reference(row):
    source, x = dataset(*row[:2])
    order = ",".join(map(str, range(x.ndim)))
    made = compress(*source, "--tol", row[2], "--method", "st-hosvd", "--mode-order", order)
    assert made["ranks"] == row[3]
    assert made["relative_error"] == pytest.approx(row[4], 1e-4)


@each_row
def test_the_default_is_near_st_hosvd_at_its_ranks(row):
    source, x = dataset(*row[:2])
    for seed in range(5):
        made = compress(*source, "--ranks", ",".join(map(str, row[3])), "--seed", seed)
        assert made["relative_error"] <= 1.15 * row[4]
        assert made["relative_error"] == pytest.approx(error(x, decompressed()), 0.01)


@each_row
def test_a_tolerance_holds_without_repair_and_stores_less_than_st_hosvd(row):
    source, x = dataset(*row[:2])
    reports = []
    for seed in range(5):
        reports.append(compress(*source, "--tol", row[2], "--seed", seed))
        assert error(x, decompressed()) <= row[2]
    assert np.median([made["stored_numbers"] for made in reports]) <= 0.95 * row[5]
    assert np.median([made["repairs"] for made in reports]) == 0
    for method in ["auto", "ltr", "rtl"]:
        compress(*source, "--tol", row[2], "--format", "htucker", "--method", method)
        assert error(x, decompressed()) <= row[2]


@pytest.mark.parametrize(
    "source", [("coads_climatology.cdf", "SST"), ("ocean_atlas_subset.nc", "TEMP")]
)
def test_filled_holes_cost_less_than_the_mean_in_their_place(source):
    source, x = dataset(*source)
    made = compress(*source, "--tol", 0.02)
    assert error(x, decompressed()) <= 0.02
    np.save("mean.npy", np.nan_to_num(x, nan=np.nanmean(x)))
    assert made["stored_numbers"] < 0.5 * compress("mean.npy", "--tol", 0.02)["stored_numbers"]


@pytest.mark.parametrize("form", ["tucker", "htucker"])
def test_recompressed_masked_data_says_what_it_knows(form):
    source, x = dataset("coads_climatology.cdf", "SST")
    compress(*source, "--tol", 0.005)
    made = report("recompress", "a.h5", "--format", form, "--tol", 0.05, "-o", "b.h5")
    assert made["error_is_bound"]
    assert error(x, decompressed(archive="b.h5")) <= made["relative_error"] <= 0.05
