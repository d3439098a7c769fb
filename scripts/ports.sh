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

try_port() {
  declare -F "port_$1" >/dev/null || die "the ports are threads, mpich, aarch64 and hip"
  need_packages "${build_packages[@]}"
  export PINTUCK_SMALL_TESTS=1
  "port_$1"
}
