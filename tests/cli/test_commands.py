import re
import xml.etree.ElementTree as ET
from pathlib import Path

import h5py
import numpy as np
import pytest
from read_archive import read_archive
from tool import compress, decompressed, error, refusal, report, run, saved, smooth

FORMATS = ["tucker", "htucker"]


@pytest.mark.parametrize("form", FORMATS)
def test_round_trip_reports_the_true_error(form):
    x = smooth(20, 30, 8, 25)
    made = compress(saved(x), "--tol", 1e-3, "--format", form)
    true = error(x, decompressed())
    assert true <= 1e-3
    assert made["relative_error"] == pytest.approx(true, rel=0.01)
    assert made["compression_ratio"] == pytest.approx(x.size / made["stored_numbers"])
    assert (made["shape"], made["format"], made["method"]) == ([20, 30, 8, 25], form, "auto")
    assert set(made["seconds"]) == {"read", "decompose", "write"}
    assert report("verify", "a.h5", "x.npy")["relative_error"] == pytest.approx(true)
    assert report("info", "a.h5")["ranks"] == made["ranks"]
    assert error(decompressed(), read_archive("a.h5")) < 1e-14


def test_verify_fails_on_other_data():
    x = smooth(9, 8, 7)
    compress(saved(x), "--tol", 1e-3)
    assert report("verify", "a.h5", saved(1.1 * x), status=1)["verified"] is False
    assert "9x8x7" in refusal("verify", "a.h5", saved(x.T))
    x[1, 2, 3] = np.nan
    assert "1 entries are missing" in run("verify", "a.h5", saved(x), status=1).stderr


@pytest.mark.parametrize("form", FORMATS)
def test_slices_are_numpys(form):
    x = smooth(12, 3, 10, 9)
    x[2:5, 1, ::3] = np.nan
    compress(saved(x), "--ranks", 3, "--format", form, "--scale", "max", "--scale-mode", 2)
    whole = decompressed()
    for text in ["0:10,:,3", "-1", "...,::2", "::-1,::-2,7:2:-3", " 1, 2,3,4", "[5:99,-2:]", "4,"]:
        expected = whole[eval(f"np.s_[{text.strip('[]')}]")]
        np.testing.assert_allclose(decompressed("--slice", text), expected, 1e-12, strict=True)
    for text, cause in [("12", "outside"), ("::0", "step"), ("a", "'a'"), ("3:3", "none")]:
        assert cause in refusal("decompress", "a.h5", "-o", "o.npy", "--slice", text, status=2)


def test_every_output_format_holds_the_same_values():
    x = smooth(6, 7, 8).astype("f4")
    compress(saved(x), "--tol", 1e-2)
    values = decompressed()
    assert values.dtype == np.float32
    for name in ["o.raw", "o.h5", "o.nc"]:
        run("decompress", "a.h5", "-o", name)
    run("decompress", "a.h5", "-o", "f.raw", "--order", "F")
    assert Path("o.raw").read_bytes() == values.tobytes()
    assert Path("f.raw").read_bytes() == values.tobytes("F")
    for name in ["o.h5", "o.nc"]:
        with h5py.File(name) as file:
            assert np.array_equal(file["data"], values)


@pytest.mark.parametrize("tolerance", [0.3, 1e-4, 1e-6, 1e-7, 1e-8])
def test_the_tolerance_includes_rounding_to_float32(tolerance):
    x = (smooth(30, 20, 25) + 50).astype("f4")
    compress(saved(x), "--tol", tolerance)
    assert error(x, decompressed()) <= tolerance
    run("verify", "a.h5", "x.npy")


@pytest.mark.parametrize("scale", [0, 1e-170, 1e170])
@pytest.mark.parametrize("shape", [(50,), (1, 1), (30, 1, 40, 35)])
def test_odd_tensors(scale, shape):
    x = scale * smooth(*shape)
    compress(saved(x), "--tol", 1e-4)
    assert error(x, decompressed()) <= 1e-4 if scale else not decompressed().any()
    run("verify", "a.h5", "x.npy")


@pytest.mark.parametrize("ranks", ["2,3,4", "2x3x4", "2 3 4", " 2, 3, 4 ", "2X3\u00d74", "(2,3,4)"])
def test_lists_may_be_typed_in_many_ways(ranks):
    assert compress(saved(smooth(6, 7, 8)), "--ranks", ranks)["ranks"] == [2, 3, 4]


