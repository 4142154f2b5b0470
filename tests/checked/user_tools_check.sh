#!/bin/bash
# A user's program, linked with the ordinary build of the library, under each memory tool; and the
# two build switches.
set -euo pipefail
# shellcheck source=tools/common.sh
source "$(dirname "$0")/../../tools/common.sh"
need_packages "${BUILD_PACKAGES[@]}"
cd "$TIERALLOC_ROOT"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
ulimit -c 0

# library NAME BAZEL_FLAG...
library() {
  local name=$1
  shift
  run_bazel build --noshow_progress "$@" //:libtieralloc.so 2>"$scratch/log" ||
    { cat "$scratch/log" >&2 && exit 1; }
  mkdir "$scratch/$name"
  cp "$(run_bazel info bazel-bin 2>/dev/null)/libtieralloc.so" "$scratch/$name/libtieralloc.so.1"
}

# program NAME SOURCE COMPILER_FLAG...
program() {
  gcc -O1 -g -I. -Iinclude "${@:3}" "tests/checked/$2" "$scratch/plain/libtieralloc.so.1" \
    -pthread -o "$scratch/$1"
}

# expect PATTERN COMMAND...: it fails and prints PATTERN; or, for "", it passes and prints nothing.
expect() {
  local pattern=$1 status=0
  shift
  ("$@" >/dev/null 2>"$scratch/err" && true) 2>/dev/null || status=$?
  if [[ -z $pattern ]]; then
    ((status == 0)) && [[ ! -s $scratch/err ]] && return
  else
    ((status != 0)) && grep -Eq "$pattern" "$scratch/err" && return
  fi
  echo "expected \"$pattern\" from: $* (status $status)" >&2
  cat "$scratch/err" >&2
  exit 1
}

library checked --define tieralloc=checked
library passthrough --define tieralloc=passthrough
library plain
program misuse misuse.c
program misuse_asan misuse.c -fsanitize=address
program handover_tsan handover.c -fsanitize=thread
export LD_LIBRARY_PATH=$scratch/plain

for heap in d s cs p; do
  for size in 32 21 100000; do
    expect '' "$scratch/misuse_asan" none $heap $size
    expect 'AddressSanitizer.*(poison|overflow)' "$scratch/misuse_asan" overflow $heap $size
    expect 'AddressSanitizer.*use-after' "$scratch/misuse_asan" read_freed $heap $size
  done
done

expect '' "$scratch/handover_tsan"
expect 'ThreadSanitizer: data race' "$scratch/handover_tsan" race

memcheck=(valgrind -q --error-exitcode=9 --leak-check=full "$scratch/misuse")
expect '0 bytes after a block of size 32' "${memcheck[@]}" overflow d 32
expect 'inside a block of size 32 free' "${memcheck[@]}" read_freed d 32
# Where the source is malloc, memcheck describes an address by the chunk that it lies in.
expect 'Invalid read of size 1' "${memcheck[@]}" read_freed cs 32
for heap in d cs; do
  expect '' "${memcheck[@]}" none $heap 21
  expect '77 bytes in 1 blocks are definitely lost' "${memcheck[@]}" leak $heap 77
done

expect '' "$scratch/misuse" wrong_size d 21
LD_LIBRARY_PATH=$scratch/checked expect 'tieralloc: .*wrong size' "$scratch/misuse" wrong_size d 21
export LD_LIBRARY_PATH=$scratch/passthrough
expect '' "$scratch/misuse" none d 21
expect 'heap-buffer-overflow' "$scratch/misuse_asan" overflow d 32 # so the block came from malloc
