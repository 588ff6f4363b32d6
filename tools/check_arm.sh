#!/usr/bin/env bash
# Check the promised errors on emulated 64-bit ARM: tools/check_arm.sh [SCRIPT [ARGUMENT...]]
#
# Needs Debian 12 with the package qemu-user-static, and takes from 3 to 15 minutes.
# It installs nothing: ARM's Python and wheels are unpacked into a scratch folder.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
command -v qemu-aarch64-static >/dev/null || { echo "Install qemu-user-static first." >&2; exit 1; }

mkdir -p "$scratch"/{lists/partial,cache/archives/partial,root}
touch "$scratch/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
     -o Dir::State::Lists="$scratch/lists" -o Dir::State::status="$scratch/status"
     -o Dir::Cache="$scratch/cache" -o APT::Sandbox::User="$(id -un)")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends --yes python3.11 libstdc++6 libgomp1
for package in "$scratch"/cache/archives/*.deb; do dpkg-deb --extract "$package" "$scratch/root"; done
python3 -m pip install --quiet --target "$scratch/site" --only-binary=:all: --python-version 3.11 \
    --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 numpy scipy numba

[ $# -gt 0 ] || set -- -m tools.check_errors
PYTHONPATH="$project:$scratch/site" NUMBA_CACHE_DIR="$scratch/numba" \
    qemu-aarch64-static -cpu neoverse-n1 -L "$scratch/root" "$scratch/root/usr/bin/python3.11" "$@"
