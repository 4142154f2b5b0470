/* Sorting a list of blocks back into their spans' bitmaps. A program that drops a big structure
 * spends its time in the allocator here. */
#include "lib/base/message.h"
#include "lib/pool/places.h"

/* For sorting blocks by shard. With more shards than this, a pile is gone through once for each. */
enum { PILES = 16 };

/* After this many neighbours in a row, the next blocks are expected to be in the same span too. */
enum { STREAK = 3 };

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

__attribute__((cold, noreturn)) static void refuse(const sorter *sorter, const tier_run *run,
                                                   const void *block) {
  size_t offset = (uintptr_t)block - (uintptr_t)run->start;
  bool is_block = offset % sorter->size == 0 && offset / sorter->size < run->span.carved;
  tier_fault(is_block                      ? "double free"
             : offset < tier_run_size(run) ? "interior or foreign pointer"
                                           : "double free or foreign pointer",
             block, sorter->size, sorter->heap_name);
}

/* One multiplication gives a block's number in its high bits, and in its low ones a fraction that
 * is small only at a block's start. */
TIER_ALWAYS_ bool starts_a_block(uint64_t product) {
  return (uint32_t)(product >> 8) < (uint32_t)1 << 12;
}

TIER_ALWAYS_ void put_one(const sorter *sorter, uint64_t reciprocal, tier_run *run,
                          const void *block) {
  uint64_t product = ((uintptr_t)block - (uintptr_t)run->start) * reciprocal;
  size_t number = product >> 40;
  if (TIER_UNLIKELY_(number >= run->span.carved || !starts_a_block(product)))
    refuse(sorter, run, block);
  uint64_t *word = tier_span_bitmap(run) + number / 64;
  uint64_t more = *word | (uint64_t)1 << number % 64;
  if (TIER_UNLIKELY_(more == *word)) refuse(sorter, run, block);
  TIER_POKE(*word, more); /* hardening peeks at the bitmap */
  run->span.free++;
}

/* Takes back the blocks at the front of `list` that lie in this span, and returns the others.
 * Neighbours in a list tend to share a word of the bitmap, which stays in a register for them. */
TIER_ALWAYS_ void *put_neighbours(const sorter *sorter, const tier_seal *seal, tier_run *run,
                                  void *block, size_t *total) {
  uint64_t *bitmap = tier_span_bitmap(run);
  const uint64_t reciprocal = sorter->reciprocal;
  const uintptr_t start = (uintptr_t)run->start;
  const size_t extent = (size_t)run->span.carved * sorter->size;
  size_t count = 0;
  for (size_t offset; (offset = (uintptr_t)block - start) < extent;) {
    size_t word = tier_span_index(offset, reciprocal) / 64;
    const uintptr_t base = start + word * 64 * sorter->size;
    const size_t reach = tier_min(64 * sorter->size, start + extent - base);
    uint64_t bits = bitmap[word];
    offset = (uintptr_t)block - base;
    do {
      uint64_t product = offset * reciprocal;
      uint64_t more = bits | (uint64_t)1 << (product >> 40);
      if (TIER_UNLIKELY_(more == bits || !starts_a_block(product))) refuse(sorter, run, block);
      bits = more;
      count++;
      block = tier_block_unlink(block, seal);
    } while ((offset = (uintptr_t)block - base) < reach);
    TIER_POKE(bitmap[word], bits);
  }
  run->span.free += count;
  *total += count;
  return block;
}

/* What a span's descriptor starts with if it is in use, and of this class, shard and era. */
TIER_ALWAYS_ uint32_t kind_of(const tier_run *run) {
  uint32_t kind;
  __builtin_memcpy(&kind, &run->state, sizeof kind);
  return kind;
}

/* For a block that is not plainly this shard's. One of another shard joins a pile, or a mixed list
 * would change locks at every block. One of a span that a fork's repair left behind is dropped.
 * Returns the next block. */
__attribute__((noinline)) static void *set_aside(sorter *sorter, const tier_seal *seal,
                                                 size_t index, void *block) {
  size_t home = span_of(sorter, block)->shard;
  void *next = tier_block_next(block, seal);
  if (home == index) return next;
  tier_block_link(block, sorter->piles[home % PILES], seal);
  sorter->piles[home % PILES] = block;
  return next;
}

/* Puts back the blocks of the first block's shard. */
TIER_ALWAYS_ void put_in_shard(tier_pool *pool, sorter *sorter, const tier_seal *seal,
                               void *block) {
  const uint8_t index = span_of(sorter, block)->shard;
  tier_pool_shard *shard = pool->shards[index];
  tier_pool_lock(shard, sorter->k);
  const uint32_t kind = kind_of(&(tier_run){.state = TIER_RUN_USED,
                                            .size_class = (uint8_t)sorter->k,
                                            .shard = index,
                                            .era = shard->lock.era});
  const tier_page_map *map = sorter->map;
  const uint64_t reciprocal = sorter->reciprocal;
  size_t count = 0;
  for (size_t streak = 0; block;) {
    tier_run *run = tier_page_map_peek(map, block);
    if (TIER_UNLIKELY_(!run || kind_of(run) != kind)) {
      block = set_aside(sorter, seal, index, block);
      continue;
    }
    /* A sweep places the span that it has out, when it is done. */
    if (TIER_UNLIKELY_(run->span.place != TIER_SPAN_ACTIVE) &&
        run->span.place != TIER_SPAN_SWEEPING) {
      tier_pool_move(shard, run, TIER_SPAN_ACTIVE);
    }
    void *next = tier_block_unlink(block, seal);
    put_one(sorter, reciprocal, run, block);
    count++;
    /* Scattered blocks are near each other by chance now and then, which must not cost a branch. */
    streak = (streak + 1) & -(size_t)(((uintptr_t)next ^ (uintptr_t)block) < TIER_GRANULE);
    block =
        TIER_UNLIKELY_(streak >= STREAK) ? put_neighbours(sorter, seal, run, next, &count) : next;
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
