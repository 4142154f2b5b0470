#!/bin/bash
# The C library and the malloc replacement on musl: static, linked and preloaded.
set -euo pipefail
# shellcheck source=tests/packaging/scratch.sh
source "$(dirname "$0")/scratch.sh"
need_packages build-essential cmake libck-dev musl-tools ninja-build

here=$TIERALLOC_ROOT/tests/packaging
preload=$scratch/built/libtieralloc_malloc.so
cc=(musl-gcc -Wall -Wextra -Werror -D_GNU_SOURCE -fno-builtin -pthread
  -I"$TIERALLOC_ROOT/include" -iquote "$TIERALLOC_ROOT")

# musl-gcc must not see glibc's headers, which share a directory with ConcurrencyKit's.
mkdir ck
ln -s /usr/include/{ck_*.h,gcc} ck
CC=musl-gcc CFLAGS='-Wall -Wextra -Werror' quietly cmake -G Ninja -S "$TIERALLOC_ROOT/tools/cmake" \
  -B built -DTIERALLOC_OPERATOR_NEW=OFF -DTIERALLOC_CK_INCLUDE_DIR="$scratch/ck"
quietly ninja -C built

run() { quietly timeout 60 "$@"; }

# build NAME SOURCE FLAG...: makes NAME, which has musl's malloc, and NAME_static, which has ours.
build() {
  "${cc[@]}" -c "${@:2}" -o "$1.o"
  "${cc[@]}" "$1.o" -o "$1"
  "${cc[@]}" -static "$1.o" built/libtieralloc_malloc.a -o "$1_static"
}

# on_tieralloc NAME [ARGUMENT]
on_tieralloc() {
  run env LD_PRELOAD="$preload" "./$1" "${@:2}"
  run "./$1_static" "${@:2}"
}

sized_api() {
  "${cc[@]}" -c "$here/old_program.c"
  "${cc[@]}" -static old_program.o built/libtieralloc.a -o sized
  run ./sized
  run env TIERALLOC_CHECKED=on ./sized
  "${cc[@]}" old_program.o -Lbuilt -Wl,-rpath,"$scratch/built" -ltieralloc -o sized
  run ./sized
}

archive_goes_into_a_plugin() {
  "${cc[@]}" "$here/plugin_host.c" -o host
  "${cc[@]}" -shared -fPIC "$here/big_tls_plugin.c" built/libtieralloc.a -o plugin.so
  run ./host ./plugin.so
  run env LD_PRELOAD="$preload" ./host ./plugin.so
}

malloc_contract() {
  build contract "$TIERALLOC_ROOT/tests/malloc/contract.c" -include "$here/musl_extras.h"
  on_tieralloc contract
}

libc_allocates_from_us_across_threads_and_forks() {
  build busy_libc "$here/busy_libc.c"
  run ./busy_libc
  on_tieralloc busy_libc
  TIERALLOC_BACKGROUND_THREAD=on TIERALLOC_DECAY=1ms on_tieralloc busy_libc
  allocates_from_tieralloc env LD_PRELOAD="$preload" ./busy_libc
  allocates_from_tieralloc ./busy_libc_static
}

verify sized_api
verify archive_goes_into_a_plugin
verify malloc_contract
verify libc_allocates_from_us_across_threads_and_forks
report_tally
