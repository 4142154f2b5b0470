#include "lib/api/stats.h"

#include <string.h>

#include "lib/api/handle.h"
#include "lib/heap/batches.h"

_Static_assert(TIER_CLASSES - 1 <= TIER_STATS_MAX_CLASSES, "tier_stats has room for each class");

/* No fast path counts anything. Each layer says what it holds, and a class's `in_use` starts as all
 * that the pool has lent, and ends as what no cache or depot accounts for. */

static size_t minus(size_t a, size_t b) { return a > b ? a - b : 0; } /* running threads skew it */

static tier_class_stats *class_of(tier_stats *stats, size_t k) { return &stats->classes[k - 1]; }

static void gather_classic(tier_classic *pool, tier_stats *stats) {
  tier_lock_take(&pool->lock);
  stats->pool = (uintptr_t)pool->end - (uintptr_t)pool->next;
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    tier_class_stats *class = class_of(stats, k);
    class->held = pool->blocks[k] * class->block_size;
    class->in_use = minus(class->held, tier_classic_length(pool, k) * class->block_size);
    class->lock_waits = pool->lock_waits[k];
    class->refills = pool->lock.shared ? 0 : pool->refills[k]; /* else the caches count them */
  }
  tier_lock_drop(&pool->lock);
}

static void gather_pages(tier_pages *pages, tier_stats *stats) {
  tier_lock_take(&pages->lock);
  stats->in_use += pages->used_pages[0] * TIER_PAGE;
  stats->pool = pages->free_pages * TIER_PAGE;
  stats->unbacked = (pages->free_pages - pages->free_backed) * TIER_PAGE;
  stats->metadata += pages->bookkeeping;
  stats->lock_waits = pages->lock_waits;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    class_of(stats, k)->held = pages->used_pages[k] * TIER_PAGE;
    if (k >= TIER_SMALL_CLASSES) class_of(stats, k)->in_use = class_of(stats, k)->held;
  }
  tier_lock_drop(&pages->lock);
}

static void gather_shard(tier_pool_shard *shard, tier_stats *stats) {
  tier_lock_take(&shard->lock);
  stats->unbacked += shard->purged_pages * TIER_PAGE;
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    class_of(stats, k)->in_use += shard->classes[k].lent * tier_class_size(k);
    class_of(stats, k)->lock_waits += shard->classes[k].lock_waits;
  }
  tier_lock_drop(&shard->lock);
}

static void gather_kept(tier_core *core, size_t shard, tier_stats *stats) {
  for (size_t k = 1; k <= stats->class_count; k++) {
    tier_class_stats *class = class_of(stats, k);
    size_t bytes = tier_batches_kept(core, shard, k) * class->block_size;
    if (core->shared) {
      class->depot += bytes;
      class->depot_retries += TIER_PEEK(core->depots[shard]->classes[k].retries);
    } else {
      class->in_use -= bytes; /* the shelf is part of the pool */
    }
  }
}

static void gather_caches(tier_core *core, tier_stats *stats) {
  tier_lock_take(&core->caches_lock);
  stats->threads = core->budget.caches;
  for (size_t k = 1; k <= stats->class_count; k++) {
    class_of(stats, k)->refills += core->past_refills[k];
  }
  TIER_EACH(node, &core->caches) {
    const tier_cache *cache = (tier_cache *)node;
    for (size_t k = 1; k <= stats->class_count; k++) {
      class_of(stats, k)->cached += tier_cache_count(cache, k) * tier_class_size(k);
      class_of(stats, k)->refills += TIER_PEEK(cache->lanes[k].refills);
    }
  }
  tier_lock_drop(&core->caches_lock);
}

/* The freed blocks that a checked heap holds back count as cached. */
static void gather_checker(tier_core *core, tier_stats *stats) {
  size_t held[TIER_CLASSES] = {0};
  tier_checker_count_held(core, held);
  stats->cached = held[0];
  stats->in_use = minus(stats->in_use, held[0]);
  for (size_t k = 1; k <= stats->class_count; k++) class_of(stats, k)->cached += held[k];
}

static void add_up(tier_stats *stats) {
  for (size_t k = 1; k <= stats->class_count; k++) {
    tier_class_stats *class = class_of(stats, k);
    class->pool = minus(class->held, class->in_use);
    class->in_use = minus(class->in_use, class->cached + class->depot);
    stats->in_use += class->in_use;
    stats->cached += class->cached;
    stats->depot += class->depot;
    stats->pool += class->pool;
    stats->refills += class->refills;
    stats->depot_retries += class->depot_retries;
    stats->lock_waits += class->lock_waits;
  }
}

static void start(const tier_policy *policy, tier_stats *stats) {
  memset(stats, 0, sizeof *stats);
  memcpy(stats->name, policy->name, strnlen(policy->name, TIER_NAME_SIZE - 1));
  if (policy->passthrough) return;
  stats->class_count = (policy->classic ? TIER_CLASSIC_CLASSES : TIER_CLASSES) - 1;
  for (size_t k = 1; k <= stats->class_count; k++) {
    class_of(stats, k)->block_size = tier_class_size(k);
  }
}

void tier_stats_gather(tier_core *core, tier_stats *stats) {
  start(&core->policy, stats);
  stats->in_use = TIER_PEEK(core->direct.in_use);
  stats->held = TIER_PEEK(core->level.held);
  stats->peak_held = tier_max(TIER_PEEK(core->level.peak_held), stats->held);
  stats->given_back = TIER_PEEK(core->level.given_back);
  stats->metadata = TIER_PEEK(core->arena->mapped);
  if (core->policy.classic) gather_classic(&core->classic, stats);
  if (tier_core_is_tuned(core)) gather_pages(&core->pages, stats);
  for (size_t shard = 0, count = tier_core_shards(core); shard < count; shard++) {
    if (tier_core_is_tuned(core)) gather_shard(core->pool.shards[shard], stats);
    gather_kept(core, shard, stats);
  }
  gather_caches(core, stats);
  if (core->checker) gather_checker(core, stats);
  add_up(stats);
}

void TIER_LAYOUT_(tier_heap_stats)(tier_heap *heap, tier_stats *out, size_t size) {
  tier_stats stats;
  tier_core *core = tier_handle_core(heap);
  if (core) {
    tier_handle_enter(core, NULL, 0);
    tier_stats_gather(core, &stats);
    tier_handle_leave(core);
  } else {
    tier_policy policy = tier_handle_policy(heap);
    start(&policy, &stats);
  }
  memset(out, 0, size); /* another release's struct may be longer or shorter */
  memcpy(out, &stats, tier_min(size, sizeof stats));
}
