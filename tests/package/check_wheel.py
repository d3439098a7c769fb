"""For ./run port wheel: the main job, on a system that has only Python, h5py and netCDF4."""

import os
import subprocess

import h5py
import netCDF4
import numpy as np

import pintuck

t, y, x = np.indices((30, 40, 50))
field = np.sin(t / 5 + y / 7) * np.cos(x / 5)
assert abs(pintuck.decode(pintuck.encode(field, max_error=0.01)) - field).max() <= 0.01
assert pintuck.tucker(field, tol=1e-6).ranks == (2, 2, 1)

with netCDF4.Dataset("in.nc", "w") as file:
    for name, n in zip("tyx", field.shape, strict=True):
        file.createDimension(name, n)
    file.createVariable("T", "f8", tuple("tyx"))[:] = field
with h5py.File("written.h5", "w") as file:
    file.create_dataset("T", data=field, **pintuck.Hdf5Filter(max_error=0.01))
for line in ["compress in.nc -o a.ptk", "repack in.nc -o small.nc"]:
    subprocess.run(["pintuck", *line.split(), "--max-error", "0.01"], check=True)
assert abs(pintuck.open("a.ptk")[...] - field).max() <= 0.01
for path in ["written.h5", "small.nc"]:
    with h5py.File(path) as file:
        assert 0 < abs(file["T"][...] - field).max() <= 0.01
reader = "import netCDF4; assert netCDF4.Dataset('small.nc')['T'][:].max() > 0.98"
plugins = {"HDF5_PLUGIN_PATH": pintuck.PLUGIN_PATH}
subprocess.run(["python", "-c", reader], check=True, env=os.environ | plugins)
print(f"pintuck {pintuck.__version__} works")
