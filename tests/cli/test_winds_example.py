import subprocess

import netCDF4
import numpy as np
from tool import BIN, decompressed, error, run

WINDS = "/usr/share/ferret-vis/data/monthly_navy_winds.cdf"


def test_the_analysis_is_that_of_the_dense_winds():
    run("compress", WINDS, "--var", "UWND", "--tol", 0.05, "-o", "winds.h5")
    printed = subprocess.check_output([BIN / "winds"], text=True).splitlines()[-2:]
    mean, variance, patterns = (
        decompressed(archive=f"{name}.h5") for name in ["mean", "variance", "patterns"]
    )
    with netCDF4.Dataset(WINDS) as file:
        x = file["UWND"][:].filled(np.nan).astype(float)
    assert error(x.mean(0), mean[0]) <= float(printed[1].split()[4]) < 0.1
    assert error(x.var(0), variance[0]) < 0.05
    assert error(decompressed(archive="winds.h5").var(0), variance[0]) < 1e-5
    _, sizes, expected = np.linalg.svd((x - x.mean(0)).reshape(len(x), -1), full_matrices=False)
    assert (abs(patterns.reshape(2, -1) @ expected[:2].T).diagonal() > 0.99 * sizes[:2]).all()
    assert abs(int(printed[0].split()[3]) - 100 * (sizes[:2] ** 2).sum() / (sizes**2).sum()) < 1.5
