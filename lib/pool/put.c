/* Sorting a list of blocks back into their spans' bitmaps. A program that drops a big structure
 * spends its time in the allocator here. */
#include "lib/base/message.h"
#include "lib/pool/places.h"

/* For sorting blocks by shard. With more shards than this, a pile is gone through once for each. */
enum { PILES = 16 };

typedef struct sorter {
  const tier_page_map *map;
  const char *heap_name;
  size_t k;
  size_t size;
  uint64_t reciprocal;
  tier_list empty;
  void *piles[PILES];
} sorter;

TIER_ALWAYS_ tier_run *span_of(const sorter *sorter, const void *block) {
  tier_run *run = tier_page_map_find(sorter->map, block);
  if (TIER_UNLIKELY_(!run || run->size_class != sorter->k)) {
    tier_fault(run ? "free with the wrong size" : "double free or foreign pointer", block,
               sorter->size, sorter->heap_name);
  }
  return run;
}

/* Takes back the blocks at the front of `*list` that lie in this span, at least the first, and
 * returns how many. */
TIER_ALWAYS_ size_t put_in_span(const sorter *sorter, const tier_seal *seal, tier_run *run,
                                void **list) {
  uint64_t *bitmap = tier_span_bitmap(run);
  const size_t size = sorter->size;
  const uint64_t reciprocal = sorter->reciprocal;
  const uintptr_t start = (uintptr_t)run->start;
  const size_t extent = (size_t)run->span.carved * size;
  size_t count = 0;
  void *block = *list;
  size_t offset = (uintptr_t)block - start;
  if (offset >= extent) tier_fault("interior or foreign pointer", block, size, sorter->heap_name);
  do {
    size_t index = tier_span_index(offset, reciprocal);
    uint64_t bits = bitmap[index / 64];
    uint64_t bit = (uint64_t)1 << index % 64;
    if (TIER_UNLIKELY_(index * size != offset))
      tier_fault("interior or foreign pointer", block, size, sorter->heap_name);
    if (TIER_UNLIKELY_(bits & bit)) tier_fault("double free", block, size, sorter->heap_name);
    TIER_POKE(bitmap[index / 64], bits | bit); /* hardening peeks at it */
    count++;
    block = tier_block_next(block, seal);
    offset = (uintptr_t)block - start;
  } while (offset < extent);
  run->span.cursor = 0;
  run->span.free += count;
  *list = block;
  return count;
}

/* Puts back the blocks of the first block's shard. The others are set aside in piles, by shard, or
 * a mixed list would change locks at every block. */
TIER_ALWAYS_ void put_in_shard(tier_pool *pool, sorter *sorter, const tier_seal *seal, void *list) {
  size_t index = span_of(sorter, list)->shard;
  tier_pool_shard *shard = pool->shards[index];
  size_t count = 0;
  tier_pool_lock(shard, sorter->k);
  const uint8_t era = shard->lock.era;
  while (list) {
    tier_run *run = span_of(sorter, list);
    if (TIER_UNLIKELY_(run->shard != index || run->era != era)) {
      void *block = list;
      list = tier_block_next(block, seal);
      if (run->shard == index) continue; /* a fork's repair has left the span behind */
      tier_block_link(block, sorter->piles[run->shard % PILES], seal);
      sorter->piles[run->shard % PILES] = block;
      continue;
    }
    /* A sweep places the span that it has out, when it is done. */
    if (TIER_UNLIKELY_(run->span.place != TIER_SPAN_ACTIVE) &&
        run->span.place != TIER_SPAN_SWEEPING) {
      tier_pool_move(shard, run, TIER_SPAN_ACTIVE);
    }
    count += put_in_span(sorter, seal, run, &list);
    if (TIER_UNLIKELY_(run->span.free == run->span.capacity) &&
        run->span.place == TIER_SPAN_ACTIVE) {
      tier_pool_count_returned(shard, sorter->k, count);
      count = 0;
      tier_pool_set_aside(shard, run, &sorter->empty);
    }
  }
  tier_pool_count_returned(shard, sorter->k, count);
  tier_lock_drop(&shard->lock);
}

void tier_pool_put(tier_pool *pool, size_t k, void *list) {
  size_t size = tier_class_size(k);
  sorter sorter = {&pool->chunks->map,
                   pool->chunks->level->name,
                   k,
                   size,
                   tier_span_reciprocal(size),
                   {NULL},
                   {list}};
  /* Only the first pile can have blocks for the others. */
  for (size_t i = 0; i < PILES; i++) {
    while ((list = sorter.piles[i])) {
      sorter.piles[i] = NULL;
      if (pool->seal) {
        put_in_shard(pool, &sorter, pool->seal, list);
      } else {
        put_in_shard(pool, &sorter, NULL, list);
      }
    }
  }
  tier_pool_end_spans(&sorter.empty);
}
