/* Blocks that come straight from level one: a classic heap's large ones, and all of a passthrough
 * heap's. They are listed so that destroying the heap can release them. Any thread, holding no
 * lock. */
#ifndef TIERALLOC_LIB_LEVEL_ONE_DIRECT_H
#define TIERALLOC_LIB_LEVEL_ONE_DIRECT_H

#include "lib/base/address_map.h"
#include "lib/level_one/level_one.h"

/* Calls take level one's lock. `lock` is inside it, and is not held while the source runs: a fork
 * often catches a thread there, waiting for malloc's own locks, and that must not cost the list. */
typedef struct tier_direct {
  tier_lock lock;
  tier_level_one *level;
  tier_address_map sizes;
  size_t in_use; /* statistics peek at it */
} tier_direct;

/* `direct` is all zero. */
void tier_direct_init(tier_direct *direct, tier_level_one *level);

/* Sizes are at least 1. */
void *tier_direct_alloc(tier_direct *direct, size_t size, size_t alignment);
void *tier_direct_resize(tier_direct *direct, void *p, size_t old_size, size_t size,
                         size_t alignment);
void tier_direct_free(tier_direct *direct, void *p, size_t size);
void tier_direct_trim(tier_direct *direct); /* with level one's lock */
void tier_direct_destroy(tier_direct *direct);

#endif
