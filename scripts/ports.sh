# shellcheck shell=bash disable=SC2154 # build.sh sets root, deps and jobs
# Platforms that CI leaves out. Each builds in build/ports/NAME.

# build_port NAME KOKKOS TARGETS [CMAKE ARGUMENT...]
build_port() {
  local targets
  read -ra targets <<<"$3"
  folder=$root/build/ports/$1
  say "building in $folder"
  logged "$folder.log" cmake -S "$root" -B "$folder" -G Ninja -DCMAKE_PREFIX_PATH="$deps/$2" \
    -DCMAKE_CXX_FLAGS_RELEASE=-O0 -DPINTUCK_KERNEL_OPTIMIZATION=-O1 -DPINTUCK_ENABLE_TESTS=ON "${@:4}"
  logged "$folder.log" cmake --build "$folder" --parallel "$jobs" --target "${targets[@]}"
}

# unpack_packages FOLDER PACKAGE...: for those that would replace what is installed.
unpack_packages() {
  local into=$1 deb
  [[ ! -f $into/ready ]] || return 0
  mkdir -p "$into"
  (cd "$into" && private_apt download "${@:2}")
  for deb in "$into"/*.deb; do dpkg -x "$deb" "$into"; done
  touch "$into/ready"
}

port_threads() {
  build_kokkos kokkos-threads -DKokkos_ENABLE_PTHREAD=ON
  build_port threads kokkos-threads pintuck-tests
  OMP_NUM_THREADS=1 "$folder/bin/pintuck-tests" --gtest_brief=1 --kokkos-threads=2
}

port_mpich() {
  need_packages mpich libmpich-dev
  build_kokkos kokkos-openmp -DKokkos_ENABLE_OPENMP=ON
  build_port mpich kokkos-openmp "pintuck-mpi-tests pintuck_cli" -DPINTUCK_ENABLE_MPI=ON \
    -DPINTUCK_ENABLE_IO=ON -DMPI_EXECUTABLE_SUFFIX=.mpich
  OMP_NUM_THREADS=1 mpiexec.mpich -n 2 "$folder/bin/pintuck-mpi-tests" --gtest_brief=1
  cd "$folder" || return
  bin/pintuck generate paper-tucker --shape 20,20,20 -o x.npy --force
  mpiexec.mpich -n 2 sh -c 'bin/pintuck compress x.npy --ranks 5 -o x.h5 --force &&
    bin/pintuck verify x.h5 x.npy'
}

port_aarch64() {
  local target=$deps/aarch64 package=lib/aarch64-linux-gnu
  need_packages g++-aarch64-linux-gnu qemu-user googletest
  architecture=arm64 unpack_packages "$target" libopenblas0-openmp:arm64 libgfortran5:arm64 \
    zlib1g:arm64 libgtest-dev:arm64 libgmock-dev:arm64
  local blas=$target/usr/$package/openblas-openmp/libopenblas.so.0
  local libraries=$target/usr/$package:$target/$package:${blas%/*}
  local cross=(-DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64
    -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++ "-DCMAKE_EXE_LINKER_FLAGS=-Wl,-rpath-link,$libraries")
  build_kokkos kokkos-aarch64 -DKokkos_ENABLE_OPENMP=ON -DKokkos_ENABLE_LIBDL=OFF \
    -DKokkosKernels_ENABLE_TPL_BLAS=OFF "${cross[@]}"
  build_port aarch64 kokkos-aarch64 pintuck-tests "${cross[@]}" -DCMAKE_CXX_FLAGS_RELEASE=-O1 \
    -DBLAS_LIBRARIES="$blas" -DLAPACK_LIBRARIES="$blas" -DZLIB_LIBRARY="$target/$package/libz.so.1" \
    -DGTest_DIR="$target/usr/$package/cmake/GTest"
  OPENBLAS_CORETYPE=ARMV8 qemu-aarch64 -cpu cortex-a72 -L /usr/aarch64-linux-gnu -E LD_LIBRARY_PATH="$libraries" \
    "$folder/bin/pintuck-tests" --gtest_brief=1
}

port_hip() {
  need_packages hipcc libamdhip64-dev rocm-device-libs
  export CXX=hipcc
  build_kokkos kokkos-hip -DKokkos_ENABLE_HIP=ON -DKokkos_ARCH_VEGA908=ON
  build_port hip kokkos-hip first
  say "compiled and linked for HIP; nothing was run"
}

# With conda-forge's ADIOS2 and its MPICH. ADIOS2_ROOT names another such folder.
port_adios2() {
  local conda=${ADIOS2_ROOT:-$deps/adios2-mpi}
  if [[ ! -d $conda ]]; then
    command -v micromamba >/dev/null || die "install micromamba, or name an ADIOS2 with MPI in ADIOS2_ROOT"
    logged "$conda.log" micromamba create -y -p "$conda" -c conda-forge 'libadios2>=2.12=mpi_mpich*'
  fi
  build_kokkos kokkos-openmp -DKokkos_ENABLE_OPENMP=ON
  # Its libraries need their own, newer libstdc++.
  build_port adios2 kokkos-openmp "heat_adios2 pintuck_plugins" -DPINTUCK_ENABLE_MPI=ON \
    -DPINTUCK_ENABLE_ADIOS2=ON -DADIOS2_DIR="$conda/lib/cmake/adios2" -DADIOS2_INCLUDE_DIR="$conda/include" \
    -DMPI_HOME="$conda" -DMPI_SKIP_COMPILER_WRAPPER=ON -DMPI_{C,CXX}_LIB_NAMES=mpi \
    -DMPI_mpi_LIBRARY="$conda/lib/libmpi.so" -DMPI_{C,CXX}_HEADER_DIR="$conda/include" \
    -DCMAKE_EXE_LINKER_FLAGS="-L$conda/lib -Wl,-rpath,$conda/lib"
  use_python
  cd "$folder" || return
  rm -rf heat.bp
  export ADIOS2_PLUGIN_PATH=$folder/lib/adios2 OMP_NUM_THREADS=1
  "$conda/bin/mpiexec" -n 2 bin/heat_adios2
  "$conda/bin/mpiexec" -n 3 bin/heat_adios2
  python "$root/tests/plugins/check_heat_bp.py"
}

# As Spack builds it: a shared Kokkos, and parallel HDF5 and NetCDF.
port_shared() {
  need_packages "${test_packages[@]}" libnetcdf-mpi-dev
  use_python
  build_kokkos kokkos-shared -DKokkos_ENABLE_OPENMP=ON -DBUILD_SHARED_LIBS=ON
  local netcdf
  netcdf=/usr/lib/$(gcc -print-multiarch)/netcdf/mpi
  # CMake finds the run path by itself only for libraries outside the checkout.
  build_port shared kokkos-shared "pintuck_cli pintuck_python pintuck_plugins" -DPINTUCK_ENABLE_MPI=ON \
    -DPINTUCK_ENABLE_PYTHON=ON -DPython_EXECUTABLE="$(command -v python)" -DHDF5_PREFER_PARALLEL=ON \
    -DCMAKE_INSTALL_RPATH="$deps/kokkos-shared/lib" \
    -DNETCDF_INCLUDE_DIR="$netcdf/include" -DNETCDF_LIBRARY="$netcdf/libnetcdf.so"
  logged "$folder.log" cmake --install "$folder" --component python --prefix "$folder/installed"
  ldd "$folder/bin/pintuck" | grep -E 'hdf5_openmpi|netcdf_mpi|kokkoscore'
  PYTHONPATH=$(echo "$folder"/installed/lib/python*/site-packages) PINTUCK_BIN=$folder/bin pytest -q \
    "$root"/tests/{cli/test_commands,formats/test_inputs,mpi/test_mpi,repack/test_repack,python/test_python}.py
}

