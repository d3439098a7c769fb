"""The bounds beyond an absolute error, the kept types, and the help in choosing, from the tool."""

import xml.etree.ElementTree as ET
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from tool import decompressed, refusal, report, run, saved, smooth

T, Y, X = np.indices((12, 40, 50))
WAVES = np.sin(T / 5 + Y / 7) * np.cos(X / 5) + np.random.default_rng(1).normal(0, 0.01, T.shape)
RAIN = np.maximum(WAVES, 0).astype("f4")


def back(x, *options):
    run("compress", saved(x), *options, "-o", "a.ptk", "--force")
    assert report("verify", "a.ptk", "x.npy")["verified"]
    return decompressed(archive="a.ptk")


@pytest.mark.parametrize("effort", ["fast", "default", "best"])
def test_a_relative_bound_keeps_signs_and_zeros_and_verify_checks_it(effort):
    x = np.where(X % 7 == 0, 0, np.sign(WAVES) * 1e-10 ** np.abs(WAVES))
    assert (np.abs(back(x, "--rel-error", 0.01, "--effort", effort) - x) <= 0.01 * abs(x)).all()
    x[0, 1, 1] *= 1.03
    assert "1 entries are off" in run("verify", "a.ptk", saved(x), status=1).stderr
    loose = back(x, "--rel-error", 0.01, "--max-error", 1e-4, "--effort", effort)
    assert (np.abs(loose - x) > 0.01 * abs(x)).sum() > 1
    assert (np.abs(loose - x) <= np.maximum(0.01 * abs(x), 1e-4)).all()


def test_zeros_that_move_get_a_warning_and_can_be_kept_with_the_sum():
    said = run("compress", saved(RAIN), "--psnr", 35, "--effort", "best", "-o", "a.ptk")
    assert "--keep 0" in said.stderr
    bias = (decompressed(archive="a.ptk").astype(float) - RAIN).mean()
    assert report("info", "a.ptk")["bias"] == pytest.approx(bias, 1e-3)
    y = back(RAIN, "--psnr", 35, "--keep", 0, "--keep-sum")
    assert (y[RAIN == 0] == 0).all()
    assert y.sum(dtype=float) == pytest.approx(RAIN.sum(dtype=float), 2e-7)


def test_a_ratio_counts_the_whole_file():
    with netCDF4.Dataset("in.nc", "w") as file:
        dimensions = [file.createDimension(name, n) for name, n in zip("tyx", T.shape, strict=True)]
        file.createVariable("x", "f8", "x")[:] = np.sqrt(np.arange(50))
        file.createVariable("v", "f4", dimensions)[:] = WAVES
    said = report("compress", "in.nc", "--ratio", 12, "-o", "a.ptk")
    assert 12 <= said["input_bytes"] / Path("a.ptk").stat().st_size <= 12 / 0.965


def band_limited(n, waves):
    grid = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(waves)) / n)
    weights = np.random.default_rng(2).normal(size=(waves,) * 3)
    return np.einsum("abc,ia,jb,kc->ijk", weights, grid, grid, grid, optimize=True)


def test_a_ratio_that_the_precision_cannot_fill_ends_at_that_precision():
    x = band_limited(64, 6).astype("f4")
    said = report("compress", saved(x), "--ratio", 8, "--block", "32,64,64", "-o", "a.ptk")
    assert Path("a.ptk").stat().st_size < x.nbytes / 8
    assert said["relative_error"] < 1.01 * np.finfo("f4").eps
    assert said["passes"] <= 10


def front(n):
    z, y, x = np.indices((n,) * 3) / n
    return np.tanh(40 * (x - 0.5 + 0.03 * np.sin(5 * y) + 0.02 * np.cos(4 * z)))


