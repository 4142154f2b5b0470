# shellcheck shell=bash
# Sourced by checks: enters a scratch directory outside the checkout, and defines their helpers.

# shellcheck source=tools/common.sh
source "$(dirname "${BASH_SOURCE[0]}")/../../tools/common.sh"
# shellcheck source=tools/tally.sh
source "$TIERALLOC_ROOT/tools/tally.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch" || exit
export LC_ALL=C

# quietly COMMAND...: shows the output only on failure.
quietly() {
  local output
  output=$("$@" 2>&1) || { echo "$output" >&2 && return 1; }
}

# verify FUNCTION [ARGUMENT]...: one check, which the first failing command ends. (`check` alone
# would not do: bash ignores `set -e` inside a condition.)
verify() {
  local status start=$SECONDS
  set +e
  (
    set -eE
    trap 'echo "${BASH_SOURCE[0]}:$LINENO: failed: $BASH_COMMAND" >&2' ERR
    "$@"
  ) </dev/null
  status=$?
  set -e
  tally "$*" $((status == 0)) $((status != 0))
  echo "== $*: $( ((status == 0)) && echo passed || echo FAILED) in $((SECONDS - start)) s"
}

# fails_with PATTERN COMMAND...
fails_with() {
  local output
  if output=$("${@:2}" 2>&1) || [[ ! $output =~ $1 ]]; then
    echo "expected a failure with \"$1\" from ${*:2}; its output: $output" >&2
    return 1
  fi
}

# allocates_from_tieralloc COMMAND...: the process-wide heap came into use.
allocates_from_tieralloc() {
  local output
  output=$(TIERALLOC_STATS_AT_EXIT=on "$@" 2>&1) && [[ $output == *'tieralloc heap "default"'* ]]
}
