#!/bin/bash
# Usage: tests/model/spin_check.sh [--full] [MODEL]...
# Searches every state of the Spin models. Then it takes one step at a time out of each, and
# requires that the search finds a broken assertion. --full adds larger searches. A MODEL is
# handover, gate, depot or fork; none means all.
set -euo pipefail
# shellcheck source=tools/common.sh
source "$(dirname "$0")/../../tools/common.sh"

full=false chosen=()
for argument; do
  case $argument in
    --full) full=true ;;
    handover | gate | depot | fork) chosen+=("$argument") ;;
    *) echo "Usage: $0 [--full] [handover|gate|depot|fork]..." >&2 && exit 2 ;;
  esac
done
((${#chosen[@]})) || chosen=(handover gate depot fork)

need_packages gcc libc6-dev spin
models=$TIERALLOC_ROOT/tests/model
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# build OPTIMISATION MODEL DEFINITION...
build() {
  cd "$(mktemp -d -p "$scratch")"
  spin "${@:3}" -a "$models/$2.pml"
  gcc "$1" -w -DSAFETY -DNOFAIR -o pan pan.c
}

# search: prints the verifier's report, whatever it finds.
search() { ./pan -n -m1000000 -w22 || true; }

# holds MODEL DEFINITION...
holds() {
  build -O1 "$@"
  search >report
  if ! grep -q 'errors: 0$' report || grep -Eq 'too small|not completed' report; then
    cat report
    return 1
  fi
  echo "$*: holds in $(awk '/states, stored/ { print $1 }' report) states"
}

# breaks MODEL DEFINITION...
breaks() {
  build -O0 "$@"
  search >report
  if ! grep -m 1 'assertion violated' report >violation; then
    cat report
    echo "$*: no assertion broke"
    return 1
  fi
  echo "$*: fails, as it must: $(sed -E 's/.*violated +(.*) \(at depth.*/\1/' violation)"
}

# spawn COMMAND...: runs it in the background, once a core is free.
spawn() {
  while (($(jobs -rp | wc -l) >= $(nproc))); do wait -n || true; done
  (
    trap '(($? == 0)) || touch "$scratch/failed"' EXIT
    "$@"
  ) &
}

# check MODEL DEFINITION...
# A model lists its variants in its first comment. They must be just the names that it tests for, so
# that none is passed over.
check() {
  local variant listed tested
  listed=$(awk '/^ \*   [A-Z_]+  / { print $2 }' "$models/$1.pml" | sort)
  tested=$(sed -nE 's/^#(ifn?def |(el)?if defined\()([A-Z_]+).*/\3/p' "$models/$1.pml" |
    sed -E '/^(BLOCKS|THIRD)$/d' | sort -u)
  if [[ -z $listed || $listed != "$tested" ]]; then
    echo "$1.pml lists the variants \"${listed//$'\n'/ }\", and has \"${tested//$'\n'/ }\""
    touch "$scratch/failed"
    return
  fi
  spawn holds "$@"
  for variant in $listed; do spawn breaks "$@" "-D$variant"; done
}

check_handover() {
  check handover -DBLOCKS=3
  if $full; then spawn holds handover -DBLOCKS=4; fi
}

check_gate() {
  check gate -DCALLS=2
  if $full; then spawn holds gate -DCALLS=3; fi
}

check_depot() {
  check depot -DFIRST=3 -DSECOND=4
  if $full; then
    spawn holds depot -DFIRST=5 -DSECOND=5
    spawn holds depot -DFIRST=1 -DSECOND=2 -DTHIRD=3
  fi
}

check_fork() {
  check fork -DFORKS=2 -DCALLS=1
  if $full; then spawn holds fork -DFORKS=2 -DCALLS=2; fi
}

for model in "${chosen[@]}"; do "check_$model"; done
wait
[[ ! -e $scratch/failed ]]
