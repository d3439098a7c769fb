"""Installs the Python package from a git URL into a new environment, and runs its tests there."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

from test_package import call, copy_into_git
from tool import ROOT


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
    subprocess.run(
        [Path("venv/bin/python").absolute(), "-m", "pytest", "-q", ROOT / "tests/python"],
        check=True,
        env=os.environ | {"PINTUCK_BIN": str(Path("venv/bin").absolute())},
    )
