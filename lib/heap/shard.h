/* A shard is the part of a heap that a few threads call home: a depot, spans and free pages. */
#ifndef TIERALLOC_LIB_HEAP_SHARD_H
#define TIERALLOC_LIB_HEAP_SHARD_H

#include "lib/cache/cache.h"
#include "lib/depot/depot.h"
#include "lib/pool/pool.h"
#include "lib/pool/shelf.h"

/* A roomy heap keeps spans and blocks in separate chunks. Spans then stay aligned, a long-lived one
 * splits no big free run, and their huge pages do not fall to sparse blocks. Other heaps use only
 * the first page heap. */
enum { TIER_FOR_SPANS, TIER_FOR_BLOCKS, TIER_PAGE_HEAPS };

typedef struct tier_shard {
  /* The heap's cache lock guards these. */
  size_t users;       /* caches with an owner */
  tier_cache *parked; /* the full cache of a thread that has ended, for the next one */

  /* Hints, used with no lock. */
  int64_t last_active; /* when its threads last took from the pool, in milliseconds */
  size_t neighbour;    /* where its search of other shards starts */
  size_t debt;         /* new pages that it has taken, and not yet given back as many for */
  bool produces;       /* the last batch to overflow into it came from another shard */
  size_t colour;
  bool replacing; /* a medium or large block was freed since the last one took a run */

  union {
    tier_depot depot; /* thread-safe */
    tier_shelf shelf; /* single-client */
  };
  tier_pool_shard spans;
  tier_pages pages[TIER_PAGE_HEAPS];
} tier_shard;

#endif
