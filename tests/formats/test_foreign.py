"""Inputs that users bring from other fields."""

import shlex
from pathlib import Path

import h5py
import numpy as np
import pytest
from tool import decompressed, refusal, run, smooth

X = smooth(7, 11, 13)


@pytest.mark.parametrize("dtype", ["c8", ">c16", "matlab"])
def test_complex_hdf5_datasets_are_read(dtype):
    z = np.exp(9j * X).astype("c16" if dtype == "matlab" else dtype)
    with h5py.File("z.h5", "w") as file:
        stored = np.rec.fromarrays([z.imag, z.real], names="imag,real") if dtype == "matlab" else z
        file.create_dataset("z", data=stored, chunks=(2, 5, 13)).attrs["units"] = "V"
    run("compress", "z.h5", "-o", "a.ptk", "--max-error", 1e-3)
    run("verify", "a.ptk", "z.h5")
    y = decompressed(archive="a.ptk")
    assert y.dtype.name == z.dtype.name
    assert 0 < abs(y - z).max() <= 1e-3


def write_fits(after=b""):
    cards = {"SIMPLE": "T", "BITPIX": -32, "NAXIS": 3, "NAXIS1": 13, "NAXIS2": 11, "NAXIS3": 7}
    header = "".join(f"{k:8}= {v:>20} / a comment".ljust(80) for k, v in cards.items()) + "END"
    values = X.astype(">f4").tobytes().ljust(5760, b"\0")
    Path("x.fits").write_bytes(header.ljust(2880).encode() + values + after)


@pytest.mark.parametrize("after", [b"", b"XTENSION= 'BINTABLE'"])
def test_the_error_for_fits_gives_flags_that_read_it(after):
    write_fits(after)
    command = ["compress", "x.fits", "-o", "a.ptk", "--max-error", 0]
    flags = shlex.split(refusal(*command).split("with ")[1])
    assert "padding" in run(*command, *flags).stderr
    np.testing.assert_array_equal(decompressed(archive="a.ptk"), X.astype("f4"))
    assert "bytes of data" in refusal(*command, "--force", *flags[2:], "--shape", "6,11,13")


@pytest.mark.parametrize(
    ("path", "contents", "said"),
    [
        ("in", b"GRIB\0\0\0\2" + bytes(99), "GRIB file; convert it with cdo"),
        ("in/zarr.json", b'{"node_type": "group"}', "xarray.open_zarr"),
        ("in/.zarray", b"{}", "zarr.open_array"),
        ("in/md.idx", b"ADIOS-BP", "ADIOS2 BP file"),
    ],
)
def test_other_formats_are_named(path, contents, said):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_bytes(contents)
    for command in ["compress", "repack"]:
        assert said in refusal(command, "in", "-o", "a.h5", "--tol", 0.1)
    assert said in refusal("info", "in")
