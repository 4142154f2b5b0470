#!/bin/bash
# Usage: tests/hosts/reports_check.sh [CASE]...
# The files that stats_path, report_every and profile_growth write. cases.sh says how to choose the
# library.
set -euo pipefail
# shellcheck source=tests/hosts/cases.sh
source "$(dirname "$0")/cases.sh"
need_packages build-essential curl jq prometheus prometheus-node-exporter

# reporter CASE [VARIABLE=VALUE]...
reporter() {
  build reporter.c -ltieralloc
  on_tieralloc "${@:2}" reporter "$1"
}

the_suffix_picks_the_format() {
  local name
  for name in a.prom a.json a.prom.txt; do reporter plain TIERALLOC_STATS_PATH=$name; done
  promtool check metrics <a.prom
  jq -e '.heaps[0].held > 0' a.json
  grep -q '^tieralloc heap "default"' a.prom.txt
}

a_file_is_replaced_whole() {
  echo old >stats
  ln stats held_by_a_reader
  reporter plain TIERALLOC_STATS_PATH=stats
  [[ $(<held_by_a_reader) == old && $(<stats) == tieralloc* && $(echo stats*) == stats ]]
}

idle_workers_write_their_own() {
  reporter workers TIERALLOC_{STATS_PATH=%p.%n.prom,PROFILE_PATH=%p.%n.pb,REPORT_EVERY=10ms}
  [[ $(find . -name '*.0.prom' | wc -l) == 2 && $(find . -name '*.0.pb' | wc -l) == 2 ]]
}

on_the_signal() {
  reporter signal TIERALLOC_{STATS_PATH=%p.%n.prom,PROFILE_SIGNAL=RTMIN+3} 2>errors
  [[ $(find . -name '*.prom' | wc -l) == 4 && ! -s errors ]]
}

set_at_run_time() { reporter configure; }
a_handler_may_write_a_profile() { reporter handler; }

series_do_not_collide() {
  local port files
  reporter workers TIERALLOC_{STATS_PATH=%p.%n.prom,REPORT_EVERY=10ms}
  reporter plain 'TIERALLOC_STATS_PATH=odd"\name.prom'
  files=(*.prom)
  prometheus-node-exporter --web.listen-address=127.0.0.1:0 --collector.disable-defaults \
    --collector.textfile --collector.textfile.directory=. 2>log &
  # shellcheck disable=SC2064
  trap "kill $!" EXIT
  timeout 20 sh -c 'until grep -q "127.0.0.1:[1-9]" log; do sleep 0.02; done'
  port=$(grep -m 1 -o '127.0.0.1:[1-9][0-9]*' log)
  curl -sSf --noproxy '*' "http://$port/metrics" >scraped
  grep -qx 'node_textfile_scrape_error 0' scraped
  [[ $(grep -c '^tieralloc_held_bytes' scraped) == "${#files[@]}" ]]
  grep -E '^(# [A-Z]+ )?tieralloc_' scraped | promtool check metrics
}

growth_leaves_profiles_after_a_kill() {
  reporter grow TIERALLOC_PROFILE_{PATH=%n.pb,GROWTH=10M,RATE=4K} || (($? == 137))
  [[ $(echo *) == '0.pb 1.pb 2.pb' ]]
}

a_failure_gets_one_line() {
  local path
  for path in missing/stats . /dev/full; do
    reporter linger TIERALLOC_{STATS_PATH=$path,REPORT_EVERY=1ms} 2>errors
    [[ $(wc -l <errors) == 1 && $(<errors) == "tieralloc: cannot write the statistics $path:"* ]]
  done
}

a_failure_raises_no_signal() {
  local errors
  reporter pipe TIERALLOC_{STATS,PROFILE}_PATH=missing/file
  echo old | tee stats >profile
  errors=$(on_tieralloc TIERALLOC_{STATS_PATH=stats,PROFILE_PATH=profile} \
    prlimit --fsize=10 reporter plain 2>&1)
  [[ $(grep -c 'limit on file sizes' <<<"$errors") == 2 ]]
  [[ $(cat ./*) == $'old\nold' ]]
}

a_log_keeps_its_lines() {
  echo first >log
  reporter plain TIERALLOC_STATS_PATH=/dev/stderr 2>>log
  [[ $(head -n 1 log) == first ]]
  grep -q '^tieralloc heap "default"' log
}

a_full_pipe_is_waited_for() {
  build reporter.c -ltieralloc
  reporter full_pipe TIERALLOC_STATS_PATH=/dev/stdout | (sleep 0.2 && cat >received)
  grep -aq 'tieralloc heap "default"' received
}

a_low_limit_leaves_low_descriptors_free() {
  build descriptors.c
  on_tieralloc TIERALLOC_STATS_PATH=stats prlimit --nofile=256 descriptors list >open
  on_glibc descriptors list | cat - <(echo 225) | sort -n | diff - open
}

a_daemon_lets_go_of_stderr() { reporter daemon TIERALLOC_STATS_PATH=stats; }

a_script_may_use_descriptor_100() {
  on_tieralloc TIERALLOC_STATS_PATH=stats bash -c 'exec 100>lock; echo held >&100'
  [[ $(<lock) == held ]]
}

a_worker_counts_growth_from_its_fork() {
  reporter grow_in_child TIERALLOC_PROFILE_{PATH=%p.%n.pb,GROWTH=10M,RATE=4K} >child
  [[ -s $(<child).2.pb ]]
}

a_plugin_may_be_unloaded_before_exit() {
  build reporter.c -ltieralloc
  build own_heap.c -shared -fPIC -ltieralloc
  on_tieralloc TIERALLOC_STATS_PATH=stats TIERALLOC_STATS_AT_EXIT=on \
    OWN_HEAP="$scratch/bin/own_heap" reporter unload 2>printed
  grep -q '^tieralloc heap "default"' stats
}

# The program has the archive, and runs with the malloc library preloaded.
two_copies_write_two_files() {
  build two_copies.c -l:libtieralloc.a
  on_tieralloc TIERALLOC_{STATS_PATH=s.json,PROFILE_PATH=p,PROFILE_SIGNAL=RTMIN+3} two_copies
  [[ $(echo *) == 'p p.2 s.2.json s.json' ]]
  jq -se 'map(.heaps[0].in_use > 8e6) | sort == [false, true]' s.json s.2.json
  ln -s /dev/null sink
  on_tieralloc TIERALLOC_{STATS_PATH=sink,PROFILE_PATH=p,PROFILE_SIGNAL=RTMIN+3} two_copies
  [[ ! -e sink.2 ]]
}

a_copy_without_a_heap_writes_nothing() {
  build reporter.c -ltieralloc
  on_glibc LD_PRELOAD="$prefix/lib/libtieralloc.so $preload" TIERALLOC_STATS_PATH=s.json \
    reporter plain
  [[ $(echo *) == s.json ]]
  jq -e '.heaps[0].held > 0' s.json
}

run_cases the_suffix_picks_the_format a_file_is_replaced_whole idle_workers_write_their_own \
  on_the_signal set_at_run_time a_handler_may_write_a_profile series_do_not_collide \
  growth_leaves_profiles_after_a_kill a_failure_gets_one_line a_failure_raises_no_signal \
  a_log_keeps_its_lines a_daemon_lets_go_of_stderr a_script_may_use_descriptor_100 \
  a_worker_counts_growth_from_its_fork a_plugin_may_be_unloaded_before_exit \
  a_full_pipe_is_waited_for a_low_limit_leaves_low_descriptors_free \
  two_copies_write_two_files a_copy_without_a_heap_writes_nothing