@pytest.mark.parametrize("rmse", [1e-4, 1e-6])
def test_nearly_equal_fields_of_low_rank_take_nearly_equal_bytes(rmse):
    z, y, x = np.indices((48,) * 3) / 47
    wave = np.sin(9 * z + 7 * y + 11 * x + 5 * z * x)
    sizes = []
    for gain in 1 + np.arange(7) / 1000:
        run("compress", saved(gain * wave), "--rmse", rmse, "-o", "a.ptk", "--force")
        sizes.append(Path("a.ptk").stat().st_size)
    assert max(sizes) < 1.2 * min(sizes) < 5000


def test_the_fast_effort_transforms_for_a_ratio_of_less_than_a_bit():
    x = saved(front(64).astype("f4"))
    errors = [
        report("compress", x, "--ratio", 60, "--effort", effort, "-o", f"{effort}.ptk")["rmse"]
        for effort in ["fast", "default"]
    ]
    assert errors[0] < 1.1 * errors[1]


@pytest.mark.parametrize(
    ("x", "rmse"), [(band_limited(96, 44), 1e-2), (front(96), 1e-6)], ids=["spectral", "front"]
)
def test_the_default_transforms_smooth_fields_at_tight_targets_too(x, rmse):
    def size(effort):
        run("compress", saved(x), "--rmse", rmse, "--effort", effort, "-o", f"{effort}.ptk")
        return Path(f"{effort}.ptk").stat().st_size

    assert size("default") < 0.7 * size("fast")


@pytest.mark.parametrize("dtype", ["u1", "i2", ">i4", "i8", "?"])
def test_integers_keep_their_type(dtype):
    x = (WAVES > 0 if dtype == "?" else 120 + 100 * WAVES).astype(dtype)
    y = back(x, "--max-error", 0 if dtype == "?" else 2.5, "--keep-type")
    assert y.dtype.name == x.dtype.name
    assert np.abs(y.astype(float) - x).max() == (0 if dtype == "?" else 2)
    if dtype != "?":
        run("decompress", "a.ptk", "-o", "y.nc")
        with netCDF4.Dataset("y.nc") as file:
            np.testing.assert_array_equal(file["data"][:].data, y, strict=True)


@pytest.mark.parametrize("dtype", ["i8", "u8"])
def test_integers_beyond_doubles_lose_nothing(dtype):
    x = np.asfortranarray((2**62 + 3 * X + 2**40 * Y).astype(dtype))
    x[0, 0, :2] = np.iinfo(dtype).min, np.iinfo(dtype).max
    np.testing.assert_array_equal(back(x, "--max-error", 0, "--keep-type"), x, strict=True)
    assert decompressed("--slice", "3,::2", archive="a.ptk").tolist() == x[3, ::2].tolist()


@pytest.mark.parametrize(("dtype", "order"), [("c8", "C"), ("c16", "F")])
def test_the_bound_holds_for_the_modulus_of_a_complex_error(dtype, order):
    x = np.exp(1j * 3 * WAVES).astype(dtype, order)
    y = back(x, "--max-error", 0.01)
    assert y.dtype == x.dtype
    assert 0.008 < np.abs(y - x).max() <= 0.01


def test_contradictions_are_refused():
    saved(RAIN)
    for options, cause in [
        (["--ratio", 5, "--rmse", 1], "excludes"),
        (["--rel-error", 2], "below 1"),
        (["--ratio", 1e6], "cannot be met"),
        (["--ranks", 3, "--keep", 0], "with an error as its target"),
        (["--rmse", 1, "--block", "4,4"], "3 modes"),
        (["--tol", 0.1, "--keep-sum", "--scale", "max"], "scaling changes"),
    ]:
        assert cause in refusal("compress", "x.npy", *options, "-o", "a.ptk", status=2)
    assert not Path("a.ptk").exists()


def test_every_way_in_gives_the_same_values_on_any_threads_and_ranks(monkeypatch):
    options = [saved(np.exp(6 * WAVES)), "--rmse", 0.01, "--block", "6,20,50"]
    run("compress", *options, "-o", "a.ptk")
    run("append", "s.ptk", *options)
    np.testing.assert_array_equal(decompressed(archive="s.ptk")[0], decompressed(archive="a.ptk"))
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    for ranks in [None, 3]:
        run("compress", *options, "-o", "b.ptk", "--force", ranks=ranks)
        assert Path("b.ptk").read_bytes() == Path("a.ptk").read_bytes()
    alone = decompressed(archive="a.ptk")
    np.testing.assert_array_equal(decompressed(archive="a.ptk", ranks=3), alone)


