#!/bin/bash
# operator new beside other allocators, and with each way that a process can have a C++ runtime.
set -euo pipefail
# shellcheck source=tests/packaging/installed.sh
source "$(dirname "$0")/../packaging/installed.sh"
need_packages libjemalloc2 libmimalloc2.0 libtcmalloc-minimal4 valgrind

sources=$TIERALLOC_ROOT/tests/malloc
archive=$prefix/lib/libtieralloc_malloc.a
compile+=(-D_GNU_SOURCE -fno-builtin -fPIC)
programs=(operators operator_edges own_operators own_array_operators)
for name in "${programs[@]}" nothrow_loop; do
  g++ -std=c++17 "${compile[@]}" -Wno-sized-deallocation -c "$sources/$name.cc"
done
gcc "${compile[@]}" "$sources/c_host.c" -o c_host

# A block of the other allocator is a foreign pointer to ours, which aborts.
beside() {
  local name
  for name in "${programs[@]}"; do
    g++ "$name.o" -Wl,--no-as-needed "-l:$1" -o linked
    LD_PRELOAD=$preload ./linked
    g++ "$name.o" -o plain
    LD_PRELOAD="$preload $1" ./plain
    g++ "$name.o" -pthread "$archive" -Wl,--no-as-needed "-l:$1" -o with_archive
    ./with_archive
  done
}

strdup_goes_with_the_malloc_in_use() {
  gcc "${compile[@]}" -shared "$TIERALLOC_ROOT/tests/cxx/own_strdup.c" -o other.so
  gcc "${compile[@]}" -DPROGRAM "$TIERALLOC_ROOT/tests/cxx/own_strdup.c" -o copies
  LD_PRELOAD="$preload ./other.so" ./copies
  LD_PRELOAD="libjemalloc.so.2 $preload" ./copies
}

# runtime_in_the_program LINK_FLAG...
runtime_in_the_program() {
  local name
  for name in "${programs[@]}"; do
    gcc "$name.o" "${shared[@]}" -ltieralloc_malloc "$@" -o program
    ./program
  done
}

# runtime_in_a_plugin LINK_FLAG...
runtime_in_a_plugin() {
  local name
  for name in operators operator_edges; do
    gcc -shared "$name.o" "$@" -o plugin.so
    LD_PRELOAD=$preload ./c_host ./plugin.so
  done
}

# The second plugin's handler is not in the first runtime that is found.
two_plugins_with_a_runtime_each() {
  gcc "${compile[@]}" -DSCOPE=RTLD_LOCAL "$TIERALLOC_ROOT/tests/packaging/plugin_host.c" -o host
  g++ -shared -static-libstdc++ operators.o -o first.so
  g++ -shared operators.o -o second.so
  LD_PRELOAD=$preload ./host ./first.so ./second.so
}

nothrow_is_cheap_beside_a_static_runtime() {
  g++ -static-libstdc++ nothrow_loop.o "${shared[@]}" -ltieralloc_malloc -Wl,-z,now -o loop
  quietly valgrind --tool=callgrind --toggle-collect=counted --callgrind-out-file=counts ./loop
  local each
  each=$(awk '$1 == "totals:" { print int($2 / 1000) }' counts)
  echo "$each instructions for each new and delete, with the loop"
  ((each > 10 && each <= 70))
}

for other in libjemalloc.so.2 libmimalloc.so.2 libtcmalloc_minimal.so.4; do
  verify beside $other
done
verify strdup_goes_with_the_malloc_in_use
verify runtime_in_the_program -lstdc++
verify runtime_in_the_program -l:libstdc++.a
verify runtime_in_a_plugin -lstdc++
verify runtime_in_a_plugin -l:libstdc++.a
verify runtime_in_a_plugin -l:libstdc++.a -Wl,--hash-style=sysv
verify two_plugins_with_a_runtime_each
verify nothrow_is_cheap_beside_a_static_runtime
report_tally
