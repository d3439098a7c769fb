# shellcheck shell=bash disable=SC2154 # build.sh sets deps and jobs
# Debian packages: installing missing ones, and downloading others without root.

installs=yes

say() { printf 'pintuck: %s\n' "$*" >&2; }

die() {
  say "$@"
  exit 1
}

on_debian() { [[ -f /etc/debian_version ]] && command -v apt-get >/dev/null; }

# Runs a command quietly and shows the end of its log only when it fails.
logged() {
  local log=$1
  shift
  mkdir -p "$(dirname "$log")"
  "$@" >>"$log" 2>&1 || {
    tail -n 40 "$log" >&2
    die "$1 failed; the whole log is $log"
  }
}

# Prints those Debian packages whose program or header is not found, on any system.
missing_ones() {
  local -A programs=([g++]=${CXX:-c++} [gfortran]=${FC:-gfortran} [cmake]=cmake [ninja-build]=ninja
    [libopenmpi-dev]=mpicxx [openmpi-bin]=mpiexec [git]=git [netcdf-bin]=nccopy [hdf5-tools]=h5repack
    [nco]=ncks [cdo]=cdo [python3-venv]=python3 [patchelf]=patchelf)
  local -A headers=([libopenblas-openmp-dev]=cblas.h [librandom123-dev]=philox.h [libhdf5-dev]=hdf5.h
    [libnetcdf-dev]=netcdf.h [libcli11-dev]=CLI.hpp [nlohmann-json3-dev]=json.hpp [libgtest-dev]=gtest.h
    [libbenchmark-dev]=benchmark.h [zlib1g-dev]=zlib.h)
  local package prefixes
  IFS=':;' read -ra prefixes <<<"/usr:/usr/local:${CONDA_PREFIX:-}:${CMAKE_PREFIX_PATH:-}"
  for package; do
    if [[ -v programs[$package] ]]; then
      command -v "${programs[$package]}" >/dev/null || printf ' %s' "$package (${programs[$package]})"
    elif [[ -v headers[$package] ]]; then
      [[ -n $(find "${prefixes[@]/%//include}" -name "${headers[$package]}" -print -quit 2>/dev/null) ]] ||
        printf ' %s' "$package (${headers[$package]})"
    else
      printf ' %s' "$package (not looked for)"
    fi
  done
}

need_packages() {
  if ! on_debian || [[ $installs == no ]]; then
    [[ -z $(missing_ones "$@") ]] ||
      say "nothing is installed here. What may be missing, by its Debian name:$(missing_ones "$@")"
    return
  fi
  local package missing=() as_root=()
  for package; do
    [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
      missing+=("$package")
  done
  ((${#missing[@]})) || return 0
  if ((EUID != 0)); then
    if ! command -v sudo >/dev/null || ! sudo -v; then
      die "ask an administrator to run: apt-get install ${missing[*]}"
    fi
    as_root=(sudo)
  fi
  say "installing Debian packages: ${missing[*]}"
  logged "$deps/apt.log" "${as_root[@]}" apt-get update
  logged "$deps/apt.log" "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y --no-install-recommends "${missing[@]}"
}

debian_suite() { sed -n 's/^VERSION_CODENAME=//p' /etc/os-release; }

debian_mirror() {
  # shellcheck disable=SC2016 # apt expands these fields, not the shell
  apt-get indextargets --no-release-info --format '$(RELEASE) $(COMPONENT) $(REPO_URI)' |
    awk -v suite="$(debian_suite)" '$1 == suite && $2 == "main" && !found { print $3; found = 1 } END { exit !found }' ||
    die "apt has no mirror set up for the suite '$(debian_suite)'"
}

# apt-get on a private index of the machine's own mirror, with sources and non-free added,
# and the packages of $architecture if that is set.
private_apt() {
  local state=$deps/apt${architecture:+-$architecture}
  local options=(-o "Dir::Etc::sourcelist=$state/sources.list" -o "Dir::Etc::sourceparts=$state/none"
    -o "Dir::State::lists=$state/lists" -o "Dir::Cache=$state/cache" -o Debug::NoLocking=1
    -o "APT::Sandbox::User=$(id -un)" ${architecture:+-o "APT::Architectures::=$architecture"})
  if [[ ! -f $state/ready ]]; then
    local suite mirror trust=
    local keyring=/usr/share/keyrings/debian-archive-keyring.gpg
    suite=$(debian_suite)
    mirror=$(debian_mirror)
    [[ ! -f $keyring ]] || trust="[signed-by=$keyring]"
    mkdir -p "$state/none" "$state/lists/partial" "$state/cache/archives/partial"
    printf '%s\n' "deb $trust $mirror $suite main contrib non-free" \
      "deb-src $trust $mirror $suite main" >"$state/sources.list"
    logged "$deps/apt.log" apt-get "${options[@]}" update --error-on=any
    touch "$state/ready"
  fi
  logged "$deps/apt.log" apt-get "${options[@]}" "$@"
}
