#!/bin/bash
# Usage: tests/model/spin_check.sh [--full]
# Searches every state of the Spin models. Then it takes one step at a time out of each, and
# requires that the search finds a broken assertion. --full adds larger searches.
set -euo pipefail
# shellcheck source=tools/packages.sh
source "$(dirname "$0")/../../tools/packages.sh"

case "$*" in
  '') full=false ;;
  --full) full=true ;;
  *) echo "Usage: $0 [--full]" >&2 && exit 2 ;;
esac

need_packages gcc libc6-dev spin
models=$TIERALLOC_ROOT/tests/model
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# build OPTIMISATION MODEL DEFINITION...
build() {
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

holds handover -DBLOCKS=3
holds depot -DFIRST=3 -DSECOND=4
if $full; then
  holds handover -DBLOCKS=4
  holds depot -DFIRST=5 -DSECOND=5
  holds depot -DFIRST=1 -DSECOND=2 -DTHIRD=3
fi

# Each model lists its variants in its first comment.
variants() { awk '/^ \*   [A-Z_]+  / { print "-D" $2 }' "$models/$1.pml"; }
for variant in $(variants handover); do breaks handover -DBLOCKS=3 "$variant"; done
for variant in $(variants depot); do breaks depot -DFIRST=3 -DSECOND=4 "$variant"; done
