#!/bin/bash
# TIER_DECLARE compiles every valid policy and refuses the others, in each language and compiler.
set -euo pipefail
# shellcheck source=tools/common.sh
source "$(dirname "$0")/../../tools/common.sh"
need_packages build-essential clang

# compile COMPILER_AND_FLAGS POLICY...: declares and defines a heap for each policy.
compile() {
  local command policy count=0
  read -ra command <<<"$1"
  shift
  {
    echo '#include <tieralloc/tieralloc.h>'
    for policy in "$@"; do
      echo "TIER_DECLARE(heap$((++count)), $policy) TIER_DEFINE(heap$count)"
    done
  } | "${command[@]}" -I"$TIERALLOC_ROOT/include" -fsyntax-only - 2>&1
}

# expect_error COMPILER_AND_FLAGS POLICY PATTERN
expect_error() {
  local errors
  if errors=$(compile "$1" "$2") || ! grep -Eq "$3" <<<"$errors"; then
    printf '%s did not refuse "%s" for the right reason:\n%s\n' "$1" "$2" "$errors" >&2
    exit 1
  fi
}

valid=()
for geometry in '' '.classic = true,' '.passthrough = true,'; do
  for client in '' '.single_client = true,'; do
    for rest in '.limit = 0' '.name = "a", .checked = true, .abort_on_oom = true, .limit = 4096'; do
      valid+=("$geometry $client $rest")
    done
  done
done

both='classic.and.passthrough|classic &&' # GCC's message for C quotes the condition
for compiler in {gcc,clang}' -xc -std=c11' {g++,clang++}' -xc++ -std=c++'{17,20}; do
  compile "$compiler -Wall -Wextra -Werror" "${valid[@]}"
  expect_error "$compiler" '.classic = true, .passthrough = true' "$both"
  expect_error "$compiler" '.passthrough = 1, .checked = 1, .classic = 1' "$both"
  expect_error "$compiler" '.no_such_flag = true' 'no_such_flag'
done
