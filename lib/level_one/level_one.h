/* Level one: a heap's source, its limit and its accounts. Each call needs `lock`, and keeps errno.
 *
 * `lock` is a heap's outermost lock, and the only one that is held while the source runs. So a
 * source may itself allocate, and a slow system call stops no thread that has memory to reuse. */
#ifndef TIERALLOC_LIB_LEVEL_ONE_LEVEL_ONE_H
#define TIERALLOC_LIB_LEVEL_ONE_LEVEL_ONE_H

#include <tieralloc/tieralloc.h>

#include "lib/base/lock.h"
#include "lib/base/util.h"

typedef struct tier_level_one {
  tier_lock lock;
  tier_source source;
  const char *name; /* the heap's */
  size_t limit;     /* SIZE_MAX for none; held never exceeds it */
  /* Statistics peek at these without the lock. */
  size_t held;
  size_t peak_held;
  uint64_t given_back;
} tier_level_one;

/* `policy` has a source and a name, and the name outlives the heap. */
void tier_level_one_init(tier_level_one *level, const tier_policy *policy);

/* The source is OS pages, whose address space is cheap and which can have huge pages. No lock. */
bool tier_level_one_is_os(const tier_level_one *level);

static inline size_t tier_level_one_room(const tier_level_one *level) {
  return level->limit - level->held;
}

void *tier_level_one_acquire(tier_level_one *level, size_t size, size_t alignment);

/* `backed` is how much of the range counts as given back: not what was purged before. */
void tier_level_one_release(tier_level_one *level, void *p, size_t size, size_t backed);
bool tier_level_one_purge(tier_level_one *level, void *p, size_t size, size_t backed);

/* NULL if the source cannot, or will not. */
void *tier_level_one_resize(tier_level_one *level, void *p, size_t old_size, size_t new_size,
                            size_t alignment);

/* Has malloc pass released chunks on to the OS, if malloc is the source. */
void tier_level_one_settle(tier_level_one *level);

#endif
