#!/bin/bash
# The C++ header with each compiler and standard. Bazel runs the test with g++ and C++17.
set -euo pipefail
# shellcheck source=tests/packaging/installed.sh
source "$(dirname "$0")/../packaging/installed.sh"
need_packages clang

here=$TIERALLOC_ROOT/tests/cxx
compile+=(-Wpedantic)

passes_the_test() {
  "$@" "${compile[@]}" "$here/allocator_test.cc" "${shared[@]}" -ltieralloc -o allocator_test
  ./allocator_test
}

# The fast path is inline if the code reads the bins, and folded if it needs no table of classes.
one_element_folds() {
  "$@" "${compile[@]}" -std=c++17 -O2 -c "$here/one_node.cc"
  nm -C one_node.o >symbols
  grep -q tier_thread_bins symbols
  grep -q tier_single_static_bins symbols
  fails_with '^$' grep -E 'tier_key_table|_instance|bad_array_new_length' symbols
}

old_standard_gives_one_error() {
  local header
  for header in tieralloc.h allocator.hpp; do
    "$@" "${compile[@]}" -fsyntax-only -xc++ - <<<"#include <tieralloc/$header>" 2>errors || true
    [[ $(grep -c 'error:' errors) == 1 ]]
    grep -q 'error:.*needs C++17' errors
  done
}

verify old_standard_gives_one_error g++ -std=c++14
verify old_standard_gives_one_error clang++ -std=c++11
verify passes_the_test g++ -std=c++20
verify passes_the_test clang++ -std=c++17
verify passes_the_test clang++ -std=c++20
verify one_element_folds g++
verify one_element_folds clang++
verify one_element_folds g++ -fno-exceptions -fno-rtti
report_tally
