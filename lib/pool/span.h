/* A span is a run of pages carved into blocks of one small class. Its free blocks are bits in a
 * bitmap, so they come back out in address order, and their pages can be purged. The caller holds
 * the lock of the span's shard. */
#ifndef TIERALLOC_LIB_POOL_SPAN_H
#define TIERALLOC_LIB_POOL_SPAN_H

#include "lib/pages/chunk.h"

/* Appends to a list that is being built; `end` points at its last link. */
typedef struct tier_list_builder {
  tier_link_ *end;
  size_t count;
} tier_list_builder;

/* The length for a class's next span, given the pages that its shard has of that class. */
size_t tier_span_pages(size_t block_size, size_t pages_held);

void tier_span_init(tier_run *run, size_t shard);

/* Moves up to `want` free blocks to `list`, and returns how many. */
size_t tier_span_take(tier_run *run, size_t want, tier_list_builder *list);

/* Takes back the blocks at the front of `*list` that lie in this span, at least the first, and
 * returns how many. Aborts on one that is already free or is no block's start. */
size_t tier_span_put(tier_run *run, void **list, const char *heap_name);

/* A bit for each page that no live block touches. */
uint32_t tier_span_free_pages(tier_run *run);

/* Leaves the bitmap zero, for the next span on these pages. */
void tier_span_retire(tier_run *run);

#endif
