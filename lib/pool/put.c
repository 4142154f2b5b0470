/* Sorting a batch back into its spans' bitmaps. No block is touched, and no step waits for the one
 * before. A program that drops a big structure spends its time in the allocator here. */
#include "lib/base/message.h"
#include "lib/pool/places.h"

/* If blocks this far apart in a batch are near each other, those between are expected to be too. */
enum { STRIDE = 16 };

typedef struct sorter {
  const tier_page_map *map;
  const char *heap_name;
  size_t k;
  size_t size;
  uint64_t reciprocal;
  tier_list empty;
  void **others;                      /* the blocks that are of another shard than the first, */
  uint8_t homes[TIER_MAGAZINE_SLOTS]; /* and their shards */
  size_t other_count;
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

/* `bits` with the one for block `number`, which must have been clear. */
TIER_ALWAYS_ uint64_t with_bit(const sorter *sorter, const tier_run *run, const void *block,
                               uint64_t bits, size_t number) {
  uint64_t more = bits | (uint64_t)1 << number % 64;
  if (TIER_UNLIKELY_(more == bits)) refuse(sorter, run, block);
  return more;
}

TIER_ALWAYS_ void put_one(const sorter *sorter, uint64_t reciprocal, tier_run *run,
                          const void *block) {
  size_t number;
  bool starts = tier_span_divide((uintptr_t)block - (uintptr_t)run->start, reciprocal, &number);
  if (TIER_UNLIKELY_(!starts) || TIER_UNLIKELY_(number >= run->span.carved))
    refuse(sorter, run, block);
  uint64_t *word = tier_span_bitmap(run) + number / 64;
  TIER_POKE(*word, with_bit(sorter, run, block, *word, number)); /* hardening peeks at it */
  run->span.free++;
}

/* Whether the next 64 blocks are all of those from `base`, upward or downward. */
TIER_ALWAYS_ bool is_whole_word(void *const *at, uintptr_t base, size_t size) {
  uintptr_t first = (uintptr_t)at[0];
  uintptr_t step = first == base ? size : -size;
  if ((first != base && first != base + 63 * size) || (uintptr_t)at[63] != first + 63 * step)
    return false;
  tier_address_pair expected = {first, first + step};
  tier_address_pair differences = {0, 0};
#pragma GCC unroll 8
  for (size_t i = 0; i < 64; i += 2, expected += 2 * step) {
    differences |= *(const tier_address_pair *)&at[i] ^ expected;
  }
  return !(differences[0] | differences[1]);
}

/* Takes back the blocks from `at` on that lie in this span, and returns where they end. Neighbours
 * in a batch tend to share a word of the bitmap, which stays in a register for them. */
__attribute__((noinline)) static void **put_neighbours(const sorter *sorter, tier_run *run,
                                                       void **at, void **end) {
  uint64_t *bitmap = tier_span_bitmap(run);
  const uint64_t reciprocal = sorter->reciprocal;
  const uintptr_t start = (uintptr_t)run->start;
  const size_t size = sorter->size;
  const size_t extent = (size_t)run->span.carved * size;
  void **const first = at;
  for (size_t offset; at != end && (offset = (uintptr_t)*at - start) < extent;) {
    size_t word = tier_span_index(offset, reciprocal) / 64;
    const uintptr_t base = start + word * 64 * size;
    const size_t reach = tier_min(64 * size, start + extent - base);
    uint64_t bits = bitmap[word];
    if (bits == 0 && end - at >= 64 && reach == 64 * size && is_whole_word(at, base, size)) {
      bits = ~bits;
      at += 64;
    } else {
      offset = (uintptr_t)*at - base;
      do {
        size_t number;
        if (TIER_UNLIKELY_(!tier_span_divide(offset, reciprocal, &number)))
          refuse(sorter, run, *at);
        bits = with_bit(sorter, run, *at, bits, number);
      } while (++at != end && (offset = (uintptr_t)*at - base) < reach);
    }
    TIER_POKE(bitmap[word], bits);
  }
  if (at == first) refuse(sorter, run, *at);
  run->span.free += at - first;
  return at;
}

/* What a span's descriptor starts with if it is in use, and of this class, shard and era. */
TIER_ALWAYS_ uint32_t kind_of(const tier_run *run) {
  uint32_t kind;
  __builtin_memcpy(&kind, &run->state, sizeof kind);
  return kind;
}

/* For a block that is not plainly this shard's. One of another shard waits, or a mixed batch would
 * change locks at every block. One of a span that a fork's repair left behind is dropped. Returns
 * the span if the block is this shard's after all, which only a late era hides. */
__attribute__((noinline)) static tier_run *set_aside(sorter *sorter, const tier_pool_shard *shard,
                                                     size_t index, void *block) {
  tier_run *run = span_of(sorter, block);
  uint8_t home = run->shard;
  if (home == index)
    return run->state == TIER_RUN_USED && tier_span_era(run) == shard->lock.era ? run : NULL;
  sorter->homes[sorter->other_count] = home;
  sorter->others[sorter->other_count++] = block;
  return NULL;
}

/* The block's span, ready to take it back; or NULL if the block has been set aside. */
TIER_ALWAYS_ tier_run *open_span(sorter *sorter, const tier_page_map *map, tier_pool_shard *shard,
                                 uint32_t kind, size_t index, void *block, size_t *count) {
  tier_run *run = tier_page_map_peek(map, block);
  if (TIER_UNLIKELY_(!run || kind_of(run) != kind) &&
      !(run = set_aside(sorter, shard, index, block))) {
    --*count;
    return NULL;
  }
  /* A sweep places the span that it has out, when it is done. */
  if (TIER_UNLIKELY_(run->span.place != TIER_SPAN_ACTIVE) && run->span.place != TIER_SPAN_SWEEPING)
    tier_pool_move(shard, run, TIER_SPAN_ACTIVE);
  return run;
}

TIER_ALWAYS_ void close_span(sorter *sorter, tier_pool_shard *shard, tier_run *run) {
  if (TIER_UNLIKELY_(run->span.free == run->span.capacity) && run->span.place == TIER_SPAN_ACTIVE)
    tier_pool_set_aside(shard, run, &sorter->empty);
}

/* Puts back the blocks of the first block's shard. */
static void put_in_shard(tier_pool *pool, sorter *sorter, tier_batch batch) {
  const uint8_t index = span_of(sorter, batch.blocks[0])->shard;
  tier_pool_shard *shard = pool->shards[index];
  tier_pool_lock(shard, sorter->k);
  /* One byte cannot tell late eras apart, so they get a kind that no run has. */
  const uint8_t state = shard->lock.era < TIER_LATE_ERA ? TIER_RUN_USED : UINT8_MAX;
  const uint32_t kind = kind_of(&(tier_run){.state = state,
                                            .size_class = (uint8_t)sorter->k,
                                            .shard = index,
                                            .era = (uint8_t)shard->lock.era});
  const tier_page_map *map = sorter->map;
  const uint64_t reciprocal = sorter->reciprocal;
  /* They count first, so that no count is below zero when a span leaves. */
  tier_pool_count_returned(shard, sorter->k, batch.count);
  size_t excess = 0;
  for (void **at = batch.blocks, **end = at + batch.count; at != end;) {
    void **stop = at + tier_min((size_t)(end - at), STRIDE);
    if (((uintptr_t)at[0] ^ (uintptr_t)stop[-1]) < TIER_GRANULE) {
      tier_run *run = open_span(sorter, map, shard, kind, index, *at, &excess);
      at = run ? put_neighbours(sorter, run, at, end) : at + 1;
      if (run) close_span(sorter, shard, run);
      continue;
    }
    for (; at != stop; at++) {
      tier_run *run = open_span(sorter, map, shard, kind, index, *at, &excess);
      if (!run) continue;
      put_one(sorter, reciprocal, run, *at);
      close_span(sorter, shard, run);
    }
  }
  if (excess) tier_pool_count_returned(shard, sorter->k, excess);
  tier_pool_unlock(shard, sorter->k);
}

/* Moves the waiting blocks of one shard to the end, and returns them. */
static tier_batch gather_one_shard(sorter *sorter) {
  size_t end = sorter->other_count;
  uint8_t home = sorter->homes[end - 1];
  for (size_t i = end; i-- > 0;) {
    if (sorter->homes[i] != home) continue;
    size_t last = --sorter->other_count;
    void *block = sorter->others[i];
    sorter->others[i] = sorter->others[last];
    sorter->homes[i] = sorter->homes[last];
    sorter->others[last] = block;
  }
  return (tier_batch){sorter->others + sorter->other_count, end - sorter->other_count};
}

void tier_pool_put(tier_pool *pool, size_t k, tier_batch batch) {
  sorter sorter; /* `homes` is too long to clear */
  sorter.map = &pool->chunks->map;
  sorter.heap_name = pool->chunks->level->name;
  sorter.k = k;
  sorter.size = tier_class_size(k);
  sorter.reciprocal = tier_span_reciprocal(sorter.size);
  sorter.empty.first = NULL;
  sorter.others = batch.blocks;
  sorter.other_count = 0;
  for (size_t i = 0; pool->seal && i < batch.count; i++)
    tier_block_unseal(batch.blocks[i], pool->seal);
  put_in_shard(pool, &sorter, batch);
  while (sorter.other_count > 0) put_in_shard(pool, &sorter, gather_one_shard(&sorter));
  tier_pool_end_spans(pool, &sorter.empty);
}
