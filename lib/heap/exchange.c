#include "lib/heap/exchange.h"

#include "lib/heap/batches.h"

/* Another thread closed the gate, and may be emptying the cache now. It holds this lock. */
static void reopen(tier_core *core, tier_cache *cache) {
  tier_lock_take(&core->caches_lock);
  tier_cache_reopen(cache);
  tier_lock_drop(&core->caches_lock);
  tier_cache_reset(cache, tier_batches_dissolve, core);
}

/* Each decay empties every cache. Blocks that only circulate in one would keep their spans, however
 * sparse, from ever becoming empty. */
static void age(tier_core *core, tier_cache *cache) {
  TIER_POKE(cache->epoch, TIER_PEEK(core->epoch));
  tier_cache_flush(cache, tier_batches_dissolve, core);
}

static inline void enter(tier_core *core, tier_cache *cache) {
  if (core->shared && TIER_UNLIKELY_(!tier_cache_enter(cache))) reopen(core, cache);
  if (TIER_UNLIKELY_(cache->epoch != TIER_PEEK(core->epoch))) age(core, cache);
}

static inline void leave(const tier_core *core, tier_cache *cache) {
  if (core->shared) tier_cache_leave(cache);
}

/* The share falls when more threads come, or the settings change. */
static void keep_to_share(tier_core *core, tier_cache *cache) {
  if (cache->granted > tier_budget_share(cache->budget)) {
    tier_cache_reset(cache, tier_batches_keep, core);
  }
}

static void *refill(tier_core *core, tier_cache *cache, size_t k, tier_effort effort) {
  size_t want = 1;
  if (cache) {
    keep_to_share(core, cache);
    tier_cache_grow(cache, k, 0);
    want = tier_max(cache->lanes[k].batch, 1);
  }
  tier_batch batch = tier_batches_fetch(core, cache ? cache->shard : 0, k, want, effort);
  if (!batch.head) return NULL;
  tier_batch rest = {tier_block_next(batch.head), batch.count - 1};
  if (cache) rest = tier_cache_load(cache, k, rest);
  if (rest.head) tier_batches_keep(core, k, rest);
  return batch.head;
}

void *tier_exchange_alloc(tier_core *core, tier_cache *cache, size_t k, tier_effort effort) {
  if (!cache) return refill(core, NULL, k, effort);
  enter(core, cache);
  void *block = tier_cache_take(cache, k);
  if (!block) block = refill(core, cache, k, effort);
  leave(core, cache);
  return block;
}

void tier_exchange_free(tier_core *core, tier_cache *cache, size_t k, void *block) {
  if (!cache) {
    tier_block_link(block, NULL);
    tier_batches_dissolve(core, k, (tier_batch){block, 1});
    return;
  }
  enter(core, cache);
  tier_batch leaving = tier_cache_put(cache, k, block);
  if (leaving.head) {
    tier_batches_pass_on(core, cache, k, leaving);
    keep_to_share(core, cache);
  }
  leave(core, cache);
}

void tier_exchange_reset(tier_core *core, tier_cache *cache) {
  if (!cache) return;
  enter(core, cache);
  tier_cache_reset(cache, tier_batches_dissolve, core);
  leave(core, cache);
}

void tier_exchange_catch_up(tier_core *core, tier_cache *cache) {
  if (!cache) return;
  enter(core, cache);
  leave(core, cache);
}
