# shellcheck shell=bash disable=SC2154 # build.sh sets root, deps and jobs
# Debian's non-free CUDA 11.8, unpacked without root and laid out as a normal toolkit.

unpack_cuda() {
  local root=$deps/cuda-toolkit unpacked=$deps/cuda-toolkit/debian deb tool
  [[ ! -f $root/ready ]] || return 0
  on_debian || die "name a CUDA-enabled Kokkos and Kokkos Kernels in CMAKE_PREFIX_PATH"
  say "downloading Debian's CUDA toolkit (non-free, 1.3 GB) into $root"
  rm -rf "$root"
  mkdir -p "$root/bin" "$root/nvvm" "$unpacked"
  (cd "$root" && private_apt download nvidia-cuda-toolkit nvidia-cuda-dev libcudart11.0 libcublas11 \
    libcublaslt11 libnvvm4 libcu++-dev libcub-dev libthrust-dev libcusolver11 libcusparse11)
  for deb in "$root"/*.deb; do
    dpkg -x "$deb" "$unpacked"
    rm "$deb"
  done
  cp -a "$unpacked"/usr/lib/nvidia-cuda-toolkit/bin/{nvcc,cicc,crt} "$root/bin"
  for tool in cudafe++ ptxas fatbinary nvlink cuobjdump; do
    ln -s "../debian/usr/bin/$tool" "$root/bin/$tool"
  done
  ln -s debian/usr/include "$root/include"
  ln -s "debian/usr/lib/$(gcc -print-multiarch)" "$root/lib64"
  ln -s ../debian/usr/lib/nvidia-cuda-toolkit/libdevice "$root/nvvm/libdevice"
  cat >"$root/bin/nvcc.profile" <<'PROFILE'
TOP = $(_HERE_)/..
NVVMIR_LIBRARY_DIR = $(TOP)/nvvm/libdevice
LD_LIBRARY_PATH += $(TOP)/lib64:
PATH += $(_HERE_):
INCLUDES += "-I$(TOP)/include" $(_SPACE_)
LIBRARIES =+ $(_SPACE_) "-L$(TOP)/lib64/stubs" "-L$(TOP)/lib64"
PROFILE
  touch "$root/ready"
}

use_debian_cuda() {
  need_packages g++-11
  unpack_cuda
  export CUDA_ROOT=$deps/cuda-toolkit CUDAToolkit_ROOT=$deps/cuda-toolkit CUDA_HOME=$deps/cuda-toolkit
  export PATH=$CUDA_ROOT/bin:$PATH NVCC_WRAPPER_DEFAULT_COMPILER=g++-11
  unpack_kokkos
  export CXX=$deps/source/kokkos/bin/nvcc_wrapper
  build_kokkos kokkos-cuda -DKokkos_ENABLE_CUDA=ON -DKokkos_ENABLE_CUDA_LAMBDA=ON \
    "-DKokkos_ARCH_${PINTUCK_CUDA_ARCH:-AMPERE80}=ON" -DKokkosKernels_ENABLE_TPL_CUSPARSE=OFF \
    -DKokkosKernels_ENABLE_TPL_CUSOLVER=OFF
  export CMAKE_PREFIX_PATH=$deps/kokkos-cuda
}

has_gpu() { nvidia-smi --list-gpus 2>/dev/null | grep -q '^GPU '; }

# build_for_cuda [TARGET...]
# shellcheck disable=SC2120
build_for_cuda() {
  need_packages "${build_packages[@]}"
  if user_has_cuda_kokkos; then
    local wrapper
    wrapper=$(find_prefix Kokkos)/bin/nvcc_wrapper
    [[ ! -x $wrapper ]] || export CXX=${CXX:-$wrapper}
  else
    use_debian_cuda
  fi
  build cuda "$root/build/cuda" "${@:-all}"
}

# run_emulated_tests [PYTEST ARGUMENT...]
run_emulated_tests() {
  say "no GPU is present, so the tests run on an emulator"
  need_packages "${test_packages[@]}"
  use_python
  CUDA_ROOT=${CUDA_ROOT:-$(dirname "$(dirname "$(command -v nvcc)")")} \
    PINTUCK_BIN=$root/build/cuda/bin pytest -q "$root/tests/emulator" "$@"
}
