# shellcheck shell=bash disable=SC2154 # build.sh sets root, deps and jobs
# The CUDA build: its toolkit, its architecture and its Kokkos.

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

use_toolkit() {
  export CUDA_ROOT=$1 CUDAToolkit_ROOT=$1 CUDA_HOME=$1 PATH=$1/bin:$PATH
  cuda_release=$(nvcc --version | sed -n 's/.*release \([0-9.]*\),.*/\1/p')
}

# The emulator reads the PTX of CUDA 11 only.
use_debian_cuda() {
  need_packages g++-11
  unpack_cuda
  use_toolkit "$deps/cuda-toolkit"
  export NVCC_WRAPPER_DEFAULT_COMPILER=g++-11
}

use_installed_cuda() {
  local nvcc
  for nvcc in "${CUDA_ROOT:-}/bin/nvcc" "${CUDA_HOME:-}/bin/nvcc" "$(command -v nvcc || true)" \
    /usr/local/cuda/bin/nvcc; do
    [[ -x $nvcc && ! $nvcc -ef $deps/cuda-toolkit/bin/nvcc ]] || continue
    use_toolkit "$(dirname "$(dirname "$(readlink -f "$nvcc")")")"
    return
  done
  say "no CUDA toolkit is installed, or named in CUDA_ROOT, so Debian's is taken"
  use_debian_cuda
}

has_gpu() { nvidia-smi --list-gpus 2>/dev/null | grep -q '^GPU '; }

# Prints Kokkos' name for an architecture such as sm_90, 90, 9.0 or HOPPER90. Without one, it is
# that of the first GPU, or else AMPERE80.
cuda_architecture() {
  local -A names=([60]=PASCAL [61]=PASCAL [70]=VOLTA [72]=VOLTA [75]=TURING [80]=AMPERE [86]=AMPERE
    [89]=ADA [90]=HOPPER)
  local asked=${1:-${PINTUCK_CUDA_ARCH:-}} number
  if [[ -z $asked ]] && has_gpu; then
    asked=$(nvidia-smi --query-gpu=compute_cap --format=csv,noheader | sed -n 1p)
  fi
  number=$(tr -cd 0-9 <<<"${asked:-80}")
  [[ -n $number && -v names[$number] ]] ||
    die "the Kokkos that ./run builds knows sm_60 to sm_90, not '$asked'; name your own in CMAKE_PREFIX_PATH"
  printf '%s\n' "${names[$number]}$number"
}

# use_cuda_kokkos [ARCHITECTURE]: builds Debian's Kokkos with the toolkit that is in use.
use_cuda_kokkos() {
  local architecture
  architecture=$(cuda_architecture "${1:-}")
  local name=kokkos-cuda-$cuda_release-$architecture
  nvcc --list-gpu-code | grep -x "sm_${architecture//[A-Z]/}" >/dev/null ||
    die "CUDA $cuda_release cannot build for $architecture; name another toolkit in CUDA_ROOT"
  update_kokkos_for_cuda
  export CXX=$deps/source/kokkos/bin/nvcc_wrapper
  build_kokkos "$name" -DKokkos_ENABLE_CUDA=ON -DKokkos_ENABLE_CUDA_LAMBDA=ON -DKokkos_ENABLE_OPENMP=ON \
    "-DKokkos_ARCH_$architecture=ON" -DKokkosKernels_ENABLE_TPL_CUSPARSE=OFF \
    -DKokkosKernels_ENABLE_TPL_CUSOLVER=OFF
  export CMAKE_PREFIX_PATH=$deps/$name
}

use_own_cuda_kokkos() {
  local wrapper
  wrapper=$(find_prefix Kokkos)/bin/nvcc_wrapper
  [[ ! -x $wrapper ]] || export CXX=${CXX:-$wrapper}
  [[ -z ${1:-} ]] || die "the Kokkos in $(find_prefix Kokkos) fixes the architecture, so leave --arch out"
  say "using the Kokkos in $(find_prefix Kokkos), and installing nothing"
  install_nothing
}

# prepare_cuda [ARCHITECTURE]: for a GPU if there is one or one is named, and else for the emulator.
# shellcheck disable=SC2120
prepare_cuda() {
  if user_has_cuda_kokkos; then
    use_own_cuda_kokkos "${1:-}"
    return
  fi
  need_packages "${build_packages[@]}"
  if [[ -n ${1:-} ]] || has_gpu; then use_installed_cuda; else use_debian_cuda; fi
  use_cuda_kokkos "${1:-}"
}

can_emulate() { nvcc --version 2>/dev/null | grep 'release 11\.' >/dev/null; }

# run_emulated_tests [PYTEST ARGUMENT...]
run_emulated_tests() {
  say "no GPU is present, so the tests run on an emulator"
  need_packages "${test_packages[@]}"
  use_python
  CUDA_ROOT=${CUDA_ROOT:-$(dirname "$(dirname "$(command -v nvcc)")")} \
    PINTUCK_BIN=$root/build/cuda/bin pytest -q "$root/tests/emulator" "$@"
}

# build_and_test_cuda [--arch ARCHITECTURE] [PYTEST ARGUMENT...]
build_and_test_cuda() {
  local architecture=
  if [[ ${1:-} == --arch ]]; then
    architecture=${2:?--arch needs an architecture, such as sm_90}
    shift 2
  fi
  prepare_cuda "$architecture"
  build cuda "$root/build/cuda" all
  if has_gpu; then
    run_tests "$root/build/cuda" "$@"
  elif can_emulate && has_test_tools; then
    run_emulated_tests "$@"
  else
    say "built in $root/build/cuda, but NOT tested: there is no GPU, and the emulator needs CUDA 11 and pytest"
  fi
}
