"""pintuck repack, and its output in the real clients."""

import pickle
import re
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pytest
from tool import BIN, ROOT, refusal, report, run

X = (280 + 15 * np.cos(np.indices((6, 40, 50)).sum(0) / 7)).astype("f4")
HOLES = np.indices(X.shape).sum(0) % 11 == 0
# Each client brings its own HDF5, and reads HDF5_PLUGIN_PATH when it is loaded.
CLIENTS = {
    "xarray": "import xarray; found = xarray.load_dataset('out')",
    "netCDF4": "import netCDF4; v = netCDF4.Dataset('out').variables\n"
    "found = {name: v[name][:] for name in v}",
    "h5py": "import h5py; found = {'T': h5py.File('out')['T'][()]}",
}


@pytest.fixture(autouse=True)
def with_the_plugin(monkeypatch):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(BIN.parent / "lib/hdf5"))


def read_by(client):
    code = f"{CLIENTS[client]}; import pickle, sys; sys.stdout.buffer.write(pickle.dumps(found))"
    return pickle.loads(subprocess.check_output([sys.executable, "-c", code]))


def write_model_output(form):
    with netCDF4.Dataset("in", "w", format=form) as file:
        file.title = "a t\u00e9st"
        for name, length in [("time", None), ("y", 40), ("x", 50)]:
            file.createDimension(name, length)
        file.createVariable("time", "f8", "time")[:] = np.arange(6) / 3
        file.createVariable("lat", "f8", ("y", "x"))[:] = X[0] / 7.0
        file.createVariable("count", "i2", ("time", "y", "x"))[:] = X
        t = file.createVariable("T", "f4", ("time", "y", "x"), fill_value=-999)
        t.setncatts({"coordinates": "lat", "missing_value": np.float32(1e20)})
        t[:] = np.where(HOLES, -999, X)
        t[0, 0, 1:4] = [1e20, np.nan, np.inf]
        file.createVariable("P", "f8", ("time", "y", "x"))[:5] = 300.0 * X[:5]
        if form == "NETCDF4":
            inner = file.createGroup("inner")
            inner.createVariable("names", str, "time")[:] = np.array(list("abcdef"), object)
            pair = inner.createCompoundType(np.dtype("i4,f8"), "pair")
            inner.createVariable("pairs", pair, "y")[:] = np.ones(40, pair.dtype)
            inner.createVariable("Q", ">f4", ("time", "y", "x"), endian="big", zlib=True)[:] = X


def text_of(*command):
    return subprocess.check_output(command, text=True)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4_CLASSIC", "NETCDF4"])
def test_every_client_reads_a_repacked_netcdf_file(form):
    write_model_output(form)
    said = report("repack", "in", "-o", "out", "--max-error", 0.01, "--var", "P:rmse=5")
    rows = {row["name"]: row for row in said["variables"] if row["coded"]}
    assert set(rows) == {"T", "P"} | ({"inner/Q"} if form == "NETCDF4" else set())
    assert rows["P"]["bytes"] < rows["P"]["plain_bytes"] / 20

    with netCDF4.Dataset("in") as file:
        original = {name: v[:] for name, v in file.variables.items()}
    copy, raw, labelled = (read_by(client) for client in ["netCDF4", "h5py", "xarray"])
    for name in ["time", "lat", "count"]:
        np.testing.assert_array_equal(copy[name], original[name])
    for name in ["T", "P"]:
        np.testing.assert_array_equal(copy[name].mask, original[name].mask)
    np.testing.assert_allclose(raw["T"], original["T"].data, rtol=0, atol=0.01)
    rmse = np.sqrt(np.mean((copy["P"] - original["P"]) ** 2))
    assert rmse == pytest.approx(rows["P"]["rmse"])
    assert 4 < rmse <= 5
    assert np.isnan(labelled["T"].values[HOLES]).all()

    exact = "time,lat,count" + (",/inner/names,/inner/pairs" if form == "NETCDF4" else "")
    dumps = [text_of("ncdump", "-n", "same", "-v", exact, path) for path in ["in", "out"]]
    assert dumps[0].split() == re.sub(r".*(pintuck|history).*", "", dumps[1]).split()
    assert "_, _, Na" in text_of("ncdump", "-v", "T", "out").replace("1e+20", "_")
    last = "/inner/Q" if form == "NETCDF4" else "/T"
    dumped = text_of("h5dump", "-y", "-A", "0", "-d", last, "-s", "5,39,48", "-c", "1,1,1", "out")
    assert float(dumped.split("DATA {")[1].split()[0]) == pytest.approx(X[5, 39, 48], abs=0.011)


