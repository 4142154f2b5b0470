/* Emptying the cache of another thread, which uses it with no atomic and no fence.
 *
 * Close the gates, call tier_reclaim_fence once, then tier_reclaim on each cache. All the while,
 * hold the lock that owners take before they reopen, and keep the heap's chunks from being
 * released. */
#ifndef TIERALLOC_LIB_CACHE_RECLAIM_H
#define TIERALLOC_LIB_CACHE_RECLAIM_H

#include "lib/cache/cache.h"

/* From now on the owner's calls take the slow path, where it empties the cache itself. */
static inline void tier_reclaim_close(tier_cache *cache) {
  TIER_POKE(cache->bins->gate, UINTPTR_MAX); /* relaxed: the fence orders it */
}

/* False if threads cannot be fenced here; closing the gates is then all that can be done. */
bool tier_reclaim_fence(void);

/* Takes every list that the owner is not in the middle of using. */
void tier_reclaim(tier_cache *cache, tier_batch_sink *sink, void *context);

#endif
