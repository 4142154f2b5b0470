/* Where a batch goes when it leaves a cache: whole into its home shard's depot (a single client's
 * shelf), or block by block back into the pool. Any thread, with any lock above a shard's. */
#ifndef TIERALLOC_LIB_HEAP_OVERFLOW_H
#define TIERALLOC_LIB_HEAP_OVERFLOW_H

#include "lib/heap/core.h"

/* For a batch that overflowed a cache on shard `from`. Returns the page heap that dissolving it may
 * have added to, or NULL. */
tier_pages *tier_overflow(tier_core *core, size_t from, size_t k, tier_batch batch);

/* Both are a tier_batch_sink, with the core as its context. The first keeps the batch whole if its
 * depot has room; the second always dissolves it. */
void tier_overflow_keep(void *core, size_t k, tier_batch batch);
void tier_overflow_dissolve(void *core, size_t k, tier_batch batch);

/* Dissolves a class's kept batches until `blocks` have gone or `work` is spent. Returns how many
 * of the blocks are still to go. */
size_t tier_overflow_drain(tier_core *core, size_t shard, size_t k, size_t blocks, tier_work *work);

/* What a shard keeps in whole batches: the blocks of a class, the bytes of all, and the newest. */
static inline size_t tier_kept_blocks(const tier_core *core, size_t shard, size_t k) {
  const tier_shard *home = core->shards[shard];
  return core->shared ? TIER_PEEK(home->depot.classes[k].blocks) : home->shelf.classes[k].blocks;
}

static inline size_t tier_kept_bytes(const tier_core *core, size_t shard) {
  const tier_shard *home = core->shards[shard];
  return core->shared ? TIER_PEEK(home->depot.bytes) : home->shelf.bytes;
}

static inline tier_batch tier_kept_take(tier_core *core, size_t shard, size_t k) {
  tier_shard *home = core->shards[shard];
  return core->shared ? tier_depot_take(&home->depot, k) : tier_shelf_take(&home->shelf, k);
}

#endif
