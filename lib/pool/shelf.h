/* Whole batches that a single-client pool has not sorted back into their spans, because its client
 * is likely to want them again. All zero is empty. Only the client may call these. */
#ifndef TIERALLOC_LIB_POOL_SHELF_H
#define TIERALLOC_LIB_POOL_SHELF_H

#include "lib/base/arena.h"
#include "lib/base/batch.h"

typedef struct tier_shelf {
  size_t bytes;
  struct tier_shelved *unused;
  struct {
    struct tier_shelved *top;
    size_t blocks;
  } classes[TIER_CLASSES];
} tier_shelf;

/* False if there is no memory to note the batch in. */
bool tier_shelf_put(tier_shelf *shelf, tier_arena *arena, size_t k, tier_batch batch);

/* The newest batch, or an empty one. */
tier_batch tier_shelf_take(tier_shelf *shelf, size_t k);

#endif
