"""Coded archives, through the command line."""

import os
import subprocess
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from read_stream import read_stream
from tool import PINTUCK, decompressed, error, refusal, report, run, saved

WINDS = "/usr/share/ferret-vis/data/monthly_navy_winds.cdf"
COADS = "/usr/share/ferret-vis/data/coads_climatology.cdf"


def field(*shape, dtype="f4"):
    random = np.random.default_rng(0)
    x = random.standard_normal(shape)
    for mode in range(x.ndim):
        x = x.cumsum(mode)
    return (280 + 10 * x / x.std()).astype(dtype)


def code(*arguments, **options):
    return report("compress", *arguments, "-o", "a.ptk", "--force", **options)


def decoded(*arguments, archive="a.ptk", **options):
    return decompressed(*arguments, archive=archive, **options)


def rmse(x, y):
    assert np.array_equal(np.isnan(x), np.isnan(y))
    return np.sqrt(np.nanmean((x.astype(float) - y) ** 2))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("memory", ["2M", "1G"])
def test_every_target_holds_and_the_report_is_true(dtype, memory):
    x = np.asfortranarray(field(40, 30, 50, dtype=dtype))
    x[:9, 5:20] = np.nan
    span, rms = np.nanmax(x) - np.nanmin(x), np.sqrt(np.nanmean(x.astype(float) ** 2))
    for option, value, allowed in [
        ("--rmse", 0.05, 0.05),
        ("--psnr", 70, span / 10**3.5),
        ("--tol", 1e-4, 1e-4 * rms),
        ("--max-error", 0.1, None),
    ]:
        told = code(saved(x), option, value, "--memory", memory)
        y = decoded()
        largest = np.nanmax(abs(x.astype(float) - y))
        assert y.dtype == dtype
        assert 0.97 * allowed <= rmse(x, y) <= allowed if allowed else largest <= value
        assert (told["rmse"], told["max_error"]) == pytest.approx((rmse(x, y), largest), rel=0.01)
        assert told["psnr"] == pytest.approx(20 * np.log10(span / rmse(x, y)), abs=0.05)
        assert (told["input_bytes"], told["bytes"]) == (x.nbytes, os.path.getsize("a.ptk"))
        assert told["byte_ratio"] == x.nbytes / told["bytes"]
        assert (told["block"] == list(x.shape)) == (memory == "1G")
        assert report("verify", "a.ptk", "x.npy")["verified"]
        assert report("info", "a.ptk")["rmse"] == told["rmse"]
    x[20, 20, 20] += 0.25
    assert "largest error" in run("verify", "a.ptk", saved(x), status=1).stderr


def test_the_rmse_lands_where_most_blocks_cannot_spend_their_share():
    x = field(64, 40, 40)
    x[20:40] = 3
    x[40:] = 100 * np.cos(np.pi * (np.arange(40) + 0.5) / 40)
    code(saved(x), "--rmse", 0.01, "--memory", "3M")
    assert 0.0097 <= rmse(x, decoded()) <= 0.01


def test_the_page_is_enough_to_write_a_reader():
    random = np.random.default_rng(1)
    smooth, noise = field(20, 9, 33), random.standard_normal((30, 40))
    holed = np.where(smooth > 285, np.nan, smooth)
    low_rank = np.einsum("ir,jr,kr", *(random.standard_normal((n, 2)) for n in (12, 40, 5)))
    for x, *options in [
        (smooth, "--rmse", 0.05),
        (holed, "--max-error", 0.3),
        (np.asfortranarray(holed), "--rmse", 1e-4),
        (field(900, dtype="f8"), "--max-error", 0.2),
        (field(40, 600), "--rmse", 0.5, "--memory", "1M"),
        (low_rank, "--tol", 1e-9),
        (smooth, "--ranks", 4),
        (smooth, "--tol", 0.01, "--scale", "standard", "--scale-mode", 1),
        (np.maximum(noise, 1), "--max-error", 0.01),
        (np.zeros((100, 200)), "--rmse", 1, "--memory", "1M"),
        (random.integers(0, 255, 999), "--tol", 0),
        (np.where(noise > 2, np.nan, random.integers(0, 200, noise.shape)), "--tol", 0),
        *((noise.astype(dtype), "--tol", 0) for dtype in ["f2", "f4", "f8"]),
        (field(330, 320), "--tol", 0),
        (np.where(noise > 2, np.nan, noise.cumsum(0)), "--max-error", 0.01, "--effort", "fast"),
        (field(4, 3, 6, 9, 17) + 1e4 * (field(17) > 290), "--max-error", 1e-3, "--effort", "fast"),
        (field(160, 150, dtype="f8") + random.standard_normal((160, 150)) * 1e-3, "--rmse", 1e-5),
        (noise, "--rel-error", 0.01),
        (np.round(noise).astype("f4"), "--rel-error", 0.01, "--max-error", 0.02, "--keep", "1,-1"),
        (holed, "--rmse", 0.05, "--keep-sum"),
        (np.exp(noise), "--rel-error", 0.01, "--keep-sum"),
        (np.round(20 * smooth).astype("i2"), "--max-error", 5, "--keep-type"),
        (np.where(noise > 1, 100.1, 0.3 * (noise > 0)), "--max-error", 0),
    ]:
        told = code(saved(x), *options)
        ours, theirs = decoded(), read_stream("a.ptk")
        assert ours.dtype == theirs.dtype or "--keep-type" in options
        assert rmse(ours, theirs) <= 0.02 * (told["rmse"] if told["rmse"] is not None else 0.1), (
            options
        )