def test_warnings_and_refusals():
    name = saved(np.random.default_rng(0).normal(size=(6, 7, 8)))
    assert "lowered to 6,7,8" in run("compress", name, "--ranks", 99, "-o", "a.h5").stderr
    assert "larger than the input" in run("compress", name, "--tol", 1e-3, "-o", "b.h5").stderr
    start = ["compress", name, "-o", "c.h5"]
    assert re.search(
        "capped at 2; .* reached is 0.9", refusal(*start, "--tol", 0.1, "--max-ranks", 2)
    )
    assert "precision" in refusal(*start, "--tol", 1e-18)
    for arguments, cause in [
        ([], "--tol or --ranks"),
        (["--tol", 0.1, "--ranks", 2], "excludes"),
        (["--tol", 2], "between 0 and 1"),
        (["--tol", "abc"], "abc"),
        (["--ranks", "2,,2"], "2,,2"),
        (["--ranks", "2,2"], "2 ranks"),
        (["--ranks", 2, "--method", "best"], "sub-r-hosvd"),
        (["--ranks", 2, "--seed", -1], "whole number"),
        (["--ranks", 2, "--tree", "(0,1,2)"], "node (0,1,2)"),
        (["--ranks", 2, "--memory", "lots"], "512M"),
        (["--ranks", 2, "--scale", "max", "--scale-mode", 3], "mode 3"),
        (["--ranks", 2, "--dtype", "f4"], "--shape"),
    ]:
        assert cause in refusal(*start, *arguments, status=2)
    assert sorted(path.name for path in Path().iterdir()) == ["a.h5", "b.h5", "x.npy"]


def test_help_shows_examples():
    for command in ["compress", "decompress", "verify", "info", "recompress", "generate", "import"]:
        assert f"  pintuck {command} " in run(command, "--help").stdout
    assert "subcommand" in refusal(status=2)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_recompress_counts_from_the_original(dtype):
    x = (
        smooth(30, 20, 25, 6) + 1e-4 * np.random.default_rng(0).normal(size=(30, 20, 25, 6))
    ).astype(dtype)
    stored = compress(saved(x), "--tol", 8e-3)["stored_numbers"]
    for source, output, tolerance, extra in [
        ("a.h5", "b.h5", 1e-2, []),
        ("a.h5", "c.h5", 1e-2, ["--format", "htucker", "--tree", "linear"]),
        ("c.h5", "d.h5", 0.1, []),
    ]:
        made = report("recompress", source, "--tol", tolerance, "-o", output, *extra)
        assert made["stored_numbers"] < stored
        assert error(x, decompressed(archive=output)) <= min(
            tolerance, 1.01 * made["relative_error"]
        )
    assert "already has" in refusal("recompress", "b.h5", "--tol", 1e-3, "-o", "e.h5")


def test_info_prints_the_tree_and_draws_every_spectrum():
    name = saved(smooth(9, 8, 2, 7, 6))
    compress(name, "--ranks", 3, "--tree", "((0,2),(1,(3,4)))")
    assert re.search(r"\n +\(3,4\)  rank 3\n +mode 3  rank 3\n", run("info", "a.h5").stdout)
    compress(name, "--ranks", 3, "--method", "hosvd")
    run("info", "a.h5", "--plot", "s.svg")
    panels = ET.parse("s.svg").findall("{*}g")
    assert [len(panel.findall("{*}circle")) for panel in panels] == [9, 8, 2, 7, 6]


def test_generated_tensors_are_as_defined():
    def made(kind, shape, *arguments):
        run("generate", kind, "--shape", shape, "-o", "g.npy", "--force", *arguments)
        return np.load("g.npy")

    def ranks(x):
        return [
            np.linalg.matrix_rank(np.moveaxis(x, k, 0).reshape(n, -1))
            for k, n in enumerate(x.shape)
        ]

    core = ((np.indices((5, 5, 5)) + 1) ** 5).sum(0) ** -0.2
    values = np.linalg.svd(made("paper-tucker", "15x15x15").reshape(15, -1))[1]
    np.testing.assert_allclose(values[:5], np.linalg.svd(core.reshape(5, -1))[1], 1e-9)
    np.testing.assert_allclose(
        made("paper-htucker", "3,4"), ((np.indices((3, 4)) + 1) ** 2).sum(0) ** -0.5
    )
    assert ranks(made("spot", "12,12,12,12")) == [4, 4, 4, 4]
    exact = made("low-rank", "30,20,25", "--ranks", "2,3,4")
    assert ranks(exact) == [2, 3, 4]
    assert error(
        exact, made("low-rank", "30,20,25", "--ranks", "2,3,4", "--noise", 0.1)
    ) == pytest.approx(0.1, 0.05)
    assert made("noise", "100,100", "--dtype", "float32").std() == pytest.approx(1, 0.05)
