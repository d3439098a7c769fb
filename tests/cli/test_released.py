"""What the first release offered. Add to these tests, but change none of them."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pytest
from read_archive import read_archive
from tool import ROOT, decompressed, error, report, run, saved, smooth

KEPT = ROOT / "tests/released/archives"
EXPECTED = json.loads((KEPT / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_archives_give_what_their_release_gave(name):
    path = KEPT / f"{name}.h5"
    expected = np.load(KEPT / f"{name}.npy")
    precision = 10 * np.finfo(expected.dtype).eps
    values = decompressed(archive=path)
    assert values.dtype == expected.dtype
    assert error(expected, values) < precision
    assert error(expected, read_archive(path)) < precision
    described = report("info", path)
    assert {key: described[key] for key in EXPECTED[name]} == EXPECTED[name]
    run("decompress", path, "-o", "o.nc")
    with netCDF4.Dataset("o.nc") as file:
        variable = file[described["variable"] or "data"]
        assert np.array_equal(variable[:].filled(np.nan), values, equal_nan=True)
        assert described["dimensions"] in ([], list(variable.dimensions))
    assert set(report("recompress", path, "--ranks", 1, "-o", "b.h5")["ranks"]) == {1}


@pytest.mark.parametrize(
    "flags",
    [
        "x.npy --tol 1e-2 --max-ranks 5 --memory 64M --format tucker --measure",
        "x.npy --ranks 4,4,4 --method sub-r-hosvd --samples 3 --sample-rule size --seed 2",
        "x.npy --ranks 4 --method r-hosvd --oversample 2 --power 1 --hooi 1",
        "x.npy --ranks 4 --method rhkron --uncompressed 1",
        "x.npy --ranks 4 --method hosvd --route gram --scale max",
        "x.npy --ranks 4 --method st-hosvd --route qr --mode-order 2,0,1",
        "x.npy --ranks 4 --method auto --route auto --sample-counts 30",
        "x.npy --ranks 4 --method sub-r-rtl --sample-rule power --samples 3 --tree balanced",
        "x.npy --ranks 4 --method rtl --format htucker --tree linear",
        "x.npy --tol 1e-2 --method ltr --tree ((0,2),1) --scale minmax --scale-mode 2",
        "x.nc --var v --tol 1e-2 --scale standard --scale-mode 1",
        "c.raw --shape 9x8x7 --dtype float32 --order C --offset 3 --tol 1e-2",
        "f.raw --shape 9,8,7 --order F --tol 1e-2",
        "--input-list list.txt --shape 9,8,7 --ranks 4",
        "--parameter-file parameters.txt",
    ],
)
def test_every_flag_of_compress(flags):
    x = smooth(9, 8, 7)
    saved(x)
    with netCDF4.Dataset("x.nc", "w") as file:
        names = [file.createDimension(f"d{n}", n).name for n in x.shape]
        file.createVariable("v", "f8", names)[:] = x
    Path("c.raw").write_bytes(b"abc" + x.astype("f4").tobytes())
    Path("f.raw").write_bytes(x.tobytes("F"))
    Path("list.txt").write_text("f.raw\n")
    Path("parameters.txt").write_text(
        "Global dims = 9 8 7\nRanks = 4 4 4\nInput file list = list.txt\n"
    )
    made = report("compress", *flags.split(), "--output", "a.h5", "--force")
    assert set(made) >= {*EXPECTED["v1-tucker"], "seconds"}
    assert error(x, decompressed()) < 1e-2


def test_every_flag_of_the_other_commands():
    assert run("--version").stdout.startswith("pintuck ")
    for kind in ["paper-tucker", "paper-htucker", "noise", "spot"]:
        run("generate", kind, "--shape", "9,8,7", "-o", "x.npy", "--force", "--dtype", "float32")
    flags = ["--ranks", 3, "--noise", 1e-4, "--seed", 1, "--dtype", "float64", "--force"]
    run("generate", "low-rank", "--shape", "9,8,7", "--output", "x.npy", *flags)
    x = np.load("x.npy")
    run("compress", "x.npy", "--tol", 1e-3, "-o", "a.h5")
    run("decompress", "a.h5", "-o", "p.raw", "--slice", "2:", "--order", "F", "--memory", "8M")
    assert error(x[2:], np.fromfile("p.raw").reshape((7, 8, 7), order="F")) < 1e-3
    verdict = report("verify", "a.h5", "x.npy", "--memory", "8M")
    assert verdict["verified"]
    assert verdict["mask_mismatches"] == 0
    assert verdict["max_abs_error"] == pytest.approx(np.abs(x - decompressed()).max())
    assert verdict["relative_error_original_units"] == pytest.approx(
        verdict["reported_error"], 0.01
    )
    assert report("info", "a.h5", "--plot", "s.svg", "--force")["ranks"] == [3, 3, 3]
    flags = ["--max-ranks", 3, "--format", "htucker", "--tree", "linear", "--force"]
    assert report("recompress", "a.h5", "--tol", 1e-2, "-o", "b.h5", *flags)["tree"] == "(0,(1,2))"
    run("export", "a.h5", "-o", "t", "--force")
    run("import", "t", "--shape", "9,8,7", "-o", "b.h5", "--force")
    assert error(x, decompressed(archive="b.h5")) < 1e-3
