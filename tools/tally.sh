# shellcheck shell=bash
# Sourced by the scripts that run checks: counts their results.

PASSED=0
FAILED=0
FAILURES=()

# tally NAME PASSED FAILED
tally() {
  PASSED=$((PASSED + $2))
  FAILED=$((FAILED + $3))
  (($3 == 0)) || FAILURES+=("$1")
}

# check NAME COMMAND...
# Runs the command as one check.
check() {
  local name=$1 start=$SECONDS
  shift
  if "$@" </dev/null; then
    tally "$name" 1 0
    echo "== $name: passed in $((SECONDS - start)) s"
  else
    tally "$name" 0 1
    echo "== $name: FAILED"
  fi
}

# Prints the totals as the last line. Fails unless something passed and nothing failed.
report_tally() {
  ((FAILED == 0)) || printf 'FAILED: %s\n' "${FAILURES[@]}"
  echo "$PASSED passed, $FAILED failed"
  ((PASSED > 0 && FAILED == 0))
}
