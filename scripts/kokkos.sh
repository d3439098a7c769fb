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
