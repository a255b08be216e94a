# shellcheck shell=bash
# The Debian 12 packages behind each script, and their installation.
# shellcheck disable=SC2034  # The scripts that source this use the lists.

build_packages=(
  bazel-bootstrap clang-19 lld-19 libclang-rt-19-dev g++ python3
  libabsl-dev libblkid-dev libfuse3-dev libgflags-dev libgnutls28-dev
  libgoogle-glog-dev libisal-dev libnbd-dev libnl-genl-3-dev libsystemd-dev
  liburing-dev nlohmann-json3-dev prometheus-cpp-dev uuid-dev zlib1g-dev
  libcereal-dev fuse3
)
client_packages=(libnbd-bin nbd-client)
lint_packages=(
  clang-format-19 clang-tidy-19 libclang-19-dev llvm-19-dev mypy shellcheck
  libbenchmark-dev libgmock-dev libgtest-dev python3-libnbd
)
packaging_packages=(bash-completion build-essential debhelper python3)
bench_packages=(fio nbdkit python3-libnbd qemu-utils)
test_packages=(
  llvm-19 python3-prometheus-client
  python3-pytest python3-pytest-xdist
  e2fsprogs fdisk git gnutls-bin groff-base lintian man-db mdadm
  procps systemd tmux udev util-linux xfsprogs xz-utils
)

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    echo "${0##*/}: sudo is missing; run this as root: $*" >&2
    return 1
  fi
}

# Installs those of the named packages that are missing.
install_missing() {
  local package missing=()
  local -A installed=()
  while read -r package; do
    installed[$package]=1
  done < <(dpkg-query -W -f '${db:Status-Status} ${Package}\n' |
    sed -n 's/^installed //p')
  for package; do
    [[ -v installed[$package] ]] || missing+=("$package")
  done
  ((${#missing[@]} > 0)) || return 0

  echo "Installing ${missing[*]}" >&2
  as_root apt-get -qq -o Acquire::Retries=3 update >&2
  as_root env DEBIAN_FRONTEND=noninteractive apt-get -qq -y \
    -o Acquire::Retries=3 -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 \
    --no-install-recommends install "${missing[@]}" >&2 </dev/null
}