port_wheel() {
  # shellcheck source=scripts/wheel.sh
  source "$root/scripts/wheel.sh"
  make_wheel
  make_chroot bare "$(debian_suite)" python3-venv
  rm -rf "$system/trial"
  mkdir "$system/trial"
  cp "$root"/build/wheel/*.whl "$root/tests/package/check_wheel.py" "$system/trial"
  in_chroot 'cd /trial; python3 -m venv venv; . venv/bin/activate
    pip install -q ./*.whl h5py netCDF4; python check_wheel.py'
}

port_debian13() {
  make_chroot debian13 trixie
  copy_checkout
  in_chroot 'cd /pintuck; ./run demo; ./run test'
}

# Debian unstable, with its Kokkos. It has no Kokkos Kernels, so PINTUCK_KERNELS names an install.
port_newest() {
  make_chroot newest forky
  printf 'deb %s sid main\n' "$(debian_mirror)" >"$system/etc/apt/sources.list"
  # Debian's KokkosTargets.cmake names two empty libraries that the package lacks.
  in_chroot "apt-get update -qq
    apt-get install -qqy --no-install-recommends libkokkos-dev ${build_packages[*]} >/dev/null
    cd /usr/lib/\$(gcc -print-multiarch); for name in algorithms simd; do ar rc libkokkos\$name.a; done"
  [[ -d ${PINTUCK_KERNELS:-} ]] ||
    die "build Kokkos Kernels inside 'chroot $system', and name its install in PINTUCK_KERNELS"
  mkdir -p "$system/opt/kernels"
  cp -au "$PINTUCK_KERNELS/." "$system/opt/kernels"
  copy_checkout
  # shellcheck disable=SC2016 # for the inner shell
  in_chroot 'cd /pintuck
    cmake --preset default -G Ninja -DCMAKE_PREFIX_PATH=/opt/kernels -DCMAKE_CXX_FLAGS_RELEASE=-O0 \
      -DPINTUCK_KERNEL_OPTIMIZATION=-O1 -DPINTUCK_ENABLE_{ADIOS2,PERF}=OFF -DPINTUCK_WARNINGS_AS_ERRORS=ON \
      -DHDF5_C_LIBRARY="/usr/lib/$(gcc -print-multiarch)/libhdf5_serial.so" >/dev/null
    cmake --build build
    export PINTUCK_SMALL_TESTS=1
    ctest --test-dir build --output-on-failure
    cd build
    bin/pintuck generate paper-tucker --shape 40,30,20 -o x.npy --force
    mpirun -n 2 bin/pintuck compress x.npy --max-error 1e-4 -o x.ptk --force
    bin/pintuck decompress x.ptk -o x.nc --force
    bin/pintuck repack x.nc -o small.nc --max-error 1e-3 --force
    bin/pintuck verify x.ptk x.npy
    bin/pintuck verify small.nc x.nc'
}

try_port() {
  declare -F "port_$1" >/dev/null ||
    die "the ports are: $(compgen -A function port_ | sed 's/port_//' | xargs)"
  need_packages "${build_packages[@]}"
  # shellcheck source=scripts/chroots.sh
  source "$root/scripts/chroots.sh"
  export PINTUCK_SMALL_TESTS=1
  "port_$1"
}
