# shellcheck shell=bash
# Sourced by the checks whose programs are written against subject.h.

# shellcheck source=tests/hosts/cases.sh
source "$(dirname "${BASH_SOURCE[0]}")/../hosts/cases.sh"
need_packages build-essential

# compile PROGRAM [SOURCE | FLAG]...: makes a program in PATH, once. Sources are relative to tests/.
compile() {
  local program=$scratch/bin/$1
  [[ -e $program ]] || (
    cd "$TIERALLOC_ROOT/tests"
    "${COMPILER:-gcc}" -O1 -g -Wall -Wextra -Werror -D_GNU_SOURCE -fno-builtin -pthread "${@:2}" \
      -I"$prefix/include" -iquote "$TIERALLOC_ROOT" -x none "$scratch/self.o" -o "$program" \
      -L"$prefix/lib" -Wl,-rpath,"$prefix/lib" -ltieralloc
  )
}

# on_subject SUBJECT [VARIABLE=VALUE]... PROGRAM [ARGUMENT]...
# Only the subject "malloc" has the library preloaded.
on_subject() {
  if [[ $1 == malloc ]]; then on_tieralloc "${@:2}"; else on_glibc "${settings[@]}" "${@:2}"; fi
}
