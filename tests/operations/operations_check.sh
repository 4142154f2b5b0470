#!/bin/bash
# Usage: tests/operations/operations_check.sh [CASE]...
# The process-wide limits, compaction and the heap walk. tests/hosts/cases.sh says how to choose the
# library.
set -euo pipefail
# shellcheck source=tests/operations/subjects.sh
source "$(dirname "$0")/subjects.sh"

# run SUBJECT [VARIABLE=VALUE]... -- PROGRAM [ARGUMENT]
run() {
  local subject=$1 variables=()
  while shift && [[ $1 != -- ]]; do variables+=("$1"); done
  compile "$2" "operations/$2.c" operations/subject.c
  on_subject "$subject" "${variables[@]}" "$2" "$subject" "${@:3}"
}

# limits SCENARIO [VARIABLE=VALUE]...
limits() {
  run default "${@:2}" -- limits "$1"
  run malloc "${@:2}" -- limits "$1"
}

limit_refuses_and_recovers() {
  limits refuses_and_recovers TIERALLOC_LIMIT=64M
  limits refuses_and_recovers TIERALLOC_LIMIT=64M TIERALLOC_HARDENED=on
}
limit_lets_realloc_shrink() { run malloc TIERALLOC_LIMIT=64M -- limits shrinks_when_full; }
limit_gathers_first() { limits gathers_from_sleeping_threads TIERALLOC_LIMIT=64M; }
limit_holds_against_threads() { limits holds_against_threads TIERALLOC_LIMIT=64M; }
limit_changes_at_run_time() { limits changes_at_run_time; }
limit_spares_other_heaps() { limits spares_other_heaps TIERALLOC_LIMIT=64M; }

limit_makes_new_throw() {
  COMPILER=g++ compile limit_new -std=c++17 operations/limit_new.cc
  on_tieralloc TIERALLOC_LIMIT=64M limit_new
}

soft=(TIERALLOC_SOFT_LIMIT=64M TIERALLOC_DECAY=off)
soft_limit_gives_back_at_once() {
  limits gives_back_at_once "${soft[@]}"
  limits gives_back_after_random_frees "${soft[@]}"
}
soft_limit_holds_after_growth() { limits gives_back_after_growth "${soft[@]}"; }
soft_limit_does_nothing_below() { limits does_nothing_below "${soft[@]}"; }
soft_limit_changes_at_run_time() { limits soft_limit_set_at_run_time TIERALLOC_DECAY=off; }

compaction_keeps_blocks_whole() {
  local subject
  for subject in default single declared plain malloc; do run "$subject" -- compaction; done
}

compaction_brings_rss_down() {
  local scenario subject
  for scenario in tiny small big all threads; do run default -- compaction "$scenario"; done
  for subject in malloc declared_single limited source; do run "$subject" -- compaction mixed; done
  run malloc TIERALLOC_HARDENED=on -- compaction threads
}

walk_visits_the_live_blocks() {
  local subject
  for subject in default single declared declared_single plain plain_single limited source checked \
    checked_classic passthrough malloc; do
    run "$subject" -- walk
  done
  for subject in plain_single malloc; do run "$subject" TIERALLOC_HARDENED=on -- walk; done
}

walk_says_why_it_fails() { run default -- walk_errors; }

run_cases limit_refuses_and_recovers limit_lets_realloc_shrink limit_gathers_first \
  limit_holds_against_threads limit_changes_at_run_time limit_spares_other_heaps \
  limit_makes_new_throw \
  soft_limit_gives_back_at_once soft_limit_holds_after_growth \
  soft_limit_does_nothing_below soft_limit_changes_at_run_time \
  compaction_keeps_blocks_whole compaction_brings_rss_down walk_visits_the_live_blocks \
  walk_says_why_it_fails
