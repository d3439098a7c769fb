# shellcheck shell=bash disable=SC2154 # build.sh sets root and deps
# A wheel that brings its own libraries.

make_wheel() {
  local plain=$root/build/wheel/plain
  need_packages "${build_packages[@]}" python3-dev patchelf
  use_host_kokkos
  use_python
  rm -rf "$root/build/wheel"/{plain,*.whl}
  say "building the wheel in $root/build/wheel"
  logged "$plain.log" pip wheel --no-deps --wheel-dir "$plain" "$root"
  logged "$plain.log" auditwheel repair --wheel-dir "$root/build/wheel" "$plain"/*.whl
  rm -r "$plain"
  ls "$root/build/wheel"/*.whl
}
