"""What repack must not lose, and must not keep quiet about."""

import os
import resource
from pathlib import Path

import h5py
import hdf5plugin
import netCDF4
import numpy as np
import pytest
from tool import BIN, refusal, report, run

T, Y, X = np.indices((20, 30, 40))
FIELD = (280 + np.sin(T / 5) + np.sin(Y / 3) * np.cos(X / 5)).astype("f4")
h5py.h5pl.append(bytes(BIN.parent / "lib/hdf5"))


def write(path, form="NETCDF4", **variables):
    with netCDF4.Dataset(path, "w", format=form) as file:
        for name, (x, attributes) in variables.items():
            for n in set(x.shape) - {len(d) for d in file.dimensions.values()}:
                file.createDimension(f"n{n}", n)
            v = file.createVariable(name, x.dtype, [f"n{n}" for n in x.shape])
            v[:] = x
            v.setncatts(attributes)


def read(path, name):
    with h5py.File(path) as file:
        return file[name][...]


def repacked(*options, source="in", **how):
    said = report("repack", source, "-o", "out", "--force", *options, **how)
    return {row["name"]: row for row in said["variables"]}


@pytest.mark.parametrize("with_plugins", [False, True])
def test_datasets_under_any_filter_are_copied_as_they_are(monkeypatch, with_plugins):
    monkeypatch.setenv("HDF5_PLUGIN_PATH", hdf5plugin.PLUGIN_PATH if with_plugins else os.getcwd())
    filters = {
        "bitshuffle": hdf5plugin.Bitshuffle(),
        "sz3": hdf5plugin.SZ3(absolute=0.1),
        "sperr": hdf5plugin.Sperr(absolute=0.1),
        "lzf": {"compression": "lzf", "shuffle": True},
    }
    with h5py.File("in", "w") as file:
        file.create_dataset("T", data=FIELD.round(1), compression="lzf")
        for name, storage in filters.items():
            file.create_dataset(name, data=FIELD, chunks=(10, 15, 20), **storage)
    repacked("--max-error", 0.01, "--var", "T")
    for name in filters:
        np.testing.assert_array_equal(read("out", name), read("in", name))
    assert np.abs(read("out", "T") - FIELD.round(1)).max() <= 0.01
    if not with_plugins:
        assert "'bitshuffle'" in refusal("repack", "in", "-o", "never", "--max-error", 0.01)


def test_a_netcdf_variable_under_a_missing_filter_is_copied(monkeypatch):
    write("in", T=(FIELD, {}))
    with h5py.File("in", "a") as file:
        file.create_dataset("other", data=FIELD, **hdf5plugin.SZ3(absolute=0.1))
    monkeypatch.setenv("HDF5_PLUGIN_PATH", os.getcwd())
    assert repacked("--var", "T:rmse=0.01")["other"]["reason"] == "no target"
    np.testing.assert_array_equal(read("out", "other"), read("in", "other"))


def test_geometry_stays_exact_and_the_table_says_why():
    plane = FIELD[0].astype("f8")
    write(
        "in",
        T=(FIELD, {"cell_measures": "area: a", "face_coordinates": "fx"}),
        level=(np.arange(20.0), {"formula_terms": "orog: orog"}),
        **dict.fromkeys(
            ["a", "orog", "fx", "grid_corner_lon", "nodeCoords", "coordx"], (plane, {})
        ),
    )
    with h5py.File("in", "a") as file:
        for path in ["VTKHDF/Points", "Base/Zone/GridCoordinates/CoordinateX/ data", "mesh/p"]:
            file[path] = plane
    Path("in.xmf").write_text("<Geometry><DataItem>in:/mesh/p</DataItem></Geometry> in:/T")
    reasons = {name: row["reason"] for name, row in repacked("--psnr", 40).items()}
    assert reasons == {
        "T": "",
        "level": "small",
        "a": "named by cell_measures",
        "orog": "named by formula_terms",
        "fx": "named by face_coordinates",
        "grid_corner_lon": "SCRIP grid",
        "nodeCoords": "ESMF mesh",
        "coordx": "Exodus mesh",
        "VTKHDF/Points": "VTKHDF mesh",
        "Base/Zone/GridCoordinates/CoordinateX/ data": "CGNS grid",
        "mesh/p": "XDMF geometry",
    }
    for name in set(reasons) - {"T", "level"}:
        np.testing.assert_array_equal(read("out", name), plane)


def test_a_small_field_beside_a_large_one_is_named():
    write("in", nodal=(np.stack([FIELD, 1e-6 * FIELD]), {}))
    assert "in 'nodal', slice 1 of mode 0" in run("repack", "in", "-o", "out", "--tol", 1e-3).stderr


