/* One shard of the depot: whole batches of free blocks, by class, with no lock. All zero is empty.
 * Any thread. The stacks hold descriptors from an arena, never the blocks, whose memory may go. */
#ifndef TIERALLOC_LIB_DEPOT_DEPOT_H
#define TIERALLOC_LIB_DEPOT_DEPOT_H

#include "lib/base/arena.h"
#include "lib/base/batch.h"
#include "lib/depot/stack.h"

/* The counts are never less than the truth, and equal it at rest. */
typedef struct tier_depot {
  _Alignas(TIER_CACHE_LINE) tier_stack unused;
  size_t bytes;
  struct {
    _Alignas(TIER_CACHE_LINE) tier_stack batches;
    size_t blocks;
    uint64_t retries;
  } classes[TIER_CLASSES];
} tier_depot;

/* Takes the arena's lock only to make new descriptors. False if there is no memory for them. */
bool tier_depot_put(tier_depot *depot, tier_arena *arena, size_t k, tier_batch batch);

/* The newest batch, or an empty one. */
tier_batch tier_depot_take(tier_depot *depot, size_t k);

#endif
