/* Where blocks go when they leave a cache: in their magazine to their home shard's depot, or one by
 * one back into the pool, which dissolves them. Any thread, with any lock above a shard's. */
#ifndef TIERALLOC_LIB_HEAP_OVERFLOW_H
#define TIERALLOC_LIB_HEAP_OVERFLOW_H

#include "lib/heap/core.h"

/* The shard that carved a block that the caller holds. */
size_t tier_overflow_home(const tier_core *core, size_t k, const void *block);

/* The shard whose page heap has its pages. */
size_t tier_overflow_owner(const tier_core *core, size_t k, const void *block);

/* For a full magazine. The caller owns the cache that it comes from. */
void tier_overflow(tier_cache *from, size_t home, size_t k, tier_magazine *magazine);

/* The first reorders the batch. `list` may be NULL. */
void tier_overflow_dissolve(tier_core *core, size_t k, tier_batch batch);
void tier_overflow_dissolve_list(tier_core *core, size_t k, void *list);

/* Dissolves what a cache lets go of. */
tier_cache_sink tier_overflow_sink;

/* Dissolves a class's kept magazines until `blocks` have gone or `work` is spent. Returns how many
 * of the blocks are still to go. */
size_t tier_overflow_drain(tier_core *core, size_t shard, size_t k, size_t blocks, tier_work *work);

/* What a shard keeps in whole magazines: the blocks of a class, and the bytes of all. */
static inline size_t tier_kept_blocks(const tier_core *core, size_t shard, size_t k) {
  return TIER_PEEK(core->shards[shard]->depot.classes[k].blocks);
}

static inline size_t tier_kept_bytes(const tier_core *core, size_t shard) {
  return TIER_PEEK(core->shards[shard]->depot.bytes);
}

#endif
