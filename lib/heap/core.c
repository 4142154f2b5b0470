#include "lib/heap/core.h"

#include <string.h>

#include "lib/base/os.h"
#include "lib/base/sanitizers.h"

/* Many times the CPUs, so that sleeping or preempted threads seldom make two busy ones share a
 * shard. Each is made only when a thread needs it. */
enum { SHARDS_PER_CPU = 4 };

static size_t shard_limit(const tier_core *core) {
  /* A classic block has no span to say where its home is. */
  if (!core->shared || !tier_core_is_tuned(core)) return 1;
  /* A fork holds every shard's lock, and ThreadSanitizer follows only 64 locks a thread. */
  return tier_min(SHARDS_PER_CPU * tier_os_cpus(), tier_under_tsan() ? 4 : TIER_MAX_SHARDS);
}

static bool add_shard(tier_core *core) {
  size_t index = core->shard_count;
  if (tier_core_is_tuned(core)) {
    tier_pool_shard *shard = core->pool.shards[index];
    if (!shard) shard = core->pool.shards[index] = tier_arena_alloc(core->arena, sizeof *shard);
    if (!shard) return false;
    tier_lock_init(&shard->lock, core->shared);
  }
  if (core->shared) {
    core->depots[index] = tier_arena_alloc(core->arena, sizeof(tier_depot));
    if (!core->depots[index]) return false;
  }
  tier_tsan_release(&core->shard_count);
  /* Release: whoever sees the count may use the shard. */
  __atomic_store_n(&core->shard_count, index + 1, __ATOMIC_RELEASE);
  return true;
}

/* The one with the fewest caches. But a thread whose first call frees a block has probably taken
 * over from that block's thread, so it gets that shard if it is nearly as quiet. It then keeps to
 * the same spans, and shares no cache line with unrelated threads. */
static size_t choose_shard(tier_core *core, const void *freed) {
  size_t best = 0;
  for (size_t i = 1; i < core->shard_count; i++) {
    if (core->shard_users[i] < core->shard_users[best]) best = i;
  }
  bool fresh = core->shard_users[best] > 0 && core->shard_count < core->shard_limit;
  const tier_run *run =
      freed && tier_core_is_tuned(core) ? tier_page_map_find(&core->pages.map, freed) : NULL;
  if (run && core->shard_users[run->shard] <= (fresh ? 0 : core->shard_users[best]) + 1) {
    return run->shard;
  }
  /* A fork handler that allocates must not add a lock which the fork does not hold. */
  return fresh && !core->caches_lock.held_for_fork && add_shard(core) ? core->shard_count - 1
                                                                      : best;
}

/* `shown` may be NULL. */
static tier_cache *new_cache(tier_core *core, tier_bins_ *shown) {
  bool hidden = core->policy.checked;
  size_t bins_needed = (size_t)!shown + hidden;
  tier_cache *cache = tier_arena_alloc(core->arena, sizeof *cache + bins_needed * sizeof *shown);
  if (!cache) return NULL;
  tier_bins_ *bins = (tier_bins_ *)(cache + 1);
  cache->shown = shown ? shown : bins++;
  cache->shown->cache = cache;
  cache->bins = hidden ? bins : cache->shown;
  cache->budget = &core->budget;
  return cache;
}

static void list_cache(tier_core *core, tier_cache *cache, size_t shard) {
  cache->shard = shard;
  cache->epoch = TIER_PEEK(core->epoch);
  core->shard_users[cache->shard]++;
  tier_list_push_back(&core->caches, &cache->node);
  TIER_POKE(core->budget.caches, core->budget.caches + 1);
}

tier_cache *tier_core_add_cache(tier_core *core, const void *freed) {
  tier_lock_take(&core->caches_lock);
  tier_cache *cache = (tier_cache *)core->unused_caches.first;
  if (cache) {
    tier_list_remove(&core->unused_caches, &cache->node);
  } else {
    cache = new_cache(core, NULL);
  }
  if (cache) list_cache(core, cache, choose_shard(core, freed));
  tier_lock_drop(&core->caches_lock);
  return cache;
}

void tier_core_remove_cache(tier_core *core, tier_cache *cache) {
  for (size_t k = 1; k < TIER_CLASSES; k++) core->past_refills[k] += cache->lanes[k].refills;
  tier_budget_change(&core->budget, cache->granted, 0);
  /* A thread that died in a fork may have left anything in these. */
  memset(cache->lanes, 0, sizeof cache->lanes);
  memset(cache->bins->bin, 0, sizeof cache->bins->bin);
  if (cache->shown != cache->bins) memset(cache->shown->bin, 0, sizeof cache->shown->bin);
  cache->bins->gate = 0;
  cache->granted = 0;
  cache->busy = false;
  cache->variable = NULL;
  core->shard_users[cache->shard]--;
  TIER_POKE(core->budget.caches, core->budget.caches - 1);
  tier_list_remove(&core->caches, &cache->node);
  tier_list_push_front(&core->unused_caches, &cache->node);
}

static bool join_layers(tier_core *core, tier_bins_ *bins) {
  if (!core->shared) {
    if (!bins) bins = tier_arena_alloc(core->arena, sizeof *bins);
    if (!bins) return false;
    core->handle.own_bins = bins;
  }
  if (core->policy.passthrough) return true;
  if (core->policy.classic) {
    /* A single client's bins are the pool's own lists, as in SGI. */
    bool inline_lists = !core->shared && !core->policy.checked;
    if (!add_shard(core)) return false;
    tier_classic_init(&core->classic, &core->level, inline_lists ? bins->bin : NULL);
    return true;
  }
  core->pool.pages = &core->pages;
  tier_pages_init(&core->pages, &core->level, core->arena);
  if (!add_shard(core)) return false;
  if (core->shared) return true;
  core->own = new_cache(core, bins);
  if (core->own) list_cache(core, core->own, 0);
  return core->own != NULL;
}

tier_core *tier_core_create(const tier_policy *policy, tier_bins_ *bins) {
  bool shared = !policy->single_client;
  tier_arena *arena = tier_arena_create(shared);
  if (!arena) return NULL;
  tier_core *core = tier_arena_alloc(arena, sizeof *core); /* the first block has room for it */
  core->arena = arena;
  core->shared = shared;
  if (policy->name) memcpy(core->name, policy->name, strnlen(policy->name, TIER_NAME_SIZE - 1));
  core->policy = *policy;
  core->policy.name = core->name;
  tier_level_one_init(&core->level, &core->policy);
  core->policy.source = &core->level.source;
  core->direct.level = &core->level;
  core->handle = (tier_heap){.core = core, .policy = &core->policy};
  core->shard_limit = shard_limit(core);
  core->last_decay = tier_os_milliseconds();
  tier_lock_init(&core->caches_lock, shared);
  /* Under a limit, most of it must stay free to move between threads. */
  core->budget = (tier_budget){.shared = shared, .ceiling = core->level.limit / 4};
  if (join_layers(core, bins)) return core;
  tier_arena_destroy(arena);
  return NULL;
}

void tier_core_destroy(tier_core *core) {
  if (core->policy.classic) tier_classic_destroy(&core->classic);
  if (tier_core_is_tuned(core)) tier_pages_destroy(&core->pages);
  tier_direct_destroy(&core->direct);
  tier_arena_destroy(core->arena);
}
