# shellcheck shell=dash
# What the guest runs. Sourced by init; tools/kernel-test lists the scenarios and builds the programs.

THP=/sys/kernel/mm/transparent_hugepage/enabled

# ---- A cgroup's limit ----

# churn_in_cgroup FIRST_LIMIT SOFT_LIMIT KILLS
# churn brings the limit to 256 MiB itself. The OOM killer must strike exactly KILLS times.
churn_in_cgroup() {
  local group=/sys/fs/cgroup/churn_$1_$2 status kills
  mkdir "$group" && echo "$1" >"$group/memory.max" || return
  (
    echo 0 >"$group/cgroup.procs" &&
      ours TIERALLOC_SOFT_LIMIT="$2" TIERALLOC_DECAY=1s churn "$group/memory.max"
  )
  status=$?
  kills=$(awk '$1 == "oom_kill" { print $2 }' "$group/memory.events")
  echo "the OOM killer struck $kills times"
  [ "$kills" = "$3" ] && [ "$status" = $(($3 ? 137 : 0)) ]
}
survives_with_auto() { churn_in_cgroup "$1" auto 0; }
# The control: it shows that the soft limit is what saves the program.
is_killed_without() { churn_in_cgroup "$1" off 1; }

limited_from() {
  echo +memory >/sys/fs/cgroup/cgroup.subtree_control || exit
  check is_killed_without "$1"
  check survives_with_auto "$1"
}
scenario_cgroup() { limited_from 256M; }
scenario_cgroup_lowered() { limited_from 1G; }

# ---- A kernel that refuses ----

# commit_room MIB: how much more the kernel will promise.
commit_room() {
  echo $(($(awk '/^Committed_AS/ { print $2 }' /proc/meminfo) + $1 * 1024)) \
    >/proc/sys/vm/overcommit_kbytes || exit
}

scenario_overcommit() {
  set_kernel /proc/sys/vm/overcommit_memory 2
  commit_room 256
  for size in 4000 100000 3000000 34000000; do check both scarcity commit $size 256; done
  commit_room 2048
  check ours workout
  check ours crowd
  check ours stress 1 100
}

scenario_map_count() {
  set_kernel /proc/sys/vm/max_map_count 400
  check both scarcity mappings
  check ours programs few_mappings
  check ours workout
  check ours crowd
  check ours stress 2 100
}

# ---- The programs of tests/hosts and tests/races ----

scenario_hosts() {
  for how in lock stdio_under_lock locked_stream allocate start_threads; do
    check ours fork_handlers $how
  done
  for heap in malloc default checked classic passthrough limited; do
    check ours TIERALLOC_DECAY=2ms fork_children $heap 2
  done
  for when in after_first_call before_first_call between_forks before_start_up; do
    check ours raw_clone $when
  done
  for how in lock creep double shrink; do check ours address_space $how; done
  check ours advice ignored
  check ours advice dontfork 33 0
  check ours TIERALLOC_BACKGROUND_THREAD=on TIERALLOC_DECAY=10ms background
}

scenario_stress() {
  check ours crowd
  check ours TIERALLOC_BACKGROUND_THREAD=on TIERALLOC_HARDENED=on crowd
  check ours stress 3 300
  # These use the sized API beside glibc's malloc.
  for program in fork_in_destroy fork_in_first_use trim_takes_turns; do check glibc $program; done
  for how in advice_after_shrinking wipe_on_fork trim_with_refusals; do
    check glibc big_blocks $how
  done
}

# ---- The programs of tests/footprint ----

huge_faults() { awk '$1 == "thp_fault_alloc" { print $2 }' /proc/vmstat; }

footprints() {
  for program in tables_only_read scratch_after_dense growth_without_copy every_medium_class \
    fork_light_worker fork_busy_worker dropped_small_blocks few_mappings; do
    check ours programs $program
  done
}

scenario_thp_always() {
  set_kernel $THP always
  before=$(huge_faults)
  footprints
  check test "$(huge_faults)" -gt "$before"
}

scenario_thp_never() {
  set_kernel $THP never
  before=$(huge_faults)
  footprints
  check test "$(huge_faults)" -eq "$before"
}
