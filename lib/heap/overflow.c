#include "lib/heap/overflow.h"

#include "lib/base/message.h"

/* Keeping a batch whole costs O(1), but its blocks come back in the order that they were freed.
 * Dissolving it costs a little for each block, and they come back in address order. So a depot
 * keeps many batches whose order is good already, or does not matter. Of the others it keeps only a
 * few from other shards, to spare them its lock: a list whose order is loose gets looser each time
 * round. */
#define DEEP_BYTES (32 * TIER_MIB) /* a shard */
#define MOOT_BYTES (2 * TIER_MIB)  /* a class; scattered blocks keep their spans from emptying */
#define SHALLOW_BYTES (256 * TIER_KIB) /* a class */

enum {
  LINKS_SAMPLED = 16,
  ORDER_IS_MOOT = 1024,  /* blocks this big are worth a cache miss each anyway */
  LEAST_KEPT_BYTES = 256 /* a smaller batch would not be worth a refill */
};

/* A medium block's end is a lock, a merge and some bookkeeping. */
enum { WORK_FOR_A_BATCH = 8, WORK_FOR_A_RUN = 8 };

/* Judges by the first few links. One of them may lead to another span. */
static bool is_in_sequence(const tier_core *core, size_t size, const char *block) {
  size_t jumps = 0;
  for (size_t i = 0; i < LINKS_SAMPLED && block && jumps < 2; i++) {
    const char *next = tier_block_next(block, core->seal);
    jumps += next && next != block + size && next + size != block;
    block = next;
  }
  return jumps < 2;
}

static bool is_worth_keeping(const tier_core *core, size_t shard, bool at_home, size_t k,
                             tier_batch batch) {
  size_t size = tier_class_size(k);
  if (batch.count * size < LEAST_KEPT_BYTES) return false;
  size_t depth = tier_kept_blocks(core, shard, k) * size;
  bool shallow = depth < SHALLOW_BYTES;
  /* Classic blocks have no order to restore, and medium ones serve any size once they are
   * dissolved. */
  if (core->policy.classic || k >= TIER_SMALL_CLASSES || (shallow && !at_home)) return shallow;
  return tier_kept_bytes(core, shard) < DEEP_BYTES && !tier_core_is_over_soft_limit(core) &&
         ((size >= ORDER_IS_MOOT && depth < MOOT_BYTES) || is_in_sequence(core, size, batch.head));
}

/* Blocks go home, so a producer gets its own back, and unrelated threads share no cache line. */
tier_pages *tier_overflow(tier_core *core, size_t from, size_t k, tier_batch batch) {
  size_t index = 0;
  tier_pages *pages = NULL;
  if (!core->policy.classic) {
    const tier_run *run = tier_page_map_find(&core->chunks.map, batch.head);
    if (!run || !run->chunk)
      tier_fault("double free or foreign pointer", batch.head, tier_class_size(k), core->name);
    index = run->shard;
    pages = run->chunk->owner;
  }
  tier_shard *home = core->shards[index];
  bool foreign = index != from;
  if (from < TIER_MAX_SHARDS && TIER_PEEK(home->produces) != foreign)
    TIER_POKE(home->produces, foreign);
  if (is_worth_keeping(core, index, !foreign, k, batch) &&
      (core->shared ? tier_depot_put(&home->depot, core->arena, k, batch)
                    : tier_shelf_put(&home->shelf, core->arena, k, batch))) {
    return NULL;
  }
  tier_overflow_dissolve(core, k, batch);
  return pages;
}

void tier_overflow_keep(void *core, size_t k, tier_batch batch) {
  tier_overflow(core, TIER_MAX_SHARDS, k, batch);
}

void tier_overflow_dissolve(void *context, size_t k, tier_batch batch) {
  tier_core *core = context;
  if (core->policy.classic) {
    tier_classic_put(&core->classic, k, batch.head);
  } else if (k < TIER_SMALL_CLASSES) {
    tier_pool_put(&core->pool, k, batch.head);
  } else {
    for (void *block = batch.head, *next; block; block = next) {
      tier_run *run = tier_page_map_find(&core->chunks.map, block);
      if (!run || run->size_class != k || tier_run_block(run) != block || !run->block.cached) {
        tier_fault("write after free", batch.head, tier_class_size(k), core->name);
      }
      next = tier_block_next(block, core->seal);
      tier_pages_free(run);
    }
  }
}

size_t tier_overflow_drain(tier_core *core, size_t shard, size_t k, size_t blocks,
                           tier_work *work) {
  while (blocks > 0 && *work > 0) {
    tier_batch batch = tier_kept_take(core, shard, k);
    if (!batch.head) return 0;
    blocks -= tier_min(blocks, batch.count);
    *work -=
        WORK_FOR_A_BATCH + (tier_work)batch.count * (k < TIER_SMALL_CLASSES ? 1 : WORK_FOR_A_RUN);
    tier_overflow_dissolve(core, k, batch);
  }
  return blocks;
}
