/* The tuned pool: the spans of each small class, in shards so that unrelated threads share no lock
 * and no cache line. A span stays in the shard that carved it, and goes back to the page heap as
 * soon as it is empty. Any thread, holding no shard's lock and not the page heap's. */
#ifndef TIERALLOC_LIB_POOL_POOL_H
#define TIERALLOC_LIB_POOL_POOL_H

#include "lib/pages/pages.h"

enum { TIER_MAX_SHARDS = 256 };

typedef struct tier_pool_class {
  tier_list partial;  /* the spans that have a free block */
  size_t free_blocks; /* in them; other shards peek at it */
  size_t lent;        /* blocks that are live, in a cache or in the depot */
  size_t pages;
  uint64_t lock_waits;
  size_t demand; /* these two are hints for the heap, which uses them with no lock */
  int64_t demand_period;
} tier_pool_class;

typedef struct tier_pool_shard {
  tier_lock lock;
  size_t free_bytes;   /* in its spans; other shards peek at it */
  size_t purged_pages; /* inside its spans */
  tier_pool_class classes[TIER_SMALL_CLASSES];
} tier_pool_shard;

/* A shard's entry is set before its index is first used, and never changes. */
typedef struct tier_pool {
  tier_pages *pages;
  tier_pool_shard *shards[TIER_MAX_SHARDS];
} tier_pool;

/* Up to `want` blocks from the shard's spans, lowest addresses of each first. May be empty. */
tier_batch tier_pool_take(tier_pool *pool, size_t shard, size_t k, size_t want);

/* The page request for the shard's next span of class `k`. */
tier_page_request tier_pool_span_request(tier_pool *pool, size_t shard, size_t k);

/* Makes a span of a run from that request, and takes from it. */
tier_batch tier_pool_add_span(tier_pool *pool, size_t shard, tier_run *run, size_t want);

/* Returns each block of a list to its span, in whichever shard. */
void tier_pool_put(tier_pool *pool, size_t k, void *list);

/* Purges the free pages inside a shard's spans: now, or else only in spans that have been left
 * alone since the last sweep. Needs level one's lock. */
void tier_pool_sweep(tier_pool *pool, size_t shard, bool now);

/* A span's `age`. */
enum { TIER_SPAN_ACTIVE, TIER_SPAN_IDLE, TIER_SPAN_SWEPT, TIER_SPAN_SWEEPING };

/* For the sweep, with the shard's lock: puts a span that is in no list where it now belongs, which
 * is `empty` if it has no live block. The caller ends those once it has dropped the lock. */
void tier_pool_place(tier_pool_shard *shard, tier_run *run, tier_list *empty);
void tier_pool_end_spans(tier_pool *pool, tier_list *empty);

#endif
