/* The classic pool: SGI's sixteen lists and chunk_alloc, to the byte. docs/design.md has the rules.
 * Any thread, holding no lock unless it says so. */
#ifndef TIERALLOC_LIB_POOL_CLASSIC_H
#define TIERALLOC_LIB_POOL_CLASSIC_H

#include "lib/base/chain.h"
#include "lib/base/work.h"
#include "lib/level_one/level_one.h"
#include "lib/level_one/oom.h"

/* Classic blocks have no span to count them. To find the chunks that are wholly free, free blocks
 * are *filed*: moved from the pool's lists to their chunk's, where they stay until they are needed.
 */
typedef struct tier_classic_chunk {
  char *start;
  size_t size;
  size_t filed_bytes;
  tier_chain filed[TIER_CLASSIC_CLASSES];
} tier_classic_chunk;

/* All zero, then tier_classic_init. `lock` guards it. Chunks come and go only with level one's
 * lock as well. */
typedef struct tier_classic {
  tier_lock lock;
  tier_level_one *level;
  tier_bin_ *lists; /* by class: `own_lists`, or a single client's bins, which have no cap */
  char *next;       /* the free range */
  char *end;
  size_t total;                              /* bytes in all chunks */
  size_t free_at_decay;                      /* free bytes when decay last looked */
  size_t blocks[TIER_CLASSIC_CLASSES];       /* all that exist of each class */
  size_t filed[TIER_CLASSIC_CLASSES];        /* those in the chunks' lists */
  size_t last_unfiled[TIER_CLASSIC_CLASSES]; /* the chunk to look in first */
  uint64_t lock_waits[TIER_CLASSIC_CLASSES];
  uint64_t refills[TIER_CLASSIC_CLASSES]; /* of the lists, from the range */
  tier_classic_chunk *chunks;             /* by address */
  size_t chunk_count;
  size_t chunk_capacity;
  struct { /* a chunk on its way back to the source; it comes and goes as the others do */
    char *start;
    size_t size;
    size_t purged;                              /* bytes */
    tier_chain unchecked[TIER_CLASSIC_CLASSES]; /* what is left to follow of its filed lists */
  } leaving;
  tier_bin_ own_lists[TIER_CLASSIC_CLASSES];
} tier_classic;

/* A list's `room` is this less its length, so a push on it never fails. */
#define TIER_CLASSIC_ROOM (INTPTR_MAX / 2)

/* These three need `lock`. */
static inline size_t tier_classic_length(const tier_classic *pool, size_t k) {
  return (size_t)(TIER_CLASSIC_ROOM - pool->lists[k].room);
}

static inline size_t tier_classic_free_blocks(const tier_classic *pool, size_t k) {
  return tier_classic_length(pool, k) + pool->filed[k];
}

static inline size_t tier_classic_range_size(const tier_classic *pool) {
  return (uintptr_t)pool->end - (uintptr_t)pool->next;
}

/* `lists` may be NULL. */
void tier_classic_init(tier_classic *pool, tier_level_one *level, tier_bin_ *lists);

/* Between 1 and `want` blocks, or none if `effort` was not enough. */
tier_chain tier_classic_take(tier_classic *pool, size_t k, size_t want, tier_effort effort);

/* The same into `room`, the first block last. Returns how many. */
size_t tier_classic_fill(tier_classic *pool, size_t k, tier_batch room, tier_effort effort);
void tier_classic_put(tier_classic *pool, size_t k, void *list);

/* ---- With level one's lock ---- */

/* Releases the chunks whose every byte is free. */
void tier_classic_trim(tier_classic *pool);

/* Starts a new period of decay. Returns the bytes to give to tier_classic_decay, or 0 if too little
 * has stayed free for the last one. */
size_t tier_classic_next_period(tier_classic *pool);

/* A trim in steps: files about `*bytes`, taking them off that, and then releases chunks. True when
 * it is done; else `work` has run out. */
bool tier_classic_decay(tier_classic *pool, size_t *bytes, tier_work *work);

void tier_classic_destroy(tier_classic *pool);

#endif
