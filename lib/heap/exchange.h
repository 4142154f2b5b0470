/* The slow paths of a cache. Its owner calls these, holding no lock unless it says so. `cache` is
 * NULL for a thread that has none, whose blocks then go one by one. */
#ifndef TIERALLOC_LIB_HEAP_EXCHANGE_H
#define TIERALLOC_LIB_HEAP_EXCHANGE_H

#include "lib/heap/core.h"

void *tier_exchange_alloc(tier_core *core, tier_cache *cache, size_t k, tier_effort effort);
void tier_exchange_free(tier_core *core, tier_cache *cache, size_t k, void *block);

/* Empties the cache into the pool. These two may be called with level one's lock. */
void tier_exchange_reset(tier_core *core, tier_cache *cache);

/* Does the cache's part of any decay that it has missed. */
void tier_exchange_catch_up(tier_core *core, tier_cache *cache);

#endif
