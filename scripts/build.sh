# shellcheck shell=bash
# The steps that ./run and .ci/run share. The caller sets $root to the checkout.

: "${root:?}"
deps=${PINTUCK_DEPS_DIR:-$root/build/deps}
jobs=${CMAKE_BUILD_PARALLEL_LEVEL:-$(getconf _NPROCESSORS_ONLN)}
# shellcheck source=scripts/debian.sh
source "$root/scripts/debian.sh"
# shellcheck source=scripts/kokkos.sh
source "$root/scripts/kokkos.sh"
# shellcheck source=scripts/cuda.sh
source "$root/scripts/cuda.sh"

# shellcheck disable=SC2034 # for the callers
build_packages=(g++ gfortran cmake ninja-build libopenblas-openmp-dev librandom123-dev libhdf5-dev libnetcdf-dev
  libcli11-dev nlohmann-json3-dev libgtest-dev libbenchmark-dev libopenmpi-dev openmpi-bin zlib1g-dev)
test_packages=(git ferret-datasets libncarg-data netcdf-bin hdf5-tools python3-dev nco cdo
  libhdf5-openmpi-dev qemu-user libsimgrid-dev)

use_host_kokkos() {
  if user_has_kokkos; then
    say "using the Kokkos in $(find_prefix Kokkos)"
    return
  fi
  build_kokkos kokkos-openmp -DKokkos_ENABLE_OPENMP=ON
  export CMAKE_PREFIX_PATH=$deps/kokkos-openmp${CMAKE_PREFIX_PATH:+:$CMAKE_PREFIX_PATH}
}

system_python() { if on_debian; then echo /usr/bin/python3; else echo python3; fi; }

