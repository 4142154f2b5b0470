/* The fast path for medium blocks. It uses the lists that inline code has, `shown`, but also marks
 * the block's run, and so is a call away. It takes no lock. False sends the caller on to the
 * general path, with nothing changed. */
#ifndef TIERALLOC_LIB_HEAP_MEDIUM_H
#define TIERALLOC_LIB_HEAP_MEDIUM_H

#include "lib/heap/core.h"

static inline void tier_medium_mark_live(const tier_core *core, const void *block) {
  TIER_POKE((*tier_page_map_entry(&core->chunks.map, block))->block.cached, false);
}

TIER_ALWAYS_ bool tier_medium_pop(tier_bins_ *shown, size_t n, void **block) {
  if (!tier_is_medium(n) ||
      !tier_pop_key_(shown, TIER_EITHER_, TIER_KEY_(tier_class_of(n)), block)) {
    return false;
  }
  tier_medium_mark_live(shown->cache->core, *block);
  return true;
}

/* For any address. */
TIER_ALWAYS_ bool tier_medium_push(tier_bins_ *shown, void *p) {
  const tier_cache *cache = shown->cache;
  if (!cache || cache->bins != shown || !tier_core_is_tuned(cache->core)) return false;
  tier_run *run = tier_page_map_find(&cache->core->chunks.map, p);
  if (!run || run->size_class < TIER_SMALL_CLASSES || tier_run_block(run) != p || run->block.cached)
    return false;
  tier_shard *shard = cache->core->shards[run->shard];
  if (tier_density_is_probing(&shard->density, run)) return false;
  tier_shard_note_replacing(shard);
  TIER_POKE(run->block.cached, true); /* first, since another thread may then empty the cache */
  if (tier_push_key_(shown, TIER_EITHER_, TIER_KEY_(run->size_class), p)) return true;
  TIER_POKE(run->block.cached, false);
  return false;
}

#endif