@pytest.mark.parametrize("target", ["--max-error", "--rmse"])
def test_a_file_that_grows_shows_its_fill(target):
    with h5py.File("in", "w") as file:
        file.create_dataset("T", data=FIELD, maxshape=(None, 30, 40), fillvalue=-1)
    repacked(target, 0.01, "--block", "8,30,40")
    with h5py.File("out", "a") as file:
        file["T"].resize(24, 0)
        assert (file["T"].chunks, (file["T"][20:] == -1).all()) == ((8, 30, 40), True)


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
def test_the_output_says_that_it_is_lossy_and_verify_and_info_take_it(form):
    claims = {"actual_range": [FIELD.min(), FIELD.max()], "least_significant_digit": 5}
    write("in", form, T=(FIELD, claims), n=(np.arange(20, dtype="i4"), {}))
    with netCDF4.Dataset("in", "a") as file:
        file.history = "made"
    row, y = repacked("--max-error", 0.1)["T"], read("out", "T")
    with h5py.File("out") as file:
        attributes, history = dict(file["T"].attrs), file.attrs["history"].decode()
    assert attributes["actual_range"].tolist() == [y.min(), y.max()]
    assert "least_significant_digit" not in attributes
    assert attributes["pintuck_target"] == b"max_error=0.1"
    assert attributes["pintuck_max_error"] == row["max_error"] == np.abs(y - FIELD).max()
    assert history.startswith("made\n")
    assert "pintuck repack in: lossy" in history
    for command in [("info", "out"), ("verify", "out", "in")]:
        assert report(*command)["variables"][0]["rmse"] == pytest.approx(row["rmse"])
    for name in "Tn":
        write("other", form, **{"T": (FIELD, {}), "n": (np.arange(20, dtype="i4"), {})})
        with netCDF4.Dataset("other", "a") as file:
            file[name][3] += 1
        assert f"in '{name}'" in run("verify", "out", "other", status=1).stderr


def test_committed_types_stay_committed():
    with h5py.File("in", "w") as file:
        file["types/real"], file["z_pair"] = np.dtype("f4"), np.dtype("i4,f8")
        file.create_dataset("T", data=FIELD, dtype=file["types/real"])
        file.create_dataset("packed", (50,), file["z_pair"], compression="gzip")[:] = (1, 2.0)
        file["T"].attrs.create("one", (1, 2.0), dtype=file["z_pair"])
    repacked("--rmse", 0.1)
    with h5py.File("out") as file:
        assert sorted(file) == ["T", "packed", "types", "z_pair"]
        for own, name in [(file["T"].id, "types/real"), (file["packed"].id, "z_pair")]:
            assert h5py.h5o.get_info(own.get_type()).addr == h5py.h5o.get_info(file[name].id).addr
        assert file["T"].attrs.get_id("one").get_type().committed()
        assert file["packed"][7].tolist() == (1, 2.0)


def test_packed_integers_are_coded_in_the_datas_units_and_plateaus_stay():
    stored = np.where(X == 3, -32767, 5000 * (FIELD - 280)).astype("i2")
    ice = np.clip(FIELD - 280, 0, 0.97)
    write("in", P=(stored, {"scale_factor": 1e-3, "add_offset": 280.0}), ice=(ice, {}))
    for target in ["--max-error", "--rmse"]:
        row = repacked(target, 0.05)["P"]
        error = 1e-3 * (read("out", "P") - stored)
        assert (row["bytes"] < row["plain_bytes"] / 5, (error[X == 3] == 0).all()) == (True, True)
        assert 0.04 < (abs(error).max() if "max" in target else error[X != 3].std()) <= 0.05
        at_an_end = (ice == 0) | (ice == ice.max())
        np.testing.assert_array_equal(read("out", "ice")[at_an_end], ice[at_an_end])


def test_a_second_repack_counts_the_first_ones_error():
    write("in", T=(FIELD, {}))
    for target in ["--max-error", "--rmse"]:
        repacked(target, 0.1)
        os.replace("out", "once")
        for bound in [0.1, 0.15, 0.3]:
            row = repacked(target, bound, source="once")["T"]
            error = read("out", "T") - FIELD
            found = abs(error).max() if "max" in target else np.sqrt(np.mean(error**2))
            assert found <= 1.000001 * row[target[2:].replace("-", "_")] <= 1.000001 * bound


