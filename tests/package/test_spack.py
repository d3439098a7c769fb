"""Loads the recipe against a small stand-in for Spack, and configures with its arguments."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import adios2
import pytest
from tool import ROOT

RECIPE = ROOT / "spack/spack_repo/pintuck/packages/pintuck/package.py"


@pytest.fixture
def recipe(monkeypatch):
    variants, conditions = {"cuda": False}, []

    class CMakePackage:
        def __init__(self, **chosen):
            self.variants = variants | chosen

        def __getitem__(self, name):
            return {"kokkos": SimpleNamespace(kokkos_cxx=os.environ.get("CXX", "c++"))}[name]

        def define(self, name, value):
            return f"-D{name}={value}"

        def define_from_variant(self, name, variant):
            return self.define(name, self.variants[variant])

    def note_condition(*_, when="", **__):
        conditions.append(when)

    directives = dict.fromkeys(
        ["license", "version", "depends_on", "conflicts", "requires", "extends"], note_condition
    )
    directives["variant"] = lambda name, default, description: variants.update({name: default})
    directives["EnvironmentModifications"] = object
    directives["run_after"] = lambda phase: lambda function: function
    for name, module in {
        "spack.package": directives,
        "spack_repo.builtin.build_systems.cmake": {"CMakePackage": CMakePackage},
        "spack_repo.builtin.build_systems.cuda": {
            "CudaPackage": type("Cuda", (), {"cuda_arch_values": ["80"]})
        },
    }.items():
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(**module))
    return SimpleNamespace(
        package=runpy.run_path(RECIPE)["Pintuck"], variants=variants, conditions=conditions
    )


def test_conditions_and_environments_name_real_variants(recipe):
    specs = [
        re.search("- pintuck(.*)", path.read_text())[1]
        for path in ROOT.glob("spack/environments/*/spack.yaml")
    ]
    assert len(specs) == 2
    assert set(re.findall(r"[+~](\w+)", " ".join(recipe.conditions + specs))) == set(
        recipe.variants
    )
    version = re.search(r"pintuck VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text())[1]
    assert f'version("{version}")' in RECIPE.read_text()
    assert f"version: {version}" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize(
    "variant", [None, "mpi", "io", "perf", "filter", "adios2", "fortran", "python"]
)
def test_each_variant_configures(recipe, variant, tmp_path):
    targets = {
        "mpi": "pintuck_mpi",
        "io": "pintuck_cli",
        "perf": "pintuck_perf",
        "filter": "pintuck_hdf5_filter",
        "adios2": "pintuck_adios2_operator",
        "fortran": "pintuck_fortran",
        "python": "pintuck_python",
    }
    arguments = recipe.package(**{name: name == variant for name in targets}).cmake_args()
    options = re.findall(r"option\((\w+)", (ROOT / "CMakeLists.txt").read_text())
    assert set(re.findall(r"PINTUCK_\w+", " ".join(arguments))) <= set(options)
    arguments.append(f"-DCMAKE_INCLUDE_PATH={Path(adios2.__file__).parent / 'include'}")
    subprocess.run(["cmake", "-S", ROOT, "-B", tmp_path, "-G", "Ninja", *arguments], check=True)
    rules = (tmp_path / "build.ninja").read_text()
    assert [name for name, target in targets.items() if f"build {target}:" in rules] == (
        ["io", "filter", "python"] if variant == "python" else [variant] if variant else []
    )
