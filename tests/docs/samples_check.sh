#!/bin/bash
# Usage: tests/docs/samples_check.sh [PAGE]...
# Compiles each block fenced as c, cpp or c++ in the pages, by default README.md and docs/*.md.
#
# A sample declares every name that it uses. One with a main() is a whole program. Any other gets
# our headers and the usual standard ones, and is declarations, statements, or declarations and then
# a blank line and statements. Its statements may `return;`, but with no value.
set -euo pipefail
pages=()
for page in "$@"; do pages+=("$(realpath -e "$page")"); done
# shellcheck source=tests/packaging/scratch.sh
source "$(dirname "$0")/../packaging/scratch.sh"
need_packages build-essential
((${#pages[@]})) || pages=("$TIERALLOC_ROOT"/README.md "$TIERALLOC_ROOT"/docs/*.md)

printf '#include <%s.h>\n' errno fcntl malloc stdio stdlib string unistd tieralloc/tieralloc >usual.c
printf '#include <%s>\n' list map memory memory_resource string unordered_map vector \
  tieralloc/allocator.hpp | cat usual.c - >usual.cc

# extract PAGE: writes each sample to LINE.c or LINE.cc, and prints that name.
extract() {
  awk '/^ *```/ && inside { inside = 0; file = ""; next }
       /^ *```/ { inside = 1
                  if ($1 ~ /^```(c|cpp|c\+\+)$/) print file = (NR + 1) ($1 == "```c" ? ".c" : ".cc")
                  next }
       file { print > file }' "$1"
}

# compile SAMPLE < CODE. -Wpedantic refuses a function inside a function.
compile() {
  local compiler=(gcc -x c -std=c11 -D_GNU_SOURCE)
  [[ $1 == *.c ]] || compiler=(g++ -x c++ -std=c++17)
  "${compiler[@]}" -fsyntax-only -Wall -Wextra -Wpedantic -Werror -Wno-unused -Wno-unused-parameter \
    -I"$TIERALLOC_ROOT/include" -
}

# with_statements_after LINES SAMPLE PAGE: the sample's first LINES stay at file scope.
with_statements_after() {
  cat "usual.${2#*.}"
  echo "#line ${2%.*} \"$3\""
  head -n "$1" "$2"
  printf 'void sample(void) { '
  tail -n "+$(($1 + 1))" "$2"
  echo '}'
}

# compiles PAGE SAMPLE
compiles() {
  local lines
  if grep -q '\bmain(' "$2"; then
    { echo "#line ${2%.*} \"$1\"" && cat "$2"; } | compile "$2"
    return
  fi
  for lines in 0 $(grep -n '^ *$' "$2" | cut -d: -f1) "$(wc -l <"$2")"; do
    with_statements_after "$lines" "$2" "$1" | compile "$2" 2>"errors.$lines" && return
  done
  # The reading with the fewest errors is probably the one that was meant.
  cat "$(grep -cH error errors.* | sort -t: -k2n | sed -n '1s/:.*//p')" >&2
  return 1
}

for page in "${pages[@]}"; do
  page_name=${page#"$TIERALLOC_ROOT"/}
  mapfile -t samples < <(extract "$page")
  for sample in "${samples[@]}"; do
    rm -f errors.*
    check "$page_name:${sample%.*}" compiles "$page_name" "$sample"
  done
done
report_tally
