#include "lib/heap/exchange.h"

#include "lib/heap/caches.h"
#include "lib/heap/overflow.h"
#include "lib/heap/supply.h"
#include "lib/heap/upkeep.h"

/* A refill, from the top layer to the bottom one. */
static tier_batch fetch(tier_core *core, tier_cache *cache, size_t k, size_t want,
                        tier_effort effort) {
  size_t shard = cache ? cache->shard : 0;
  /* 1. A whole batch from the depot, which may have more blocks than were wanted. */
  tier_batch batch = tier_kept_take(core, shard, k);
  if (!batch.head) batch = tier_supply_share_batch(core, shard, k);
  if (batch.head || k >= TIER_SMALL_CLASSES) return batch;
  if (core->policy.classic) return tier_classic_take(&core->classic, k, want, effort);

  /* 2. The free blocks of the shard's spans. */
  size_t fresh = 0;
  tier_supply_note_activity(core, shard);
  batch = tier_pool_take(&core->pool, shard, k, want, &fresh);

  /* 3. A new span on pages that are in memory already; 4. another shard's blocks; 5. new pages. */
  tier_page_request request = {0};
  tier_run *run = NULL;
  if (!batch.head) {
    request = tier_pool_span_request(&core->pool, shard, k, effort != TIER_USUAL);
    run = tier_supply_reuse(core, cache, &request);
    if (!run) batch = tier_supply_borrow_blocks(core, shard, k, want, effort, &fresh);
    if (!run && !batch.head) run = tier_supply_fresh(core, shard, &request, effort);
  }
  if (run || fresh) tier_supply_make_room(core, shard, fresh + request.fresh);
  bool untouched = core->chunks.roomy && request.dirty == 0 && request.before_huge == SIZE_MAX;
  return run ? tier_pool_add_span(&core->pool, shard, run, untouched, want) : batch;
}

/* The share falls when more threads come, or the settings change. */
static void keep_to_share(tier_core *core, tier_cache *cache) {
  if (cache->granted > tier_budget_share(cache->budget))
    tier_cache_reset(cache, tier_overflow_keep, core);
}

void *tier_exchange_alloc(tier_core *core, tier_cache *cache, size_t k, tier_effort effort) {
  bool caching = tier_upkeep_poll(core, cache) && cache;
  size_t want = 1;
  if (caching) {
    tier_caches_enter(core, cache);
    void *block = tier_cache_take(cache, k);
    if (!block) {
      keep_to_share(core, cache);
      tier_cache_grow(cache, k, 0);
      want = tier_max(cache->classes[k].batch, 1);
    }
    tier_caches_leave(core, cache); /* a source may take long, and trim need not wait for it */
    if (block) return block;
  }
  tier_batch batch = fetch(core, cache, k, want, effort);
  if (!batch.head && k < TIER_SMALL_CLASSES) return NULL;
  tier_batch rest = TIER_NO_BATCH;
  if (batch.head) rest = (tier_batch){tier_block_next(batch.head, core->seal), batch.count - 1};
  if (caching) {
    tier_caches_enter(core, cache);
    rest = tier_cache_load(cache, k, rest);
    tier_caches_leave(core, cache);
  }
  if (rest.head) tier_overflow_keep(core, k, rest);
  return core->seal && batch.head ? tier_wipe_seal_(batch.head) : batch.head;
}

void tier_exchange_free(tier_core *core, tier_cache *cache, size_t k, void *block) {
  if (!tier_upkeep_poll(core, cache) || !cache) {
    tier_block_link(block, NULL, core->seal);
    tier_overflow_dissolve(core, k, (tier_batch){block, 1});
    return;
  }
  tier_caches_enter(core, cache);
  tier_batch leaving = tier_cache_put(cache, k, block);
  if (leaving.head) keep_to_share(core, cache);
  tier_caches_leave(core, cache);
  tier_pages *pages = leaving.head ? tier_overflow(core, cache->shard, k, leaving) : NULL;
  /* Small blocks' pages wait for decay: programs that drop a structure mostly build another. */
  if (pages && (k >= TIER_SMALL_CLASSES || tier_core_is_over_soft_limit(core))) {
    tier_supply_shed(core, pages, 0);
  }
}
