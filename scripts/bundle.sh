# shellcheck shell=bash disable=SC2154 # build.sh sets root, deps and jobs
# One archive with the tests, the perf program and fields, to carry to a compute node.

# copy_programs BUILD_FOLDER INTO: with the libraries that a node may lack.
copy_programs() {
  local program name path
  mkdir -p "$2" "$2/../lib"
  for program in pintuck-tests pintuck-perf; do
    strip -o "$2/$program" "$1/bin/$program"
    while read -r name _ path _; do
      [[ -f $path && $name != @(lib@(c|m|dl|rt|pthread|mvec).so*|libcu*|libnv*) ]] || continue
      cp -L "$path" "$2/../lib/$name"
    done < <(ldd "$1/bin/$program")
  done
}

newest_glibc_in() {
  objdump -T "$@" | sed -n 's/.*GLIBC_\(2\.[0-9]*\).*/\1/p' | sort -t. -k2 -n | tail -n 1
}

# make_bundle [--fields FOLDER] [--arch ARCHITECTURE] [--emulator]
make_bundle() {
  local fields='' architecture='' emulator='' folder=$root/build/gpu-bundle
  local archive=$root/build/gpu-bundle.tar.xz most_bytes=$((48 << 20))
  while (($#)); do
    case $1 in
      --fields) fields=${2:?--fields needs a folder} && shift ;;
      --arch) architecture=${2:?--arch needs an architecture, such as sm_80} && shift ;;
      --emulator) emulator=yes ;;
      *) die "gpu-bundle takes --fields FOLDER, --arch sm_80 and --emulator, not '$1'" ;;
    esac
    shift
  done
  [[ -z $fields ]] || compgen -G "$fields/*.npy" >/dev/null || die "there is no .npy file in $fields"
  if [[ -z $architecture${PINTUCK_CUDA_ARCH:-} ]] && ! has_gpu; then architecture=sm_90; fi
  architecture=$(cuda_architecture "$architecture")
  need_packages "${build_packages[@]}" ferret-datasets libncarg-data xz-utils
  rm -rf "$folder" "$archive"

  # A Kokkos of the user's may be tuned for this processor, and the bundle is for any.
  unset CMAKE_PREFIX_PATH
  export PINTUCK_CMAKE_ARGS="-DPINTUCK_ENABLE_ADIOS2=OFF ${PINTUCK_CMAKE_ARGS:-} -DPINTUCK_NATIVE=OFF"
  (
    if [[ -n $emulator ]]; then use_debian_cuda; else use_installed_cuda; fi
    use_cuda_kokkos "$architecture"
    build bundle "$root/build/bundle-$cuda_release" pintuck-tests pintuck_perf
    copy_programs "$root/build/bundle-$cuda_release" "$folder/gpu"
    printf 'architecture=%s\ncuda=%s\n' "${architecture//[A-Z]/}" "$cuda_release" >"$folder/built"
  )
  # A program that holds CUDA does not start without a driver, so the host has its own.
  use_host_kokkos
  build bundle "$root/build/bundle" pintuck-tests pintuck_perf
  copy_programs "$root/build/bundle" "$folder/host"
  printf 'glibc=%s\n' "$(newest_glibc_in "$folder"/{gpu,host,lib}/*)" >>"$folder/built"
  cp "$root"/scripts/bundle/{check,report.awk,st_hosvd.py} "$root/LICENSE" "$folder"

  say "packing the programs and the fields"
  # xz reads streams that follow each other as one, and tar's end comes with the last.
  tar -C "$folder/.." -b 1 -c gpu-bundle | head -c -1024 | xz --lzma2=preset=6,dict=32MiB >"$archive.part"
  use_python
  local for_headers=$((1 << 18))
  python "$root/perf/field_list.py" "$folder/fields" \
    $((most_bytes - for_headers - $(stat -c %s "$archive.part"))) ${fields:+"$fields"}
  tar -C "$folder/.." -c gpu-bundle/fields | xz -1 >>"$archive.part"
  (($(stat -c %s "$archive.part") < most_bytes)) || die "$archive.part is not under 48 MiB"
  mv "$archive.part" "$archive"
  say "wrote $archive; on the node, run: tar -xf gpu-bundle.tar.xz && gpu-bundle/check RESULTS"
}
