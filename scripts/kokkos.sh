# shellcheck shell=bash disable=SC2154 # build.sh sets root, deps and jobs
# Kokkos and Kokkos Kernels: the user's own, or a build of Debian's source package.

# Prints the entry of CMAKE_PREFIX_PATH that holds the CMake package $1, if any.
find_prefix() {
  local prefix prefixes
  IFS=':;' read -ra prefixes <<<"${CMAKE_PREFIX_PATH:-}"
  for prefix in "${prefixes[@]}"; do
    if compgen -G "$prefix/lib*/cmake/$1/$1Config.cmake" >/dev/null ||
      compgen -G "$prefix/lib/*/cmake/$1/$1Config.cmake" >/dev/null; then
      printf '%s\n' "$prefix"
      return
    fi
  done
}

user_has_kokkos() {
  [[ -n $(find_prefix Kokkos) ]] || return 1
  [[ -n $(find_prefix KokkosKernels) ]] ||
    die "CMAKE_PREFIX_PATH names a Kokkos but no Kokkos Kernels; add the matching one"
}

user_has_cuda_kokkos() {
  user_has_kokkos &&
    grep -q '^#define KOKKOS_ENABLE_CUDA$' "$(find_prefix Kokkos)/include/KokkosCore_config.h"
}

unpack_kokkos() {
  local tarball=trilinos_13.2.0.orig.tar.gz
  local sha256=0ddb47784ba7b8a6b9a07a4822b33be508feb4ccd54301b2a5d10c9e54524b90
  [[ ! -f $deps/source/ready ]] || return 0
  on_debian || die "name Kokkos and Kokkos Kernels in CMAKE_PREFIX_PATH. The shortest way to them is
    spack install kokkos-kernels +blas ^kokkos +openmp +serial +pic && spack load kokkos-kernels"
  say "downloading Kokkos and Kokkos Kernels (Debian's trilinos source package, 166 MB)"
  mkdir -p "$deps/source"
  (cd "$deps/source" && private_apt source --download-only --tar-only trilinos)
  [[ -f $deps/source/$tarball ]] ||
    die "this Debian release has no $tarball; name your own Kokkos and Kokkos Kernels in CMAKE_PREFIX_PATH"
  sha256sum --check --status <<<"$sha256  $deps/source/$tarball" ||
    die "$deps/source/$tarball has the wrong checksum; delete it and try again"
  tar -xzf "$deps/source/$tarball" -C "$deps/source" --strip-components=2 --wildcards \
    --no-wildcards-match-slash '*/packages/kokkos' '*/packages/kokkos-kernels'
  rm "$deps/source"/trilinos_*
  touch "$deps/source/ready"
}

# Kokkos 3.4 is older than CUDA 12 and than every GPU after Ampere. CUDA 11 still builds the result.
update_kokkos_for_cuda() (
  unpack_kokkos
  [[ ! -f $deps/source/updated ]] || return 0
  cd "$deps/source/kokkos" || return
  sed -i 's/^default_arch="sm_35"/default_arch="sm_75"/' bin/nvcc_wrapper
  sed -i -E -e '/^(KOKKOS_ARCH_OPTION|CHECK_CUDA_ARCH)\(AMPERE86/{p;s/AMPERE/ADA/;s/8(\.?)6/8\19/g;p' \
    -e 's/ADA/HOPPER/;s/8(\.?)9/9\10/g}' \
    -e 's/OR KOKKOS_ARCH_AMPERE86/& OR KOKKOS_ARCH_ADA89 OR KOKKOS_ARCH_HOPPER90/' cmake/kokkos_arch.cmake
  cd core/src/Cuda || return
  sed -i 's/^#if (CUDA_VERSION < 11100)/#if 1/' Kokkos_Cuda_Half.hpp
  # Two calls have more arguments in CUDA 13.
  sed -i -E 's/(cudaGraphAddDependencies\(m_graph.*) 1\)/\1 KOKKOS_NO_EDGE_DATA 1)/' Kokkos_Cuda_Graph_Impl.hpp
  sed -i -E 's/(cudaMemPrefetchAsync\(ptr, bytes,) (.*),$/\1 KOKKOS_PREFETCH_TO(\2),/' Kokkos_CudaSpace.cpp
  cat >>../setup/Kokkos_Setup_Cuda.hpp <<'MACROS'
#if CUDA_VERSION >= 13000
#define KOKKOS_NO_EDGE_DATA nullptr,
#define KOKKOS_PREFETCH_TO(device) (cudaMemLocation{cudaMemLocationTypeDevice, device}), 0
#else
#define KOKKOS_NO_EDGE_DATA
#define KOKKOS_PREFETCH_TO(device) device
#endif
MACROS
  touch "$deps/source/updated"
)

# build_kokkos NAME OPTION...: installs both libraries under $deps/NAME.
build_kokkos() {
  local name=$1 prefix=$deps/$1 project
  shift
  [[ ! -f $prefix/ready ]] || return 0
  unpack_kokkos
  say "building Kokkos and Kokkos Kernels ($name)"
  for project in kokkos kokkos-kernels; do
    logged "$prefix.log" cmake -S "$deps/source/$project" -B "$prefix.build/$project" -G Ninja \
      -DCMAKE_BUILD_TYPE=Release -DCMAKE_CXX_STANDARD=17 -DCMAKE_POSITION_INDEPENDENT_CODE=ON \
      -DCMAKE_INSTALL_PREFIX="$prefix" -DCMAKE_PREFIX_PATH="$prefix" -DKokkos_ENABLE_SERIAL=ON \
      -DKokkosKernels_ADD_DEFAULT_ETI=OFF -DKokkosKernels_ENABLE_TPL_BLAS=ON \
      -DCMAKE_PROJECT_Kokkos_INCLUDE="$root/scripts/kokkos_unity.cmake" "$@"
    logged "$prefix.log" cmake --build "$prefix.build/$project" --target install --parallel "$jobs"
  done
  rm -r "$prefix.build"
  touch "$prefix/ready"
}
