/* A shard is the part of a heap that a few threads call home: a depot, spans and free pages. */
#ifndef TIERALLOC_LIB_HEAP_SHARD_H
#define TIERALLOC_LIB_HEAP_SHARD_H

#include "lib/cache/cache.h"
#include "lib/depot/depot.h"
#include "lib/pages/density.h"
#include "lib/pool/pool.h"

/* A roomy heap keeps spans and blocks in separate chunks. Spans then stay aligned, a long-lived one
 * splits no big free run, and their huge pages do not fall to sparse blocks. Other heaps use only
 * the first page heap. */
enum { TIER_FOR_SPANS, TIER_FOR_BLOCKS, TIER_PAGE_HEAPS };

/* The stores where a shard has idle pages: its page heaps, and these. */
enum { TIER_IN_SPANS = TIER_PAGE_HEAPS, TIER_IN_DEPOT, TIER_STORES };

typedef struct tier_shard {
  /* The heap's cache lock guards these. */
  size_t users;       /* caches with an owner */
  tier_cache *parked; /* the full cache of a thread that has ended, for the next one */

  /* Hints, used with no lock. */
  int64_t last_active; /* when its threads last took from the pool, in milliseconds */
  size_t neighbour;    /* where its search of other shards starts: the last that had pages */
  size_t may_grow;     /* pages, before it adds up the account of idle memory again */
  size_t may_idle;     /* and the idle pages that it may have until then */
  bool behind;         /* its last growth left the account over the allowance */
  size_t squeezed[TIER_STORES]; /* pages given back to stay near the peak, in this period */
  size_t churned;               /* those of them that were faulted in again, */
  int64_t churned_at;           /* as of this time */
  bool produces;                /* the last batch to overflow into it came from another shard */
  size_t colour;
  bool replacing; /* a medium or large block was freed since the last one took a run */

  /* In a roomy heap, held while one of its threads has free memory off the lists to give it back.
   */
  tier_lock giving;

  tier_density density;
  tier_depot depot;
  tier_pool_shard spans;
  tier_pages pages[TIER_PAGE_HEAPS];
} tier_shard;

static inline void tier_shard_note_replacing(tier_shard *shard) {
  if (!TIER_PEEK(shard->replacing)) TIER_POKE(shard->replacing, true);
}

#endif
