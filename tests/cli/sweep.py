"""Sends every array of libncarg-data and ferret-datasets through both kinds of archive.

Compares values, mask and metadata with what netCDF4-python reads. Usage: sweep.py [FILE...]"""

import json
import os
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import netCDF4
import numpy as np
from tool import PINTUCK, error

FOLDERS = ["/usr/share/ncarg", "/usr/share/ferret-vis"]
TARGETS = {"a.ptk": ["--max-error", "0"], "a.h5": ["--ranks", "2"]}
# These describe the stored numbers, and the output is unpacked.
STORAGE = {"scale_factor", "add_offset", "_Unsigned", "_FillValue", "missing_value"}
RANGES = {"valid_range", "valid_min", "valid_max"}


def arrays_in(group):
    for v in group.variables.values():
        if isinstance(v.datatype, np.dtype) and v.dtype.kind in "fiu" and v.ndim > 0 and v.size > 0:
            yield v
    for inner in group.groups.values():
        yield from arrays_in(inner)


def attributes(owner, without=()):
    return {
        name.rstrip("_"): repr(np.asarray(owner.getncattr(name, "latin-1")).tolist())
        for name in owner.ncattrs()
        if name not in without
    }


def values(v):
    return np.ma.filled(v[:].astype(float), np.nan)


def meant(v, messages):
    """What netCDF4-python reads, less the fills that pintuck notes as text or global."""
    x = values(v)
    for line in messages.splitlines():
        if line.endswith("count as missing"):
            x[x == np.array(line.split(" = ")[1].split()[0], float).astype(v.dtype)] = np.nan
    return x


def named_by(v):
    links = [
        "coordinates",
        "bounds",
        "edges",
        "formula_terms",
        "cell_measures",
        "ancillary_variables",
        "grid_mapping",
    ]
    words = " ".join(str(getattr(v, link, "")) for link in links).replace(":", " ").split()
    return {name for name in [*words, *v.dimensions] if name in v.group().variables} - {v.name}


def check(v, path, archive, folder):
    name = f"{v.group().path}/{v.name}".lstrip("/")
    messages = ""
    for command in [
        ["compress", path, "--var", name, *TARGETS[archive], "-o", archive],
        ["decompress", archive, "-o", "o.nc"],
    ]:
        done = subprocess.run(
            [PINTUCK, *command, "--force"],
            cwd=folder,
            capture_output=True,
            text=True,
            errors="replace",
        )
        assert done.returncode == 0, done.stderr
        messages += done.stderr
    x = meant(v, messages)
    with netCDF4.Dataset(Path(folder) / "o.nc") as out, netCDF4.Dataset(path) as root:
        copy = out[v.name]
        y = values(copy)
        assert np.array_equal(np.isnan(x), np.isnan(y)), (
            f"{np.isnan(x).sum()} missing, not {np.isnan(y).sum()}"
        )
        if archive == "a.ptk" and "scale_factor" in v.ncattrs():
            # netCDF4-python unpacks in the precision of the attribute.
            np.testing.assert_allclose(y, x, rtol=0, atol=1e-6 * np.nanmax(np.abs(x), initial=0))
        elif archive == "a.ptk":
            np.testing.assert_array_equal(y, x)
        elif np.nan_to_num(x).any():
            info = subprocess.check_output([PINTUCK, "info", archive, "--json"], cwd=folder)
            assert error(x, y) <= 1.01 * json.loads(info)["relative_error"] + 1e-6, (
                "the error is not true"
            )
        # The dimensions of plain HDF5 have no names, and each reader makes up its own.
        assert copy.dimensions == tuple(
            f"dim_{k}" if d.startswith("phony_dim") else d for k, d in enumerate(v.dimensions)
        )
        assert attributes(copy, STORAGE | RANGES) == attributes(v, STORAGE | RANGES)
        assert attributes(out) == attributes(root)
        for other in named_by(v):
            original, twin = v.group()[other], out[other]
            assert (twin.dimensions, attributes(twin)) == (
                original.dimensions,
                attributes(original),
            )
            twin.set_auto_maskandscale(False)
            original.set_auto_maskandscale(False)
            np.testing.assert_array_equal(twin[:], original[:])
            original.set_auto_maskandscale(True)


def sweep(path):
    """Returns the number of arrays, and a line for each difference."""
    warnings.simplefilter("ignore")
    differences = []
    with netCDF4.Dataset(path) as file, tempfile.TemporaryDirectory() as folder:
        arrays = list(arrays_in(file))
        for v in arrays:
            for archive in TARGETS:
                try:
                    check(v, path, archive, folder)
                except (AssertionError, IndexError) as found:
                    differences.append(
                        f"{path} {v.name} {archive}: {' '.join(str(found).split())[:300]}"
                    )
    return len(arrays), differences


def is_netcdf(path):
    with open(path, "rb") as file:
        return file.read(4) in (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def main():
    everything = (p for folder in FOLDERS for p in Path(folder).rglob("*") if p.is_file())
    paths = [Path(p).resolve() for p in sys.argv[1:]] or sorted(
        {p.resolve() for p in everything if is_netcdf(p)}
    )
    os.environ["OMP_NUM_THREADS"] = "1"
    arrays = differing = 0
    with ProcessPoolExecutor() as pool:
        for count, differences in pool.map(sweep, paths):
            arrays, differing = arrays + count, differing + len(differences)
            print("".join(f"{line}\n" for line in differences), end="", flush=True)
    print(f"{arrays} arrays in {len(paths)} files, {differing} differences")
    return 1 if differing or not arrays else 0


if __name__ == "__main__":
    sys.exit(main())
