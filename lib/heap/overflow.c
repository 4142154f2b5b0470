#include "lib/heap/overflow.h"

#include "lib/base/message.h"

/* Keeping a magazine whole costs O(1), but its blocks come back in the order that they were freed.
 * That does no harm while they fit in the CPU's cache. Dissolving it costs a little for each block,
 * and they come back in address order. So a shard keeps this much. */
#define KEPT_BYTES (2 * TIER_MIB)

/* Threads that take turns on a CPU also share its cache, so less of their own disorder fits. */
#define CROWDED_DISORDER_BYTES (KEPT_BYTES / 4)

/* After so many in a row that call for it, a class sorts all of its magazines, the kept ones too,
 * until its next refill. A few unsorted blocks would spoil the order, and pin their spans. */
enum { SORTING_STREAK = 2 };

/* A batch is close if fewer than 3 other blocks lie among it for each of its own. It is nearly in
 * sequence if there is at most one for each 4. */
enum { CLOSE = 3, NEARLY_IN_SEQUENCE = 4 };

/* A medium block's end is a lock, a merge and some bookkeeping. */
enum { WORK_FOR_A_BATCH = 8, WORK_FOR_A_RUN = 8 };

static tier_run *run_of(const tier_core *core, size_t k, const void *block) {
  tier_run *run = tier_page_map_find(&core->chunks.map, block);
  if (!run || !run->chunk)
    tier_fault("double free or foreign pointer", block, tier_class_size(k), core->name);
  return run;
}

size_t tier_overflow_home(const tier_core *core, size_t k, const void *block) {
  return core->policy.classic ? 0 : run_of(core, k, block)->shard;
}

size_t tier_overflow_owner(const tier_core *core, size_t k, const void *block) {
  return core->policy.classic ? 0 : run_of(core, k, block)->chunk->owner->shard;
}

static void dissolve_magazine(tier_core *core, size_t shard, size_t k, tier_magazine *magazine) {
  if (magazine->count) tier_overflow_dissolve(core, k, tier_magazine_batch(magazine));
  magazine->count = 0;
  tier_depot_put(&core->shards[shard]->depot, k, magazine);
}

/* How far apart a few of its blocks lie, in blocks beyond those of a batch in sequence. */
static size_t scatter_of(const tier_magazine *magazine, size_t size) {
  uintptr_t low = UINTPTR_MAX;
  uintptr_t high = 0;
  for (size_t i = 0; i <= 4; i++) {
    uintptr_t address = (uintptr_t)magazine->slots[(magazine->count - 1) * i / 4];
    low = tier_min(low, address), high = tier_max(high, address);
  }
  size_t reach = (high - low) / size + 1;
  return tier_max(reach, magazine->count) - tier_min(reach, magazine->count);
}

/* Blocks that lie close together, but not in sequence, show that the program has an order. It would
 * lose that bit by bit if they came back unsorted, and they are cheap to sort. While the CPU's
 * cache holds them all, that can wait until some of the order is lost. */
static bool calls_for_sorting(const tier_magazine *magazine, size_t size, bool cached) {
  size_t scatter = scatter_of(magazine, size);
  if (!cached) return scatter > 0;
  return scatter > magazine->count / NEARLY_IN_SEQUENCE && scatter < CLOSE * magazine->count;
}

/* Blocks go home, so a producer gets its own back, and unrelated threads share no cache line. */
void tier_overflow(tier_cache *from, size_t home, size_t k, tier_magazine *magazine) {
  tier_core *core = from->core;
  tier_shard *shard = core->shards[home];
  bool foreign = home != from->shard;
  if (TIER_PEEK(shard->produces) != foreign) TIER_POKE(shard->produces, foreign);
  /* Medium blocks serve any size once they are dissolved. */
  size_t kept = k < TIER_SMALL_CLASSES ? tier_kept_bytes(core, home) : SIZE_MAX;
  bool fits = kept < KEPT_BYTES;
  bool cached = TIER_PEEK(core->crowded) ? kept < CROWDED_DISORDER_BYTES : fits;
  bool sorts =
      !foreign && !core->policy.classic && calls_for_sorting(magazine, tier_class_size(k), cached);
  uint8_t *streak = &from->classes[k].streak;
  if (*streak < SORTING_STREAK) *streak = sorts ? *streak + 1 : 0;
  bool sorts_all = !foreign && *streak == SORTING_STREAK;
  if (fits && !sorts && !sorts_all) return tier_depot_put(&shard->depot, k, magazine);
  dissolve_magazine(core, home, k, magazine);
  if (sorts_all) tier_overflow_drain(core, home, k, 1, &(tier_work){1});
}

static void end_medium_block(tier_core *core, size_t k, void *block) {
  tier_run *run = run_of(core, k, block);
  if (run->size_class != k || tier_run_block(run) != block || !run->block.cached)
    tier_fault("write after free", block, tier_class_size(k), core->name);
  tier_block_unseal(block, core->seal);
  tier_pages_free(run);
}

void tier_overflow_dissolve(tier_core *core, size_t k, tier_batch batch) {
  if (core->policy.classic) {
    tier_classic_put(&core->classic, k, tier_batch_link(batch));
  } else if (k < TIER_SMALL_CLASSES) {
    tier_pool_put(&core->pool, k, batch);
  } else {
    for (size_t i = 0; i < batch.count; i++) end_medium_block(core, k, batch.blocks[i]);
  }
}

/* A link is followed only from an address in the heap. A list that a double free has closed into a
 * ring ends when the pool meets a block again. */
void tier_overflow_dissolve_list(tier_core *core, size_t k, void *list) {
  if (list && core->policy.classic) return tier_classic_put(&core->classic, k, list);
  while (list) {
    void *blocks[TIER_LOOSE_SLOTS];
    size_t count = 0;
    for (; list && count < TIER_LOOSE_SLOTS; list = tier_block_next(list, core->seal)) {
      if (k >= TIER_SMALL_CLASSES && count && !tier_page_map_find(&core->chunks.map, list))
        tier_fault("write after free", blocks[count - 1], tier_class_size(k), core->name);
      run_of(core, k, list);
      blocks[count++] = list;
    }
    tier_overflow_dissolve(core, k, (tier_batch){blocks, count});
  }
}

void tier_overflow_sink(tier_cache *cache, size_t k, void *list, tier_batch batch) {
  if (batch.count) tier_overflow_dissolve(cache->core, k, batch);
  tier_overflow_dissolve_list(cache->core, k, list);
}

size_t tier_overflow_drain(tier_core *core, size_t shard, size_t k, size_t blocks,
                           tier_work *work) {
  while (blocks > 0 && *work > 0) {
    tier_magazine *magazine = tier_depot_take(&core->shards[shard]->depot, k);
    if (!magazine) return 0;
    blocks -= tier_min(blocks, magazine->count);
    *work -= WORK_FOR_A_BATCH +
             (tier_work)magazine->count * (k < TIER_SMALL_CLASSES ? 1 : WORK_FOR_A_RUN);
    dissolve_magazine(core, shard, k, magazine);
  }
  return blocks;
}
