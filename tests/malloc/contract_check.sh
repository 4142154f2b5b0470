#!/bin/bash
# The malloc contract: on glibc, preloaded, and linked in every way.
set -euo pipefail
# shellcheck source=tests/packaging/installed.sh
source "$(dirname "$0")/../packaging/installed.sh"
need_packages clang

here=$TIERALLOC_ROOT/tests/malloc
archive=$prefix/lib/libtieralloc_malloc.a
compile+=(-D_GNU_SOURCE -fno-builtin -fPIC)

run() { quietly timeout 60 "$@"; }

# link DRIVER NAME: makes NAME, NAME_archive and NAME_static from NAME.o.
link() {
  "$1" -pthread "$2.o" -o "$2"
  "$1" -pthread "$2.o" "$archive" -o "$2_archive"
  "$1" -pthread -static "$2.o" "$archive" -o "$2_static"
}

# on_tieralloc NAME [ARGUMENT]
on_tieralloc() {
  run env LD_PRELOAD="$preload" "./$1" "${@:2}"
  run "./$1_archive" "${@:2}"
  run "./$1_static" "${@:2}"
}

c_functions() {
  gcc "${compile[@]}" -c "$here/contract.c"
  link gcc contract
  run ./contract glibc
  on_tieralloc contract
}

any_call_can_be_the_first() {
  local call
  gcc "${compile[@]}" -c "$here/first_call.c"
  link gcc first_call
  sed -n 's/^ *WHEN("\([a-z_0-9]*\)").*/\1/p' "$here/first_call.c" >calls
  [[ -s calls ]]
  while read -r call; do
    run ./first_call "$call"
    on_tieralloc first_call "$call"
  done <calls
}

another_preload_allocates_in_system_calls() {
  local order
  gcc "${compile[@]}" -shared "$here/allocating_wrappers.c" -o wrappers.so
  for order in "$preload ./wrappers.so" "./wrappers.so $preload"; do
    run env LD_PRELOAD="$order" ./first_call malloc
    run env LD_PRELOAD="$order" ./first_call large
  done
  run env LD_PRELOAD="./wrappers.so $preload" ./contract
}

# Without the build's -fno-builtin flags too, which link-time optimisation can lose.
calloc_survives_optimisation() {
  "$@" -flto -std=gnu11 -D_GNU_SOURCE -pthread -I"$prefix/include" -iquote "$TIERALLOC_ROOT" \
    "$TIERALLOC_ROOT"/lib/malloc/*.c first_call.o "$prefix/lib/libtieralloc.a" -o optimised
  allocates_from_tieralloc timeout 10 ./optimised calloc
}

# cxx_program NAME [FLAG]...
cxx_program() {
  g++ -std=c++17 "${compile[@]}" "${@:2}" -c "$here/$1.cc"
  link g++ "$1"
  run "./$1"
  on_tieralloc "$1"
}

archive_supplies_the_operators() {
  nm -C operators_archive >symbols
  grep -q ' W operator new(unsigned long)$' symbols
}

cxx_plugin_of_a_c_program() {
  gcc "${compile[@]}" "$here/c_host.c" -o c_host
  g++ -shared operators.o -o operators.so
  run env LD_PRELOAD="$preload" ./c_host ./operators.so
}

# both WHO_SERVES_MALLOC LINK_FLAG...
both() {
  gcc -pthread both_apis.o "${shared[@]}" "${@:2}" -o both_apis
  run ./both_apis "$1"
}

both_libraries_at_once() {
  local position
  for position in -fPIC -fPIE; do # the second makes the program hold copies of library data
    gcc "${compile[@]}" -O1 $position -c "$here/both_apis.c"
    both glibc -ltieralloc
    run env LD_PRELOAD="$preload" ./both_apis shared
    run env LD_PRELOAD="$prefix/lib/libtieralloc.so $preload" ./both_apis separate
    both glibc -l:libtieralloc.a
    run env LD_PRELOAD="$preload" ./both_apis separate
    both shared -ltieralloc_malloc -ltieralloc
    both separate -ltieralloc -ltieralloc_malloc
    both shared -l:libtieralloc_malloc.a -l:libtieralloc.a
    both shared -l:libtieralloc.a -l:libtieralloc_malloc.a
    both separate -l:libtieralloc.a -ltieralloc_malloc
    both shared -ltieralloc -l:libtieralloc_malloc.a
  done
}

verify c_functions
verify any_call_can_be_the_first
verify another_preload_allocates_in_system_calls
for level in -O0 -O2 -O3; do verify calloc_survives_optimisation gcc $level; done
verify calloc_survives_optimisation clang -O2
verify cxx_program operators
verify archive_supplies_the_operators
verify cxx_program handler_frees
verify cxx_program own_operators -Wno-sized-deallocation
verify cxx_plugin_of_a_c_program
verify both_libraries_at_once
report_tally
