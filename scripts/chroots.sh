# shellcheck shell=bash disable=SC2154 # build.sh sets root and deps
# Other Debian releases, each in a folder under $deps that is entered with chroot. They need root.

# make_chroot NAME SUITE [PACKAGES,WITH,COMMAS]: sets $system to its folder.
make_chroot() {
  system=$deps/chroots/$1
  ((EUID == 0)) || die "this needs root, for chroot"
  [[ ! -f $system/ready ]] || return 0
  need_packages debootstrap
  say "installing a bare Debian $2 into $system"
  rm -rf "$system"
  logged "$system.log" debootstrap --variant=minbase "--include=ca-certificates${3:+,$3}" "$2" \
    "$system" "$(debian_mirror)" sid
  # It reaches the package servers as this machine does.
  local file
  for file in /etc/hosts /etc/pip.conf /etc/ssl/certs/ca-certificates.crt; do
    [[ ! -f $file ]] || cp "$file" "$system$file"
  done
  apt-config dump Acquire::{http,https,Check-Valid-Until,Check-Date} >"$system/etc/apt/apt.conf.d/90host"
  [[ ! -d /usr/local/share/ca-certificates ]] || cp -r /usr/local/share/ca-certificates "$system/usr/local/share"
  touch "$system/ready"
}

# Gives $system the checkout's files, in /pintuck. Unchanged ones keep their times.
copy_checkout() {
  mkdir -p "$system/pintuck"
  git -C "$root" ls-files -z | tar -C "$root" --null -T - -c | tar -C "$system/pintuck" -x
}

# in_chroot SCRIPT: the mounts are private, and end with it.
in_chroot() {
  # shellcheck disable=SC2016 # for the inner shell
  unshare --mount sh -ec 'for d in dev proc sys; do mount --rbind "/$d" "$1/$d"; done
    exec chroot "$1" env -i HOME=/root PATH=/usr/sbin:/usr/bin:/sbin:/bin OMP_WAIT_POLICY=passive \
      DEBIAN_FRONTEND=noninteractive OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 \
      bash -ec "$2"' - "$system" "$1"
}
