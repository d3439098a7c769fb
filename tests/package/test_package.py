import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
from tool import BIN, ROOT, saved, smooth

CONSUMER = ROOT / "tests/package/consumer"


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


def build(source, folder, *arguments, target="all"):
    call("cmake", "-S", source, "-B", folder, "-G", "Ninja", *arguments)
    call("cmake", "--build", folder, "--parallel", os.cpu_count(), "--target", target)


def without(*packages):
    return [f"-DCMAKE_DISABLE_FIND_PACKAGE_{package}=ON" for package in packages]


def copy_into_git(*names):
    """Returns the URL of a repository in ./origin."""
    Path("origin").mkdir()
    for name in names:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, f"origin/{name}")
    git = [
        "git",
        "-C",
        "origin",
        "-c",
        "user.name=test",
        "-c",
        "user.email=",
        "-c",
        "commit.gpgsign=false",
    ]
    call(*git, "init", "-b", "main")
    call(*git, "add", ".")
    call(*git, "commit", "-m", "A copy")
    return Path("origin").resolve().as_uri()


def test_fetch_content_then_a_moved_install_without_its_build_tree():
    url = copy_into_git("src", "cmake", "examples", "CMakeLists.txt", "LICENSE")
    extras = without("MPI", "HDF5", "PintuckNetCDF", "GTest", "benchmark")
    options = ["-DBUILD_SHARED_LIBS=ON", "-DPINTUCK_KERNEL_OPTIMIZATION=-O0"]
    build(CONSUMER, "fetched", f"-DPINTUCK_GIT_URL={url}", *options, *extras)
    assert "times smaller" in call("fetched/heat")

    call("cmake", "--install", "fetched", "--prefix", Path("first").resolve())
    shutil.rmtree("fetched")
    shutil.rmtree("origin")
    os.rename("first", "moved")
    prefix = f"-DCMAKE_PREFIX_PATH={Path('moved').resolve()}"
    build(ROOT / "examples", "user", prefix, *extras, target="heat")
    assert "times smaller" in call("user/heat")
    missing = subprocess.run(
        ["cmake", "-S", CONSUMER, "-B", "other", "-G", "Ninja", prefix],
        capture_output=True,
        text=True,
    )
    assert "pintuck_FOUND to FALSE" in " ".join(missing.stderr.split())


def test_the_cpack_package_runs_and_links_elsewhere():
    call("cpack", "--config", BIN.parent / "CPackConfig.cmake", "-B", Path("packed").resolve())
    shutil.unpack_archive(next(Path("packed").glob("*.tar.gz")), "unpacked")
    prefix = next(Path("unpacked").iterdir()).resolve()
    assert not any(str(ROOT / "src") in path.read_text() for path in prefix.rglob("*.cmake"))
    x = smooth(9, 8, 7)
    call(prefix / "bin/pintuck", "compress", saved(x), "--tol", 1e-5, "-o", "a.h5", env={})

    build(CONSUMER, "user", f"-DCMAKE_PREFIX_PATH={prefix}")
    np.testing.assert_allclose(
        np.array(call("user/archive").split()[-2:], float), [x[1, 2, 3]] * 2, 1e-3
    )
    call(prefix / "bin/pintuck", "verify", "b.h5", "x.npy")
    build(ROOT / "examples", "fortran", f"-DCMAKE_PREFIX_PATH={prefix}", target="waves")
    assert "5 steps" in call("fortran/waves")
    assert list(prefix.glob("lib*/hdf5/libh5pintuck.so"))
    errors = subprocess.run(
        ["cmake", "--build", "user", "-t", "wrong_views"], capture_output=True, text=True
    ).stdout
    for message in [
        "value type must be float or double",
        "must be a Kokkos::View or",
        "must be writable",
    ]:
        assert message in errors
