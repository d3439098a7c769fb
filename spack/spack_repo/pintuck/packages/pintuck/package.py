# SPDX-License-Identifier: BSD-3-Clause

import os

from spack_repo.builtin.build_systems.cmake import CMakePackage
from spack_repo.builtin.build_systems.cuda import CudaPackage

from spack.package import *


class Pintuck(CMakePackage, CudaPackage):
    """Compresses dense tensors into the Tucker and Hierarchical Tucker formats from sampled
    fibers, on Kokkos."""

    # The source is the checkout that holds this recipe; the environments name it under `develop`.
    has_code = False
    test_requires_compiler = True

    license("BSD-3-Clause")

    version("0.3.0")

    variant("openmp", default=True, description="Use the OpenMP backend of Kokkos")
    variant("mpi", default=True, description="Build pintuck::mpi")
    variant("io", default=True, description="Build pintuck::io and the command line")
    variant("perf", default=False, description="Build the perf suite")
    variant("simgrid", default=False, description="Let the perf suite simulate a cluster")
    variant("filter", default=True, description="Build the HDF5 filter")
    variant("adios2", default=False, description="Build the ADIOS2 operator")
    variant("fortran", default=False, description="Build the C interface and the Fortran module")
    variant("python", default=False, description="Build the Python package")

    depends_on("cxx", type="build")
    depends_on("c", type="build")
    depends_on("fortran", type="build", when="+fortran")
    depends_on("cmake@3.22:", type=("build", "test"))
    depends_on("binutils +ld", type="build", when="target=x86_64:")
    depends_on("random123", type="build")
    depends_on("blas")
    depends_on("lapack")
    for blas in [
        "amdblis",
        "amdlibflame",
        "armpl-gcc",
        "blis",
        "intel-oneapi-mkl",
        "nvpl-blas",
        "nvpl-lapack",
        "openblas",
    ]:
        conflicts(f"^{blas} +ilp64", msg="pintuck passes 32-bit integers to BLAS and LAPACK")
    depends_on("zlib-api")
    depends_on("kokkos +serial +pic")
    depends_on("kokkos-kernels +blas")

    depends_on("kokkos +openmp", when="+openmp")
    depends_on("kokkos ~openmp", when="~openmp")
    requires(
        "^openblas threads=openmp",
        when="+openmp ^[virtuals=blas] openblas",
        msg="pintuck calls BLAS from several threads, and shares its thread pool",
    )

    depends_on("kokkos ~cuda", when="~cuda")
    depends_on("kokkos +cuda +wrapper", when="+cuda")
    # Kokkos 5 always has lambdas, and no variant for them.
    depends_on("kokkos +cuda_lambda", when="+cuda ^kokkos@:4")
    depends_on("kokkos-kernels +cuda +cublas", when="+cuda")
    conflicts("cuda_arch=none", when="+cuda", msg="Kokkos needs a cuda_arch")
    for arch in CudaPackage.cuda_arch_values:
        depends_on(f"kokkos cuda_arch={arch}", when=f"+cuda cuda_arch={arch}")
        depends_on(f"kokkos-kernels cuda_arch={arch}", when=f"+cuda cuda_arch={arch}")

    depends_on("mpi", when="+mpi")
    depends_on("hdf5@1.10.5:", when="+io")
    depends_on("hdf5@1.10.5:", when="+filter")
    depends_on("netcdf-c@4.8:", when="+io")
    depends_on("cli11@2:", type="build", when="+io")
    depends_on("nlohmann-json@3.9:", type="build", when="+io")
    depends_on("adios2@2.12:", when="+adios2")
    depends_on("benchmark", when="+perf")
    depends_on("python@3.10:", type="run", when="+perf")
    depends_on("py-numpy", type="run", when="+perf")
    depends_on("py-matplotlib", type="run", when="+perf")
    depends_on("simgrid +smpi", when="+simgrid")
    # Each simulated rank needs a copy of Kokkos of its own.
    depends_on("kokkos ~shared", when="+simgrid")
    depends_on("kokkos-kernels ~shared", when="+simgrid")
    requires("+perf ~cuda", when="+simgrid")

    extends("python@3.10:", when="+python")
    depends_on("py-nanobind@2.5:", type="build", when="+python")
    depends_on("py-numpy", type="run", when="+python")
    depends_on("py-numcodecs", type="run", when="+python")
    requires("+io +filter", when="+python")

    def setup_run_environment(self, env: EnvironmentModifications) -> None:
        for name in ["hdf5", "adios2"]:
            for folder in [self.prefix.lib, self.prefix.lib64]:
                if os.path.isdir(join_path(folder, name)):
                    env.append_path(f"{name.upper()}_PLUGIN_PATH", join_path(folder, name))

    def cmake_args(self) -> list:
        return [
            self.define("CMAKE_CXX_COMPILER", self["kokkos"].kokkos_cxx),
            self.define_from_variant("PINTUCK_ENABLE_MPI", "mpi"),
            self.define_from_variant("PINTUCK_ENABLE_IO", "io"),
            self.define_from_variant("PINTUCK_ENABLE_PERF", "perf"),
            self.define_from_variant("PINTUCK_ENABLE_FILTER", "filter"),
            self.define_from_variant("PINTUCK_ENABLE_ADIOS2", "adios2"),
            self.define_from_variant("PINTUCK_ENABLE_FORTRAN", "fortran"),
            self.define_from_variant("PINTUCK_ENABLE_PYTHON", "python"),
            self.define("PINTUCK_ENABLE_TESTS", False),
            # The kernels choose their vector instructions at run time.
            self.define("PINTUCK_NATIVE", False),
        ]

    @run_after("install")
    def cache_examples(self) -> None:
        cache_extra_test_sources(self, ["examples"])

    def test_example(self) -> None:
        """Build the heat example against the install, and run it"""
        cmake = self.spec["cmake"].command
        # Without its wrapper, Kokkos names a compiler only while a package is being built.
        wrapped = self.spec.satisfies("^kokkos +wrapper")
        compiler = self["kokkos"].kokkos_cxx if wrapped else self.compiler.cxx
        source = join_path(self.test_suite.current_test_cache_dir, "examples")
        cmake(
            "-S",
            source,
            "-B",
            "build",
            self.define("CMAKE_PREFIX_PATH", [dep.prefix for dep in self.spec.traverse()]),
            self.define("CMAKE_CXX_COMPILER", compiler),
        )
        cmake("--build", "build", "--target", "heat")
        Executable(join_path("build", "heat"))()
