"""Installs the Python package from a git URL into a new environment, and runs its tests there."""

import os
import platform
import shutil
import site
import subprocess
import sys
from pathlib import Path

import numpy as np
from test_package import call, copy_into_git
from tool import BIN, ROOT, saved, smooth


def test_pip_installs_a_package_that_passes_its_tests():
    url = copy_into_git("src", "cmake", "CMakeLists.txt", "LICENSE", "README.md", "pyproject.toml")
    call(sys.executable, "-m", "venv", "venv")
    # The tests' own packages are at hand, and the library's speed is not judged here.
    (next(Path("venv/lib").iterdir()) / "site-packages/tests.pth").write_text(
        site.getsitepackages()[0]
    )
    quick = "-DCMAKE_CXX_FLAGS_RELEASE=-O0 -DPINTUCK_KERNEL_OPTIMIZATION=-O1 " + os.environ.get(
        "PINTUCK_CMAKE_ARGS", ""
    )
    call("venv/bin/pip", "install", f"git+{url}", env=os.environ | {"CMAKE_ARGS": quick})
    shutil.rmtree("origin")
    tests = os.environ.get("PINTUCK_PACKAGE_TESTS", "").split() or [ROOT / "tests/python"]
    subprocess.run(
        [Path("venv/bin/python").absolute(), "-m", "pytest", "-q", *tests],
        check=True,
        env=os.environ
        | {"PINTUCK_BIN": str(Path("venv/bin").absolute()), "PINTUCK_BUILT": str(BIN)},
    )
    if platform.machine() == "x86_64":
        check_older_processors()


def check_older_processors():
    """One without AVX and one without AVX-512 run the same program, and give the same values."""
    x = smooth(40, 50, 60) + np.random.default_rng(1).normal(0, 1e-3, (40, 50, 60))
    results = []
    for cpu in [None, "Nehalem", "Haswell"]:
        tool = [*(["qemu-x86_64", "-cpu", cpu] if cpu else []), "venv/bin/pintuck"]
        # Otherwise OpenBLAS may be told to use this machine's own kernels.
        plain = {k: v for k, v in os.environ.items() if not k.startswith("OPENBLAS")}
        for name, *target in [
            ("a.h5", "--tol", 0.2),
            ("a.ptk", "--rmse", 2e-3),
            ("a.ptk", "--max-error", 1e-4, "--effort", "fast"),
        ]:
            call(*tool, "compress", saved(x), *target, "-o", name, "--force", env=plain)
            call("venv/bin/pintuck", "verify", name, "x.npy")
        call(*tool, "decompress", "a.ptk", "-o", "y.npy", "--force", env=plain)
        results.append(np.load("y.npy").tobytes())
    assert len(set(results)) == 1