def test_a_slice_decodes_only_the_blocks_that_it_touches():
    x = field(60, 50, 40)
    code(saved(x), "--rmse", 0.01, "--memory", "2M")
    whole = decoded()
    for text in ["3:40:7,::-3,5", "-1", "...,::-1", "7,8,9"]:
        assert np.array_equal(decoded("--slice=" + text), eval(f"whole[{text}]"))
    stream = bytearray(Path("a.ptk").read_bytes())
    stream[len(stream) // 2] ^= 1
    Path("a.ptk").write_bytes(stream)
    assert "fails its checksum" in refusal("decompress", "a.ptk", "-o", "never.npy")
    refused = 0
    for i, j in [(0, 0), (0, 49), (59, 0), (59, 49)]:
        command = [PINTUCK, "decompress", "a.ptk", f"--slice={i},{j},0", "-o", "one.npy", "--force"]
        failed = subprocess.run(command, capture_output=True).returncode
        assert failed or np.load("one.npy") == whole[i, j, 0]
        refused += failed
    assert refused <= 1
    assert not Path("never.npy").exists()
    Path("a.ptk").write_bytes(stream[:-3])
    assert "cut short" in refusal("info", "a.ptk")


@pytest.mark.parametrize("dtype", ["u1", "i2", "f2", "f4", "f8"])
def test_noise_comes_back_exactly_and_does_not_grow(dtype):
    x = np.frombuffer(np.random.default_rng(2).bytes(160000), dtype).reshape(100, -1).copy()
    x[~np.isfinite(x)] = 1
    for target in [("--tol", 0), ("--max-error", 1e-300), ("--tol", 1e-17)]:
        assert code(saved(x), *target)["bytes"] <= 1.01 * x.nbytes + 200
        assert np.array_equal(decoded(), x)


def test_constant_and_missing_data_take_under_200_bytes_in_any_number_of_blocks():
    for value in [273.15, np.nan]:
        x = np.full((100, 90, 80), value, "f4")
        assert code(saved(x), "--tol", 1e-3, "--memory", "1M")["bytes"] < 200
        assert np.array_equal(decoded(), x, equal_nan=True)


def test_netcdf_keeps_its_holes_coordinates_and_attributes():
    told = code(COADS, "--var", "SST", "--max-error", 0.05)
    run("decompress", "a.ptk", "-o", "out.nc")
    with netCDF4.Dataset(COADS) as before, netCDF4.Dataset("out.nc") as after:
        x, y = before["SST"], after["SST"]
        assert np.array_equal(x[:].mask, y[:].mask)
        assert abs(x[:].astype(float) - y[:]).max() <= 0.05
        assert (x.__dict__, x.dimensions) == (y.__dict__, y.dimensions)
        assert all(np.array_equal(before[name][:], after[name][:]) for name in x.dimensions)
        assert told["missing"] == x[:].mask.sum()
    assert told["byte_ratio"] > 10


def test_packed_netcdf_is_kept_in_its_own_bytes():
    with netCDF4.Dataset("packed.nc", "w") as file:
        file.createDimension("n", 20000)
        v = file.createVariable("v", "i2", ("n",))
        v[:] = np.random.default_rng(3).integers(-30000, 30000, 20000)
        v.scale_factor, v.add_offset = 0.0137, 271.3
    assert code("packed.nc", "--max-error", 0.001)["bytes"] < 40000 + 400
    with netCDF4.Dataset("packed.nc") as file:
        assert np.array_equal(decoded(), file["v"][:])


def test_real_winds_take_fewer_bytes_than_sperr():
    """At a hundredth of their standard deviation, SPERR 9f930a3 takes 497,286 bytes."""
    assert code(WINDS, "--var", "UWND", "--rmse", 0.04488)["bytes"] < 0.88 * 497286


def test_scaling_counts_the_tolerance_in_scaled_units():
    x = field(3, 40, 50) * np.array([1e-6, 1, 1e6], "f4")[:, None, None]
    told = code(saved(x), "--tol", 0.01, "--scale", "standard", "--memory", "1M")
    mean, deviation = x.mean((1, 2), float, keepdims=True), x.std((1, 2), float, keepdims=True)
    found = error((x - mean) / deviation, (decoded() - mean) / deviation)
    assert 0.009 < found <= 0.01
    assert told["relative_error"] == pytest.approx(found, rel=0.01)
    assert (told["error_units"], told["rmse"]) == ("scaled", None)
    assert report("verify", "a.ptk", "x.npy")["verified"]
    report("recompress", "a.ptk", "--tol", 0.05, "-o", "b.ptk")
    assert report("verify", "b.ptk", "x.npy")["relative_error"] <= 0.05
    warning = run("compress", "x.npy", "--rmse", 1, "--scale", "max", "-o", "c.ptk").stderr
    assert "scaling is left out" in warning


def test_recompress_counts_from_the_original_between_both_kinds():
    x = field(30, 40, 20)
    x[:4, :7] = np.nan
    code(saved(x), "--max-error", 0.01)
    for source, name, *target in [
        ("a.ptk", "b.ptk", "--max-error", 0.05),
        ("b.ptk", "c.ptk", "--rmse", 0.2),
        ("b.ptk", "d.h5", "--tol", 2e-3),
        ("d.h5", "e.ptk", "--tol", 5e-3),
        ("a.ptk", "f.h5", "--tol", 5e-3, "--format", "htucker"),
        ("f.h5", "g.ptk", "--rmse", 3),
    ]:
        told = report("recompress", source, *target, "-o", name)
        y = decoded(archive=name)
        found = {"--max-error": np.nanmax(abs(x - y)), "--rmse": rmse(x, y), "--tol": error(x, y)}
        assert found[target[0]] <= target[1]
        assert error(x, y) <= 1.01 * told["relative_error"]
        assert report("verify", name, "x.npy")["verified"]
    assert "already has" in refusal("recompress", "c.ptk", "--rmse", 0.1, "-o", "never.ptk")
    assert "does not know" in refusal(
        "recompress", "d.h5", "--max-error", 9, "-o", "never.ptk", status=2
    )


def test_ranks_share_the_blocks():
    x = field(50, 40, 30)
    x[7, :, 3:9] = np.nan
    for target in [("--max-error", 0.02), ("--ranks", 5), ("--rmse", 0.02)]:
        told = code(saved(x), *target, "--memory", "2M", ranks=3)
        y = decoded(ranks=2)
        assert rmse(y, decoded()) < 1e-4
        assert rmse(x, y) == pytest.approx(told["rmse"], rel=0.01)
        assert report("verify", "a.ptk", "x.npy", ranks=2)["verified"]
    assert 0.97 * 0.02 <= told["rmse"] <= 0.02
    x[40, 1, 2] = np.inf
    failed = run(
        "compress", saved(x), "--rmse", 1, "--memory", "2M", "-o", "never.ptk", ranks=2, status=1
    )
    assert "(40, 1, 2) is Inf" in failed.stderr


@pytest.mark.parametrize("name", ["a.ptk", "a.h5"])
def test_a_tolerance_that_only_the_mean_meets_is_warned_of(name):
    x = saved(field(30, 40))
    assert "variation may be lost" in run("compress", x, "--tol", 0.05, "-o", name).stderr
    done = run("compress", x, "--tol", 5e-3, "-o", name, "--force")
    assert "variation" not in done.stderr
    assert f"4800 in, {os.path.getsize(name)} out" in done.stdout
    assert f"ratio     {4800 / os.path.getsize(name):.2f}" in done.stdout


def test_what_a_coded_archive_cannot_do_is_named():
    x = saved(field(8, 9, 10))
    for options, cause in [
        (["--rmse", 1, "-o", "never.h5"], ".ptk"),
        (["--rmse", 1, "--tol", 0.1, "-o", "never.ptk"], "excludes"),
        (["--max-error=-1", "-o", "never.ptk"], "0 or more"),
        (["--tol", 0.1, "--format", "htucker", "-o", "never.ptk"], "htucker"),
        (["--tol", 0.1, "--method", "hosvd", "-o", "never.ptk"], "named method"),
    ]:
        assert cause in run("compress", x, *options, status=2).stderr
    code(x, "--rmse", 1)
    assert "recompress it" in refusal("export", "a.ptk", "-o", "never")
    assert "recompress it" in refusal("info", "a.ptk", "--plot", "never.svg")
    assert sorted(os.listdir()) == ["a.ptk", "x.npy"]
