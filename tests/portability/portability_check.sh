#!/bin/bash
# Usage: tests/portability/portability_check.sh [--full]
# Builds the library with clang, and with gcc for aarch64, and runs the core tests on each: the
# second under qemu-user, with 4 KiB and 64 KiB pages. --full adds 16 KiB pages, clang for aarch64,
# and twenty times the rounds.
set -euo pipefail
# shellcheck source=tools/common.sh
source "$(dirname "$0")/../../tools/common.sh"
cd "$TIERALLOC_ROOT"
# shellcheck source=tests/portability/compile.sh
source tests/portability/compile.sh

case "$*" in
  '') full=false rounds=1 page_sizes=(4096 65536) ;;
  --full) full=true rounds=20 page_sizes=(4096 16384 65536) ;;
  *) echo "Usage: $0 [--full]" >&2 && exit 2 ;;
esac

need_packages build-essential clang g++-aarch64-linux-gnu libck-dev qemu-user
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# build NAME COMPILER...
build() {
  local objects=$scratch/$1.objects program=$scratch/$1
  shift
  compile "$objects" "$@" -O2 -fPIC -fvisibility=hidden -fno-builtin-{malloc,calloc,realloc,free} \
    -- "${LIBRARY_SOURCES[@]}" lib/malloc/{*.c,new.cc,new_failure_static.cc}
  compile "$objects" "$@" -O1 -- "$(support_unit "$scratch" tests/portability/core.cc)"
  "$@" "$objects"/*.o -pthread -lstdc++ -lm -o "$program"
}

emulate() {
  local page_size
  for page_size in "${page_sizes[@]}"; do
    qemu-aarch64 -L /usr/aarch64-linux-gnu -p "$page_size" "$scratch/$1" "$page_size" "$rounds"
    echo "$1, pages of $page_size bytes: passed"
  done
}

build clang clang
"$scratch/clang" "$(getconf PAGESIZE)" "$rounds"
echo "clang: passed"

build gcc-aarch64 aarch64-linux-gnu-gcc
emulate gcc-aarch64

if $full; then
  build clang-aarch64 clang --target=aarch64-linux-gnu
  emulate clang-aarch64
fi
