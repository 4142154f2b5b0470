#include "lib/pool/span.h"

#include <string.h>

#include "lib/base/bits.h"
#include "lib/base/message.h"

/* 64 KiB. With the rounding below a span has at most 30 pages, which `purged` has bits for. */
enum { FULL_SPAN_PAGES = 16 };

size_t tier_span_pages(size_t block_size, size_t pages_held) {
  /* The first spans are short, so what is not yet carved stays a small part of the class. */
  size_t pages = pages_held / 4;
  if (pages < FULL_SPAN_PAGES) {
    return tier_max(pages, tier_round_up(block_size, TIER_PAGE) / TIER_PAGE);
  }
  /* The others are a whole number of blocks long. */
  size_t unit = block_size >> __builtin_ctzll(block_size | TIER_PAGE);
  return (FULL_SPAN_PAGES + unit - 1) / unit * unit;
}

static uint64_t *bitmap_of(tier_run *run) {
  if (run->span.capacity <= 64) return &run->span.small_bitmap;
  return run->chunk->bitmaps + tier_run_first_page(run) * TIER_BITMAP_WORDS_PER_PAGE;
}

void tier_span_init(tier_run *run, size_t shard) {
  uint16_t capacity = (uint16_t)(tier_run_size(run) / tier_class_size(run->size_class));
  run->shard = (uint16_t)shard;
  run->span = (struct tier_span){.capacity = capacity, .free = capacity};
}

static void take_returned(tier_run *run, size_t size, size_t count, tier_list_builder *list) {
  uint64_t *bitmap = bitmap_of(run);
  tier_link_ *end = list->end;
  for (size_t word = run->span.cursor; count > 0; word++) {
    char *base = run->start + word * 64 * size;
    uint64_t bits = bitmap[word];
    for (; bits && count > 0; bits &= bits - 1, count--) {
      *end = base + (size_t)__builtin_ctzll(bits) * size;
      end = *end;
    }
    bitmap[word] = bits;
    run->span.cursor = (uint8_t)word;
  }
  list->end = end;
}

size_t tier_span_take(tier_run *run, size_t want, tier_list_builder *list) {
  struct tier_span *span = &run->span;
  size_t size = tier_class_size(run->size_class);
  size_t count = tier_min(want, span->free);
  size_t returned = tier_min(count, (size_t)span->free - (span->capacity - span->carved));
  take_returned(run, size, returned, list);
  if (count > returned) {
    *list->end = run->start + span->carved * size;
    list->end = tier_block_chain(*list->end, size, count - returned);
    span->carved += count - returned;
  }
  span->free -= count;
  list->count += count;
  return count;
}

size_t tier_span_put(tier_run *run, void **list, const char *heap_name) {
  uint64_t *bitmap = bitmap_of(run);
  uint32_t size = (uint32_t)tier_class_size(run->size_class);
  uint64_t reciprocal = UINT32_MAX / size + 1; /* exact while offset * size fits in 32 bits */
  uintptr_t start = (uintptr_t)run->start;
  size_t extent = (size_t)run->span.carved * size;
  size_t cursor = run->span.cursor;
  size_t count = 0;
  void *block = *list;
  size_t offset = (uintptr_t)block - start;
  if (offset >= extent) tier_fault("interior or foreign pointer", block, size, heap_name);
  do {
    /* Neighbours in a list tend to share a word, which stays in a register for all of them. */
    size_t index = offset * reciprocal >> 32;
    size_t word = index / 64;
    uint64_t bits = bitmap[word];
    do {
      uint64_t bit = (uint64_t)1 << index % 64;
      if (index * size != offset) tier_fault("interior or foreign pointer", block, size, heap_name);
      if (bits & bit) tier_fault("double free", block, size, heap_name);
      bits |= bit;
      count++;
      block = tier_block_next(block);
      offset = (uintptr_t)block - start;
      index = offset * reciprocal >> 32;
    } while (offset < extent && index / 64 == word);
    bitmap[word] = bits;
    cursor = tier_min(cursor, word);
  } while (offset < extent);
  run->span.cursor = (uint8_t)cursor;
  run->span.free += count;
  *list = block;
  return count;
}

uint32_t tier_span_free_pages(tier_run *run) {
  size_t size = tier_class_size(run->size_class);
  uint32_t pages = 0;
  for (size_t page = 0; page < run->pages; page++) {
    size_t from = page * TIER_PAGE / size;
    size_t to = tier_min(((page + 1) * TIER_PAGE + size - 1) / size, run->span.carved);
    if (from >= to || tier_bits_count(bitmap_of(run), from, to) == to - from) pages |= 1U << page;
  }
  return pages;
}

void tier_span_retire(tier_run *run) {
  memset(bitmap_of(run), 0, (run->span.carved + 63U) / 64 * sizeof(uint64_t));
}
