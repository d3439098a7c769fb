# shellcheck shell=bash disable=SC2154 # build.sh sets deps and jobs
# Debian packages: installing missing ones, and downloading others without root.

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

need_packages() {
  if ! on_debian; then
    say "this is not Debian, so nothing is installed; you need the equivalents of: $*"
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
    suite=$(sed -n 's/^VERSION_CODENAME=//p' /etc/os-release)
    # shellcheck disable=SC2016 # apt expands these fields, not the shell
    mirror=$(apt-get indextargets --no-release-info --format '$(RELEASE) $(COMPONENT) $(REPO_URI)' |
      awk -v suite="$suite" '$1 == suite && $2 == "main" && !found { print $3; found = 1 }')
    [[ -n $mirror ]] || die "apt has no mirror set up for the suite '$suite'"
    [[ ! -f $keyring ]] || trust="[signed-by=$keyring]"
    mkdir -p "$state/none" "$state/lists/partial" "$state/cache/archives/partial"
    printf '%s\n' "deb $trust $mirror $suite main contrib non-free" \
      "deb-src $trust $mirror $suite main" >"$state/sources.list"
    logged "$deps/apt.log" apt-get "${options[@]}" update --error-on=any
    touch "$state/ready"
  fi
  logged "$deps/apt.log" apt-get "${options[@]}" "$@"
}
