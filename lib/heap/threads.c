#include "lib/heap/threads.h"

#include <errno.h>
#include <unistd.h>

#include "lib/base/os.h"
#include "lib/heap/batches.h"
#include "lib/heap/registry.h"

tier_bins_ TIER_LAYOUT_(tier_closed_bins) = {.gate = UINTPTR_MAX};
#define CLOSED (&TIER_LAYOUT_(tier_closed_bins))

/* Both have no slots. A thread's table is the first until it has a record, and the second after
 * its destructor has run, so that later destructors do not give it a new one. */
static tier_table_ newborn;
static tier_table_ exited;
TIER_TLS_ tier_table_ *TIER_LAYOUT_(tier_thread_table) = &newborn;
#define OWN_TABLE TIER_LAYOUT_(tier_thread_table)

enum { FIRST_SLOTS = 11, FIRST_REAPING = 16 };

/* Its owner reads `table` with no lock. Others write only the slot of a heap being destroyed. */
typedef struct thread {
  tier_table_ table;
  tier_node node;
  pid_t id; /* 0: it was left behind by a fork; -1: unknown, so never reaped */
  tier_bins_ *first_slots[FIRST_SLOTS];
} thread;

/* All guarded by the registry's lock. */
static _Alignas(TIER_CACHE_LINE) char first_records[4 * sizeof(thread)];
static tier_arena records = {.next = first_records, .end = first_records + sizeof first_records};
static tier_list threads;
static tier_list unused_threads;
static size_t thread_count;
static size_t next_reaping = FIRST_REAPING;
static pid_t process; /* the one that the ids belong to */
static pthread_key_t exit_key;
static bool has_exit_key;

static void unmap_table(thread *thread) {
  if (thread->table.bins == thread->first_slots) return;
  tier_os_unmap(thread->table.bins, thread->table.count * sizeof(void *));
}

static void retire_cache(tier_core *core, tier_cache *cache, bool own) {
  tier_lock_take(&core->caches_lock);
  if (own && cache->variable) *cache->variable = CLOSED;
  /* A fork can catch a thread anywhere. In the fast path its lists are whole, though their counts
   * may be off, so they are dissolved. In a slow path they may not be, so they are dropped. */
  if (!cache->busy) tier_cache_reset(cache, own ? tier_batches_keep : tier_batches_dissolve, core);
  tier_core_remove_cache(core, cache);
  tier_lock_drop(&core->caches_lock);
}

static void retire(thread *thread, bool own) {
  for (size_t slot = 1; slot < thread->table.count; slot++) {
    tier_cache *cache = thread->table.bins[slot]->cache;
    if (cache) retire_cache(tier_registry_at(slot), cache, own);
  }
  unmap_table(thread);
  tier_list_remove(&threads, &thread->node);
  tier_list_push_front(&unused_threads, &thread->node);
  thread_count--;
}

static void on_thread_exit(void *record) {
  /* glibc frees memory for a detached thread after its destructors. If that is the thread's first
   * call, its record stays in the key, and the next thread on the same stack inherits it. */
  bool is_own = record == OWN_TABLE;
  OWN_TABLE = &exited;
  if (!is_own) return;
  tier_lock_take(&tier_registry_lock);
  retire(record, true);
  tier_lock_drop(&tier_registry_lock);
}

/* A thread whose first call comes in its last round of destructors, or for which there was no key,
 * ends unnoticed. The kernel can tell; an id that was reused only puts this off. */
static void reap(void) {
  /* ThreadSanitizer sees no ordering between a thread's end and our learning of it. After a fork
   * that ran no handlers, the ids say nothing about this process. */
  if (tier_under_tsan() || getpid() != process) return;
  TIER_EACH(node, &threads) {
    thread *other = TIER_CONTAINER(node, thread, node);
    if (&other->table == OWN_TABLE || other->id < 0) continue;
    if (other->id == 0 || tier_os_thread_is_gone(process, other->id)) retire(other, false);
  }
}

void tier_threads_reap(void) {
  tier_lock_take(&tier_registry_lock);
  reap();
  tier_lock_drop(&tier_registry_lock);
}

static thread *add_thread(void) {
  if (thread_count >= next_reaping) { /* doubling makes it O(1) a thread */
    reap();
    next_reaping = 2 * thread_count + FIRST_REAPING;
  }
  next_reaping = tier_min(next_reaping, 2 * thread_count + FIRST_REAPING);
  tier_node *unused = unused_threads.first;
  if (unused) tier_list_remove(&unused_threads, unused);
  thread *self =
      unused ? TIER_CONTAINER(unused, thread, node) : tier_arena_alloc(&records, sizeof *self);
  if (!self) return NULL;
  if (!process) process = getpid();
  self->id = tier_os_thread_id();
  self->table = (tier_table_){FIRST_SLOTS, self->first_slots};
  for (size_t slot = 0; slot < FIRST_SLOTS; slot++) self->first_slots[slot] = CLOSED;
  tier_list_push_back(&threads, &self->node);
  thread_count++;
  if (!has_exit_key) has_exit_key = pthread_key_create(&exit_key, on_thread_exit) == 0;
  OWN_TABLE = &self->table;
  return self;
}

static bool reach_slot(thread *self, size_t slot) {
  if (slot < self->table.count) return true;
  size_t count = tier_round_up(2 * slot, TIER_PAGE / sizeof(void *));
  tier_bins_ **bins = tier_os_map(count * sizeof(void *), 1);
  if (!bins) return false;
  for (size_t i = 0; i < count; i++) bins[i] = i < self->table.count ? self->table.bins[i] : CLOSED;
  unmap_table(self);
  self->table = (tier_table_){count, bins};
  return true;
}

tier_cache *tier_threads_add_cache(tier_core *core, const void *freed) {
  if (OWN_TABLE == &exited) return NULL;
  bool is_new = OWN_TABLE == &newborn;
  tier_lock_take(&tier_registry_lock);
  thread *self = is_new ? add_thread() : (thread *)OWN_TABLE;
  tier_cache *cache =
      self && reach_slot(self, core->slot) ? tier_core_add_cache(core, freed) : NULL;
  if (cache) {
    cache->table = &self->table;
    self->table.bins[core->slot] = cache->shown;
  }
  bool needs_destructor = is_new && self && has_exit_key;
  tier_lock_drop(&tier_registry_lock);
  /* Last and with no lock, because it may call malloc. If it fails, the thread is reaped. */
  int saved = errno;
  if (needs_destructor) pthread_setspecific(exit_key, self);
  errno = saved;
  return cache;
}

void tier_threads_forget(tier_core *core) {
  if (!core->shared) return;
  TIER_EACH(node, &core->caches)((tier_cache *)node)->table->bins[core->slot] = CLOSED;
}

void tier_threads_start_up(void) {
  tier_lock_take(&tier_registry_lock);
  if (!process) process = getpid();
  tier_lock_drop(&tier_registry_lock);
}

void tier_threads_after_fork_in_child(void) {
  process = getpid();
  TIER_EACH(node, &threads) {
    thread *each = TIER_CONTAINER(node, thread, node);
    each->id = &each->table == OWN_TABLE ? tier_os_thread_id() : 0;
  }
}