def test_plain_hdf5_keeps_its_links_references_and_user_block():
    with h5py.File("in", "w", userblock_size=512) as file:
        file["T"] = np.where(HOLES, 1e35, X)
        file["twin"], file["soft"], file["far"] = (
            file["T"],
            h5py.SoftLink("/T"),
            h5py.ExternalLink("other", "/a"),
        )
        file.create_dataset("g/axis", data=np.linspace(0, 1, 2000)).make_scale()
        file["T"].dims[0].attach_scale(file["g/axis"])
        file["g/refs"] = np.array([file["g"].ref], h5py.ref_dtype)
        file["g"].attrs.update(
            region=file["T"].regionref[1:3], nothing=h5py.Empty("f4"), words=["a", "bc"]
        )
        file.create_dataset("g/outside", data=np.arange(9), external="outside.bin")
    with open("in", "r+b") as file:
        file.write(b"a header")
    done = run("repack", "in", "-o", "out", "--tol", 1e-4, "--memory", "1M")
    assert "1e+35 lies far" in done.stderr
    assert done.stdout.split()[:2] == ["variable", "shape"]
    Path("outside.bin").unlink()
    assert Path("out").read_bytes().startswith(b"a header")
    with h5py.File("out") as file:
        assert (file["twin"] == file["T"], file.get("soft", getlink=True).path) == (True, "/T")
        assert file.get("far", getlink=True).filename == "other"
        assert (file["T"].dims[0][0].name, file[file["g/refs"][0]].name) == ("/g/axis", "/g")
        assert file["T"].regionref.selection(file["g"].attrs["region"]) == (2, 40, 50)
        assert (list(file["g"].attrs["words"]), file["g/outside"][8]) == (["a", "bc"], 8)
        np.testing.assert_array_equal(file["g/axis"], np.linspace(0, 1, 2000))
    y = read_by("h5py")["T"]
    assert (y[HOLES] == np.float32(1e35)).all()
    assert np.linalg.norm((y - X)[~HOLES]) <= 1e-4 * np.linalg.norm(X[~HOLES])


def test_a_client_can_write_through_the_filter():
    write_model_output("NETCDF4")
    run("repack", "in", "-o", "out", "--var", "T:max-error=0.01")
    subprocess.check_call(
        [sys.executable, "-c", "import netCDF4; netCDF4.Dataset('out', 'a')['T'][6] = 7.5"]
    )
    assert np.abs(read_by("netCDF4")["T"][6] - 7.5).max() <= 0.01


def test_choices_and_refusals(monkeypatch):
    write_model_output("NETCDF4")

    def coded(*arguments):
        said = report("repack", "in", "-o", "out", "--force", *arguments)
        return {row["name"] for row in said["variables"] if row["coded"]}

    assert coded("--psnr", 50, "--var", "T:exact", "--var", "lat:tol=1e-6") == {
        "P",
        "lat",
        "inner/Q",
    }
    assert coded("--psnr", 50, "--var", "/inner/Q") == {"inner/Q"}
    for arguments, cause, status in [
        ([], "give --tol", 2),
        (["--var", "T:rms=1"], "'rms=1' is no target", 2),
        (["--var", "inner/names:tol=0.1"], "no array of numbers", 2),
        (["--var", "U:tol=0.1"], "no variable 'U'", 1),
        (["--rmse", -1], "got -1", 2),
    ]:
        assert cause in refusal("repack", "in", "-o", "never", *arguments, status=status)
    assert "is an input" in refusal("repack", "in", "-o", "in", "--tol", 0.1, "--force")
    monkeypatch.setenv("HDF5_PLUGIN_PATH", str(Path.cwd()))
    run("compress", "out", "--var", "inner/Q", "--tol", 0.01, "-o", "a.ptk")
    assert not list(Path().glob("never*"))


@pytest.mark.parametrize("client", ["h5py", "netCDF4"])
def test_the_second_releases_file_gives_what_it_gave(client):
    kept = ROOT / "tests/released/second"
    Path("out").write_bytes((kept / "repacked.nc").read_bytes())
    expected = np.load(kept / "values.npz")["repacked.nc"]
    assert (expected == -999).any()
    np.testing.assert_allclose(np.asarray(read_by(client)["T"]), expected, 1e-6)
