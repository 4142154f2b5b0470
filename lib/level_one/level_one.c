#include "lib/level_one/level_one.h"

#include <errno.h>
#include <malloc.h>

#include "lib/base/message.h"
#include "lib/level_one/sources.h"

void tier_level_one_init(tier_level_one *level, const tier_policy *policy) {
  *level = (tier_level_one){.source = *policy->source,
                            .name = policy->name,
                            .limit = policy->limit ? policy->limit : SIZE_MAX};
  tier_lock_init(&level->lock, !policy->single_client);
}

bool tier_level_one_is_os(const tier_level_one *level) {
  return level->source.acquire == tier_source_os.acquire;
}

/* Accounts for a range that the source has just given in place of `old_size` bytes. */
static void *accept(tier_level_one *level, void *p, size_t old_size, size_t size,
                    size_t alignment) {
  if (!p) return NULL;
  if ((uintptr_t)p & (alignment - 1)) {
    tier_die("the source of heap \"%s\" gave %p, which is not aligned to %zu", level->name, p,
             alignment);
  }
  TIER_POKE(level->held, level->held - old_size + size);
  TIER_POKE(level->peak_held, tier_max(level->peak_held, level->held));
  return p;
}

void *tier_level_one_acquire(tier_level_one *level, size_t size, size_t alignment) {
  if (size > tier_level_one_room(level)) return NULL;
  int saved = errno;
  void *p = level->source.acquire(level->source.context, size, alignment);
  errno = saved;
  return accept(level, p, 0, size, alignment);
}

void *tier_level_one_resize(tier_level_one *level, void *p, size_t old_size, size_t new_size,
                            size_t alignment) {
  if (!level->source.resize || new_size > old_size + tier_level_one_room(level)) return NULL;
  int saved = errno;
  void *moved = level->source.resize(level->source.context, p, old_size, new_size, alignment);
  errno = saved;
  return accept(level, moved, old_size, new_size, alignment);
}

void tier_level_one_release(tier_level_one *level, void *p, size_t size, size_t backed) {
  int saved = errno;
  level->source.release(level->source.context, p, size);
  errno = saved;
  TIER_POKE(level->held, level->held - size);
  TIER_POKE(level->given_back, level->given_back + backed);
}

bool tier_level_one_purge(tier_level_one *level, void *p, size_t size, size_t backed) {
  int saved = errno;
  bool purged = level->source.purge && level->source.purge(level->source.context, p, size);
  errno = saved;
  if (purged) TIER_POKE(level->given_back, level->given_back + backed);
  return purged;
}

void tier_level_one_settle(tier_level_one *level) {
  if (level->source.acquire != tier_source_malloc_chunks.acquire) return;
  int saved = errno;
  malloc_trim(0);
  errno = saved;
}
