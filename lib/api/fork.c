#include "lib/api/fork.h"

#include <errno.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "lib/api/background.h"
#include "lib/checked/checker.h"
#include "lib/heap/registry.h"
#include "lib/heap/threads.h"

/* glibc takes its list of streams after the handlers, and a thread that holds a stream may be
 * waiting to allocate. So that lock must come before ours, as it does before glibc's own malloc's.
 * It is recursive. */
/* NOLINTBEGIN(bugprone-reserved-identifier) */
void _IO_list_lock(void);
void _IO_list_unlock(void);
void _IO_list_resetlock(void);
/* NOLINTEND(bugprone-reserved-identifier) */

/* A source may use stdio or another heap, so level one's locks have no order among themselves or
 * with the registry's. If one is not had in this time, all are dropped and the fork starts over. */
enum { PATIENCE_NS = 50000000, BACK_OFF_NS = 1000000 };

static tier_core *shared_core_at(size_t slot) {
  tier_core *core = tier_registry_at(slot);
  return core && core->shared ? core : NULL;
}

static bool take_in_time(tier_lock *lock) {
  if (tier_lock_try(lock)) return true;
  struct timespec deadline;
  clock_gettime(CLOCK_REALTIME, &deadline);
  deadline.tv_sec += (deadline.tv_nsec + PATIENCE_NS) / 1000000000;
  deadline.tv_nsec = (deadline.tv_nsec + PATIENCE_NS) % 1000000000;
  return pthread_mutex_timedlock(&lock->mutex, &deadline) == 0;
}

static bool take_outer_locks(void) {
  _IO_list_lock();
  tier_lock_take(&tier_registry_lock);
  size_t slot = 1;
  for (; slot < tier_registry_end(); slot++) {
    if (shared_core_at(slot) && !take_in_time(&shared_core_at(slot)->level.lock)) break;
  }
  if (slot == tier_registry_end()) return true;
  while (--slot > 0) {
    if (shared_core_at(slot)) tier_lock_drop(&shared_core_at(slot)->level.lock);
  }
  tier_lock_drop(&tier_registry_lock);
  _IO_list_unlock();
  return false;
}

/* In their order. Other fork handlers may add heaps while we hold these, so each lock
 * remembers whether it was taken. */
static void each_inner_lock(tier_core *core, void (*visit)(tier_lock *)) {
  visit(&core->caches_lock);
  if (core->policy.classic) visit(&core->classic.lock);
  if (tier_core_is_tuned(core)) {
    for (size_t i = 0; i < tier_core_shards(core); i++) visit(&core->pool.shards[i]->lock);
    visit(&core->pages.lock);
  }
  if (core->checker) tier_checker_each_lock(core, visit);
  visit(&core->arena->lock);
}

static void take(tier_lock *lock) {
  tier_lock_take(lock);
  lock->held_for_fork = true;
}

static void drop(tier_lock *lock) {
  if (!lock->held_for_fork) return;
  lock->held_for_fork = false;
  tier_lock_drop(lock);
}

void tier_fork_prepare(void) {
  int saved = errno;
  while (!take_outer_locks()) { /* not nanosleep(), which is a cancellation point */
    syscall(SYS_nanosleep, &(struct timespec){0, BACK_OFF_NS}, NULL);
  }
  for (size_t slot = 1; slot < tier_registry_end(); slot++) {
    tier_core *core = shared_core_at(slot);
    if (!core) continue;
    core->level.lock.held_for_fork = true;
    each_inner_lock(core, take);
  }
  tier_lock_take(&tier_oom_lock);
  tier_lock_set_forking(true);
  errno = saved;
}

static void drop_all(void) {
  tier_lock_set_forking(false);
  tier_lock_drop(&tier_oom_lock);
  for (size_t slot = 1; slot < tier_registry_end(); slot++) {
    tier_core *core = shared_core_at(slot);
    if (!core) continue;
    each_inner_lock(core, drop);
    drop(&core->level.lock);
  }
  tier_lock_drop(&tier_registry_lock);
}

void tier_fork_parent(void) {
  drop_all();
  _IO_list_unlock();
}

void tier_fork_child(void) {
  tier_threads_after_fork_in_child();
  drop_all();
  _IO_list_resetlock();
  tier_background_after_fork_in_child();
}
