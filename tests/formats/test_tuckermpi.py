import os
from pathlib import Path

import numpy as np
import pytest
from tool import compress, decompressed, error, refusal, report, run, saved, smooth

X = smooth(6, 7, 8)
PARAMETERS = """# a comment
Automatic rank determination = true
SV Threshold = 1e-3
Global dims = 6 7 8
Grid dims = 1 1 2
Input file list = my list.txt
Scaling type = MinMax
Scale mode = 1
Write STHOSVD result = true
STHOSVD directory = out
Colour = blue
"""


def read_result(prefix):
    shape, ranks = (np.loadtxt(f"{prefix}_{name}.txt", int) for name in ["size", "ranks"])
    x = np.fromfile(f"{prefix}_core.mpi").reshape(ranks, order="F")
    for k, n in enumerate(shape):
        factor = np.fromfile(f"{prefix}_mat_{k}.mpi").reshape((n, -1), order="F")
        x = np.moveaxis(np.tensordot(factor, x, (1, k)), 0, k)
    mode, *numbers = map(float, Path(f"{prefix}_scale.txt").read_text().split())
    if mode < x.ndim:
        x = np.moveaxis(np.moveaxis(x, int(mode), -1) * numbers[::2] - numbers[1::2], -1, int(mode))
    return x


@pytest.mark.parametrize(
    "contents",
    [
        PARAMETERS.encode(),
        PARAMETERS.replace("\n", "\r\n").encode("utf-8-sig"),
        PARAMETERS.replace(" = ", "\t=   ").replace("SV T", " sv   t").strip().encode("utf-16"),
    ],
    ids=["plain", "crlf-bom", "spacing-utf16"],
)
def test_a_parameter_file_drives_compress(contents):
    for i in range(8):
        Path(f"step {i}").write_bytes(X[..., i].tobytes("F"))
    Path("my list.txt").write_text("".join(f"step {i}\r\n" for i in range(8)), "utf-8-sig")
    Path("p.txt").write_bytes(contents)
    os.mkdir("out")
    warnings = run("compress", "--parameter-file", "p.txt", "-o", "a.h5").stderr
    assert "'Colour'" in warnings
    assert "'Grid dims'" in warnings
    assert report("verify", "a.h5", "--parameter-file", "p.txt")["scaling"] == {
        "kind": "minmax",
        "mode": 1,
    }
    assert 1e-6 < error(X, decompressed()) < 1e-3
    assert error(decompressed(), read_result("out/sthosvd")) < 1e-14


def test_bad_parameter_files_and_lists_name_the_cause():
    Path("my list.txt").write_text("one\ntwo\n")
    for old, new, cause, status in [
        ("Global dims = 6 7 8", "", "'Global dims' is missing", 2),
        ("Colour = blue", "nonsense", "line 11", 2),
        ("Colour = blue", "Scale mode = 2", "second value", 2),
        ("1e-3", "small", "'SV Threshold'", 2),
        ("MinMax", "Cubic", "Cubic", 2),
        ("", "", "names 2 files", 1),
    ]:
        Path("p.txt").write_text(PARAMETERS.replace(old, new))
        assert cause in refusal(
            "compress", "--parameter-file", "p.txt", "-o", "a.h5", status=status
        )


def test_an_input_list_of_one_float32_file():
    Path("all").write_bytes(X.astype("f4").tobytes("F"))
    Path("list").write_text("all")
    compress("--input-list", "list", "--shape", "6 7 8", "--tol", 1e-4)
    run("decompress", "a.h5", "-o", "o.raw")
    assert error(X, np.fromfile("o.raw", "f4").reshape(X.shape, order="F")) <= 1e-4


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_results_are_exported_and_imported(dtype):
    compress(saved(X), "--ranks", "3,7,2", "--scale", "standard", "--scale-mode", 2)
    run("export", "a.h5", "-o", "t")
    expected = read_result("t")
    assert error(decompressed(), expected) < 1e-14
    for path in Path().glob("*.mpi"):
        np.fromfile(path).astype(dtype).tofile(path)
    run("import", "t", "-o", "b.h5")
    assert report("info", "b.h5")["relative_error"] is None
    os.remove("t_size.txt")
    os.remove("t_ranks.txt")
    assert "--shape" in refusal("import", "t", "-o", "c.h5", status=2)
    run("import", "t", "-o", "c.h5", "--shape", "6,7,8")
    for archive in ["b.h5", "c.h5"]:
        assert error(expected, decompressed(archive=archive)) < 10 * np.finfo(dtype).eps
    os.truncate("t_core.mpi", 40)
    assert "fit neither" in refusal("import", "t", "-o", "d.h5", "--shape", "6,7,8")
