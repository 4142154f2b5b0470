# shellcheck shell=bash
# Sourced by the scripts that build with another compiler than Bazel's, from the checkout's root.

# shellcheck disable=SC2034
LIBRARY_SOURCES=(lib/{api,base,cache,checked,depot,heap,level_one,pages,pool,profile}/*.c)

# compile DIRECTORY COMPILER FLAG... -- SOURCE...
# Writes an object file for each source into DIRECTORY, on every core.
compile() {
  local directory=$1 command=() source standard
  shift
  while [[ $1 != -- ]]; do
    command+=("$1")
    shift
  done
  shift
  mkdir -p "$directory"
  for source in "$@"; do
    [[ $source == *.c ]] && standard=gnu11 || standard=gnu++17
    printf '%s\0' "-std=$standard" "$source" -o "$directory/${source//\//_}.o"
  done | xargs -0 -n 4 -P "$(nproc)" "${command[@]}" -c -D_GNU_SOURCE -I. -Iinclude \
    -Wall -Wextra -Werror
}

# support_unit DIRECTORY SOURCE
# Prints the name of one C++ file that includes SOURCE and the support code. The C++ library's
# headers cost seconds in each file that is compiled.
support_unit() {
  printf '#include "%s"\n' tests/support/{counting_source,heaps,model,threads}.cc "$2" >"$1/unit.cc"
  echo "$1/unit.cc"
}
