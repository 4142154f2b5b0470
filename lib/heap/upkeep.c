#include "lib/heap/upkeep.h"

#include "lib/cache/reclaim.h"
#include "lib/heap/batches.h"
#include "lib/heap/exchange.h"

/* Empties the other threads' caches: all, or those that took no slow path in a whole period. */
static void reclaim_caches(tier_core *core, const tier_cache *own, bool all) {
  if (!core->shared) return;
  bool any = false;
  tier_lock_take(&core->caches_lock);
  TIER_EACH(node, &core->caches) {
    tier_cache *cache = (tier_cache *)node;
    bool idle = core->epoch - TIER_PEEK(cache->epoch) > 1;
    if (cache == own || TIER_PEEK(cache->granted) == 0 || !(all || idle)) continue;
    tier_reclaim_close(cache);
    any = true;
  }
  if (any && tier_reclaim_fence()) {
    TIER_EACH(node, &core->caches) {
      tier_cache *cache = (tier_cache *)node;
      if (TIER_PEEK(cache->bins->gate)) tier_reclaim(cache, tier_batches_dissolve, core);
    }
  }
  tier_lock_drop(&core->caches_lock);
}

static void collect(tier_core *core, tier_cache *own) {
  tier_exchange_reset(core, own);
  reclaim_caches(core, own, true);
  tier_batches_drain(core);
}

static void sweep(tier_core *core, bool now) {
  for (size_t shard = 0, count = tier_core_shards(core); shard < count; shard++) {
    tier_pool_sweep(&core->pool, shard, now);
  }
}

void tier_upkeep_trim(tier_core *core, tier_cache *own) {
  tier_lock_take(&core->level.lock);
  collect(core, own);
  if (core->policy.classic) tier_classic_trim(&core->classic);
  if (tier_core_is_tuned(core)) {
    sweep(core, true);
    tier_pages_trim(&core->pages);
  } else {
    tier_address_map_shrink(&core->direct.sizes);
  }
  tier_lock_drop(&core->level.lock);
}

void tier_upkeep_scavenge(tier_core *core, tier_cache *own, tier_effort effort) {
  tier_lock_take(&core->level.lock);
  if (effort == TIER_SCAVENGE) {
    collect(core, own);
    tier_batches_note_scavenge(core);
  } else if (core->policy.classic) {
    tier_classic_trim(&core->classic);
  } else if (tier_core_is_tuned(core)) {
    tier_pages_release_free_chunks(&core->pages);
  }
  tier_lock_drop(&core->level.lock);
}

void tier_upkeep_decay(tier_core *core, tier_cache *own) {
  if (!tier_upkeep_is_due(core)) return;
  TIER_POKE(core->last_decay, tier_os_milliseconds());
  TIER_POKE(core->epoch, core->epoch + 1);
  tier_exchange_catch_up(core, own);
  reclaim_caches(core, own, false);
  tier_batches_drain(core);
  if (core->policy.classic) {
    tier_classic_decay(&core->classic);
  } else {
    sweep(core, false);
    tier_pages_decay(&core->pages);
  }
  /* Again, so that a long step is still followed by a whole period. */
  TIER_POKE(core->last_decay, tier_os_milliseconds());
}