def test_an_undeclared_fill_stays_and_a_small_field_is_named():
    x = np.where(Y > 30, 1e20, WAVES).astype("f4")
    assert "stay exact" in run("compress", saved(x), "--psnr", 60, "-o", "a.ptk").stderr
    y = decompressed(archive="a.ptk")
    assert np.array_equal(y == x.max(), Y > 30)
    assert np.sqrt(np.mean((y - x)[Y <= 30] ** 2)) <= 1e-3 * np.ptp(x[Y <= 30])
    stack = saved(np.stack([500 + 100 * WAVES, 1e-3 * WAVES], 1))
    for output in ["b.ptk", "b.h5"]:
        assert "slice 1 of mode 1" in run("compress", stack, "--tol", 1e-2, "-o", output).stderr


@pytest.mark.parametrize("marker", ["<u4", ">u4", "<u8"])
def test_a_fortran_record_is_recognised(marker):
    x = WAVES.astype(marker[0] + "f4")
    length = np.array(x.nbytes, marker).tobytes()
    Path("u.dat").write_bytes(length + x.tobytes() + length)
    raw = ["u.dat", "--shape", "12,40,50", "--dtype", "float32", "--max-error", 0]
    for offset in [0, 4, 8]:
        said = run("compress", *raw, "--offset", offset, "-o", "a.ptk", "--force")
        assert "Fortran unformatted" in said.stderr
        np.testing.assert_array_equal(decompressed(archive="a.ptk"), x)


def test_the_other_byte_order_is_suggested():
    for dtype in [">f8", "<f8"]:
        (280 + WAVES).astype("f4").astype(dtype).tofile("u.dat")
        said = run(
            "compress", "u.dat", "--shape", "12,40,50", "--tol", 0.01, "-o", "a.ptk", "--force"
        )
        assert ("--dtype '>f8'" in said.stderr) == (dtype == ">f8")


def test_verify_draws_the_error_and_info_foresees_the_ratio():
    x = np.where(X + Y == 9, np.nan, WAVES)
    run("compress", saved(x), "--max-error", 0.01, "-o", "a.ptk")
    run("verify", "a.ptk", "x.npy", "--plot", "e.svg")
    tags = [element.tag.split("}")[1] for element in ET.parse("e.svg").iter()]
    assert (tags.count("image"), tags.count("polyline"), tags.count("rect") > 40) == (3, 2, True)
    assert "data[6,0:40,0:50]" in Path("e.svg").read_text()

    rough = smooth(90, 100, 110) + np.random.default_rng(2).normal(size=(90, 100, 110))
    ladder = report("info", saved(rough))["variables"][0]["ladder"]
    assert [step["max_error"] for step in ladder] == pytest.approx([0.1, 0.01, 1e-3, 1e-4])
    found = report("compress", "x.npy", "--max-error", 0.01, "-o", "b.ptk")["byte_ratio"]
    assert ladder[1]["ratio"] == pytest.approx(found, 0.1)


@pytest.mark.parametrize("output", ["a.ptk", "a.h5"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_huge_data_is_no_fill_but_a_fill_among_it_is(output, dtype):
    random = np.random.default_rng(0)
    compress = ["compress", "x.npy", "--tol", 0.01, "-o", output, "--force"]
    for x in random.uniform(1, 2, (60, 50)), random.lognormal(0, 3, (60, 50)):
        saved((1e20 * x).astype(dtype))
        assert "far from all other" not in run(*compress).stderr
        saved(np.where(random.random(x.shape) < 0.1, 9.96921e36, 1e20 * x).astype(dtype))
        assert "9.96921e+36 lies far from all other" in run(*compress).stderr