# From here on no package manager is called, and a part whose libraries are missing is left out.
install_nothing() {
  installs=no
  local part needs left_out=()
  for part in "MPI libopenmpi-dev" "FILTER libhdf5-dev" "PERF libbenchmark-dev" "TESTS libgtest-dev" \
    "IO libhdf5-dev libnetcdf-dev libcli11-dev nlohmann-json3-dev"; do
    read -ra needs <<<"$part"
    [[ -z $(missing_ones "${needs[@]:1}") ]] || left_out+=("-DPINTUCK_ENABLE_${needs[0]}=OFF")
  done
  [[ -n $(find_prefix adios2) ]] || left_out+=(-DPINTUCK_ENABLE_ADIOS2=OFF)
  ((${#left_out[@]} == 0)) || say "leaving out the parts whose libraries are not found: ${left_out[*]}"
  PINTUCK_CMAKE_ARGS="${left_out[*]} ${PINTUCK_CMAKE_ARGS:-}"
}

has_test_tools() { [[ $installs == yes ]] || python3 -c 'import h5py, netCDF4, pytest' 2>/dev/null; }

use_python() {
  local venv=$deps/python
  [[ $installs == yes ]] || return 0
  if ! cmp -s "$root/requirements.txt" "$venv/requirements.txt"; then
    need_packages python3-venv
    say "installing the Python packages of requirements.txt into $venv"
    logged "$deps/python.log" "$(system_python)" -m venv "$venv"
    logged "$deps/python.log" "$venv/bin/pip" install -r "$root/requirements.txt"
    cp "$root/requirements.txt" "$venv"
  fi
  export PATH=$venv/bin:$PATH PYTHONDONTWRITEBYTECODE=1
}

# Debian's ADIOS2 is older than the operator's interface, so the headers come from PyPI's wheel.
use_adios2_headers() {
  local folder=$deps/adios2
  if [[ -n $(find_prefix adios2) || ${PINTUCK_CMAKE_ARGS:-} == *PINTUCK_ENABLE_ADIOS2* ]]; then return; fi
  if [[ ! -f $folder/ready ]]; then
    need_packages python3-venv
    say "downloading ADIOS2's headers into $folder"
    logged "$folder.log" "$(system_python)" -m venv "$folder/pip"
    logged "$folder.log" "$folder/pip/bin/pip" install --no-deps --upgrade --target "$folder" \
      "$(grep '^adios2' "$root/requirements.txt")"
    rm -r "$folder/pip"
    touch "$folder/ready"
  fi
  export CMAKE_INCLUDE_PATH=$folder/adios2/include${CMAKE_INCLUDE_PATH:+:$CMAKE_INCLUDE_PATH}
}

# configure PRESET FOLDER: starts afresh when Kokkos, the compiler or the arguments have changed.
configure() {
  local extra settings generator=()
  if command -v ninja >/dev/null; then generator=(-G Ninja); fi
  read -ra extra <<<"${PINTUCK_CMAKE_ARGS:-}"
  settings="${CMAKE_PREFIX_PATH:-} ${CXX:-} ${extra[*]} $(cksum <"$root/CMakePresets.json")"
  settings+=" $(command -v smpirun || true)"
  [[ ! -f $2/CMakeCache.txt || $(cat "$2/settings" 2>/dev/null) != "$settings" ]] || return 0
  use_adios2_headers
  rm -rf "$2/CMakeCache.txt" "$2/CMakeFiles" "$2/settings"
  logged "$2/configure.log" cmake -S "$root" -B "$2" --preset "$1" "${generator[@]}" "${extra[@]}"
  printf '%s\n' "$settings" >"$2/settings"
}

# build PRESET FOLDER TARGET...
build() {
  configure "$1" "$2"
  if [[ -t 1 ]]; then
    cmake --build "$2" --parallel "$jobs" --target "${@:3}"
  else
    say "building in $2"
    logged "$2/build.log" cmake --build "$2" --parallel "$jobs" --target "${@:3}"
  fi
}

# run_matching_tests FOLDER PATTERN: the test files whose path under tests/ matches.
run_matching_tests() {
  local file suites='' scripts=() of_the_package='' status=0
  while read -r file; do
    case $file in
      emulator/* | mpi/*.cpp) ;;
      *.cpp) suites+=$(sed -nE 's/^(TYPED_)?TEST(_F)?\((\w+), (\w+).*/:\3*.\4/p' "$root/tests/$file" | tr -d '\n') ;;
      python/*) of_the_package+=" $root/tests/$file" ;;
      *) scripts+=("$root/tests/$file") ;;
    esac
  done < <(cd "$root/tests" && printf '%s\n' */*_test.cpp */test_*.py | grep -E -- "$2")
  [[ -z $of_the_package ]] || scripts+=("$root/tests/package/test_pip.py")
  if [[ mpi/mpi_test.cpp =~ $2 ]]; then
    ctest --test-dir "$1" --output-on-failure --tests-regex '^mpi' || status=1
  elif [[ -z $suites${scripts[*]} ]]; then
    die "no test file under tests/ matches '$2'; those of the emulator are run by ./run cuda"
  fi
  [[ -z $suites ]] || "$1/bin/pintuck-tests" --gtest_brief=1 "--gtest_filter=$suites" || status=1
  use_python
  ((${#scripts[@]} == 0)) ||
    PINTUCK_BIN=$1/bin PINTUCK_PACKAGE_TESTS=$of_the_package pytest -q "${scripts[@]}" || status=1
  return "$status"
}

# run_tests FOLDER [MORE PYTEST ARGUMENTS...]
run_tests() {
  need_packages "${test_packages[@]}"
  use_python
  local status=0
  ctest --test-dir "$1" --output-on-failure --no-tests=error || status=1
  if [[ -x $1/bin/pintuck ]] && has_test_tools; then
    PINTUCK_BIN=$1/bin pytest -q "$root"/tests/{cli,codec,formats,mpi} "${@:2}" || status=1
  else
    say "the tool's tests were NOT run: they need the tool, and the packages of requirements.txt"
  fi
  return "$status"
}
