#include "lib/heap/exchange.h"

#include "lib/heap/caches.h"
#include "lib/heap/idle.h"
#include "lib/heap/overflow.h"
#include "lib/heap/supply.h"
#include "lib/heap/upkeep.h"

/* Fills `room` from the layers below the depot, top to bottom. Returns how many blocks came. */
static size_t fetch(tier_core *core, tier_cache *cache, size_t k, tier_batch room,
                    tier_effort effort) {
  if (core->policy.classic) return tier_classic_fill(&core->classic, k, room, effort);

  /* 1. The free blocks of the shard's spans. */
  size_t shard = cache ? cache->shard : 0;
  size_t fresh = 0;
  tier_supply_note_activity(core, shard);
  size_t count = tier_pool_take(&core->pool, shard, k, room, &fresh);

  /* 2. A new span on pages that are in memory already; 3. another shard's blocks; 4. new pages. */
  tier_page_request request = {0};
  tier_run *run = NULL;
  if (count == 0) {
    request = tier_pool_span_request(&core->pool, shard, k, effort != TIER_USUAL);
    run = tier_supply_reuse(core, cache, &request);
    if (!run) count = tier_supply_borrow_blocks(core, shard, k, room, effort, &fresh);
  }
  if (!run && count == 0) {
    tier_pool_plan_huge_pages(&core->pool, &request);
    run = tier_supply_fresh(core, shard, &request, effort);
  }
  if (run) count = tier_pool_add_span(&core->pool, &request, run, room, &fresh);
  fresh += request.fresh;
  /* A huge page comes at once, and what must go for it may take the next refills too. */
  if (fresh || TIER_PEEK(core->shards[shard]->behind))
    tier_idle_note_growth(core, cache, shard, run ? TIER_FOR_SPANS : TIER_IN_SPANS,
                          fresh / TIER_PAGE);
  return count;
}

/* Gives the caller the batch's last block, and the cache what it can hold of the others. Those are
 * in `magazine`, unless that is NULL. */
static void *share_out(tier_core *core, tier_cache *cache, tier_depot *depot, size_t k,
                       tier_batch batch, tier_magazine *magazine) {
  void *block = batch.count ? tier_block_unseal(batch.blocks[--batch.count], core->seal) : NULL;
  if (cache && block) {
    tier_caches_enter(core, cache);
    if (magazine) magazine->count = batch.count;
    bool loaded = magazine && tier_cache_load(cache, k, magazine);
    if (!loaded) batch.count = tier_cache_link(cache, k, batch);
    tier_caches_leave(core, cache);
    if (loaded) return block;
  }
  if (magazine) {
    magazine->count = batch.count;
    tier_depot_put(depot, k, magazine);
  } else if (batch.count) {
    tier_overflow_dissolve(core, k, batch);
  }
  return block;
}

void *tier_exchange_alloc(tier_core *core, tier_cache *cache, size_t k, tier_effort effort) {
  tier_cache *caching = tier_upkeep_poll(core, cache) ? cache : NULL;
  size_t shard = cache ? cache->shard : 0;
  tier_depot *depot = &core->shards[shard]->depot;
  tier_magazine *empty = NULL;
  size_t want = 1;
  bool wants_magazine = false;
  if (caching) {
    tier_caches_enter(core, cache);
    void *block = tier_cache_take(cache, k);
    if (!block) {
      tier_cache_keep_to_share(cache, k, tier_overflow_sink);
      tier_cache_grow(cache, k, 0);
      want = tier_max(cache->classes[k].batch, 1);
      wants_magazine = tier_cache_wants_magazine(cache, k);
      empty = tier_cache_unload(cache, k);
      tier_cache_note_refill(cache, k);
    }
    tier_caches_leave(core, cache); /* a source may take long, and trim need not wait for it */
    if (block) return block;
  }
  tier_magazine *full = tier_depot_take(depot, k);
  if (!full) full = tier_supply_share_magazine(core, shard, k, &depot);
  if (full || k >= TIER_SMALL_CLASSES) { /* the pool has no medium blocks */
    tier_depot_put(depot, k, empty);
    return full ? share_out(core, caching, depot, k, tier_magazine_batch(full), full) : NULL;
  }
  if (!empty && wants_magazine) empty = tier_depot_take_empty(depot);
  void *loose[TIER_LOOSE_SLOTS];
  tier_batch batch = {empty ? empty->slots : loose,
                      empty ? want : tier_min(want, TIER_LOOSE_SLOTS)};
  batch.count = fetch(core, cache, k, batch, effort);
  return share_out(core, caching, depot, k, batch, empty);
}

/* What has to leave a class that is full. */
typedef struct leaving {
  tier_magazine *magazine;
  void *list;
  size_t home; /* the shard that they go to */
} leaving;

/* The next magazine comes from where the last one goes, so that empty ones pile up nowhere. */
static leaving make_room(tier_core *core, tier_cache *cache, size_t k) {
  leaving leaving = {tier_cache_unload(cache, k), NULL, cache->shard};
  if (leaving.magazine) leaving.home = tier_overflow_home(core, k, leaving.magazine->slots[0]);
  tier_depot *depot = &core->shards[leaving.home]->depot;
  tier_magazine *empty = tier_cache_wants_magazine(cache, k) ? tier_depot_take_empty(depot) : NULL;
  if (empty && !tier_cache_load(cache, k, empty)) tier_depot_put(depot, k, empty);
  if (!empty) leaving.list = tier_cache_halve_list(cache, k);
  return leaving;
}

void tier_exchange_free(tier_core *core, tier_cache *cache, size_t k, void *block) {
  leaving leaving = {NULL, NULL, 0};
  bool kept = false;
  if (tier_upkeep_poll(core, cache) && cache) {
    tier_caches_enter(core, cache);
    kept = tier_cache_put(cache, k, block);
    if (!kept && !tier_cache_is_stray(cache, k)) {
      tier_cache_keep_to_share(cache, k, tier_overflow_sink);
      kept = tier_cache_grow(cache, k, 0) && tier_cache_put(cache, k, block);
      if (!kept) leaving = make_room(core, cache, k);
      if (!kept) kept = tier_cache_put(cache, k, block);
    }
    tier_caches_leave(core, cache);
  }
  if (kept && !leaving.magazine && !leaving.list) return;
  void *first = leaving.magazine ? leaving.magazine->slots[0] : kept ? leaving.list : block;
  size_t owner = tier_overflow_owner(core, k, first);
  if (leaving.magazine) tier_overflow(cache, leaving.home, k, leaving.magazine);
  tier_overflow_dissolve_list(core, k, leaving.list);
  if (!kept)
    tier_overflow_dissolve(core, k, (tier_batch){&(void *){tier_block_seal(block, core->seal)}, 1});
  /* With decay off, small blocks' pages stay. */
  if (k >= TIER_SMALL_CLASSES ||
      (!core->policy.classic && tier_upkeep_period(core) != TIER_SETTING_OFF))
    tier_idle_note_free(core, cache, owner, 0);
}