def test_many_files_share_one_set_of_rules_and_a_second_run_carries_on():
    write("a.nc", T2m=(FIELD, {}), q=(FIELD, {}))
    write("b.nc", Tsurf=(FIELD, {}), u=(FIELD, {}))
    rules = ["-o", "small", "--var", "T*:max-error=0.1", "--var", "q:rel-error=0.001"]
    run("repack", "a.nc", *rules[2:], "-o", "small/")
    first = Path("small/a.nc").stat().st_mtime_ns
    said = run("repack", "a.nc", "b.nc", "absent.nc", *rules, status=1)
    assert "a.nc is done already" in said.stderr
    assert "1 of 3 files" in said.stderr
    assert Path("small/a.nc").stat().st_mtime_ns == first
    targets = {v["name"]: v["target"] for v in report("info", "small/b.nc")["variables"]}
    assert targets == {"Tsurf": "max_error=0.1", "u": ""}
    assert "is an input" in run("repack", "a.nc", "b.nc", "-o", ".", "--rmse", 1, status=1).stderr


def test_a_second_run_skips_only_its_own_job():
    for folder, x in [("run1", FIELD), ("run2", FIELD + 1)]:
        Path(folder).mkdir()
        write(f"{folder}/a.nc", T=(x, {}))
    first = ["repack", "run1/a.nc", "-o", "small/", "--max-error", 0.1]
    run(*first)
    made = Path("small/a.nc").read_bytes()
    assert "done already" in run(*first).stderr
    others = [[*first, "--effort", "fast"], [*first[:-1], 0.01], [*first, "--var", "T:exact"]]
    for other in [*others, ["repack", "run2/a.nc", *first[2:]]]:
        assert "did not come from" in run(*other, status=1).stderr
    before = os.stat("run1/a.nc")
    write("run1/a.nc", T=(FIELD + 2, {}))
    os.utime("run1/a.nc", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "did not come from" in run(*first, status=1).stderr
    assert Path("small/a.nc").read_bytes() == made


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("room", [50, 3000, 20000, 110000])
def test_a_full_disk_gives_one_error_and_leaves_no_file(form, room):
    noise = np.random.default_rng(0).random((2, 100, 100))
    write("in", form, lat=(noise[0], {}), T=(noise[1], {}))
    limited = {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))}
    for command in [["repack", "--max-error=0"], ["compress", "--var=T", "--tol=1e-4"]]:
        assert "File too large" in refusal(*command, "in", "-o", "out.h5", **limited)
        assert os.listdir() == ["in"]


def test_empty_dataspaces_and_the_fill_of_a_virtual_dataset_survive():
    with h5py.File("in", "w") as file:
        file["T"], file["nothing"] = FIELD, h5py.Empty("f4")
        layout = h5py.VirtualLayout((2, *FIELD.shape), "f4")
        layout[0] = h5py.VirtualSource(file["T"])
        file.create_virtual_dataset("both", layout, fillvalue=275)
    assert repacked("--max-error", 0.3)["both"]["coded"]
    run("verify", "out", "in")
    with h5py.File("out") as file:
        assert (file["nothing"].shape, file["both"].fillvalue) == (None, 275)
        assert (file["both"][1] == 275).all()


def test_the_sources_of_a_virtual_dataset_are_part_of_the_job():
    with h5py.File("in.h5", "w") as file:
        layout = h5py.VirtualLayout(FIELD.shape, "f4")
        layout[...] = h5py.VirtualSource("part.h5", "T", FIELD.shape)
        file.create_virtual_dataset("T", layout)
    command = ["repack", "in.h5", "-o", "small/", "--max-error", 0.1]
    assert "'part.h5', which is not there" in run(*command).stderr
    with h5py.File("part.h5", "w") as file:
        file["T"] = FIELD
    assert "did not come from" in run(*command, status=1).stderr
    assert "not there" not in run(*command, "--force").stderr


def test_a_chunk_holds_one_step_unless_that_costs_and_ranks_share_the_chunks():
    with h5py.File("in", "w") as file:
        noise = np.random.default_rng(1).normal(size=(12, 150, 160)).astype("f4")
        for name, x in [("noise", noise), ("steady", noise[:1].repeat(12, 0))]:
            file.create_dataset(name, data=x, maxshape=(None, 150, 160))
    repacked("--max-error", 0.01)
    with h5py.File("out") as file:
        assert (file["noise"].chunks[0], file["steady"].chunks[0]) == (1, 12)
    alone = read("out", "noise")
    repacked("--max-error", 0.01, ranks=3)
    np.testing.assert_array_equal(read("out", "noise"), alone)
