/* The second fast path. A cache that hides its lists (see lib/heap/caches.h) makes every inline
 * call miss, and each small one then comes here. `shown` is what inline code has. False sends the
 * caller on to the general path, with nothing changed. */
#ifndef TIERALLOC_LIB_API_WATCHED_H
#define TIERALLOC_LIB_API_WATCHED_H

#include "lib/heap/hardening.h"

/* A checked heap's calls all take the general path. */
TIER_ALWAYS_ tier_cache *tier_watched_cache(const tier_bins_ *shown) {
  tier_cache *cache = shown->cache;
  return cache && (cache->seal || (cache->bins != shown && !cache->core->checker)) ? cache : NULL;
}

TIER_ALWAYS_ bool tier_watched_pop(const tier_bins_ *shown, size_t n, void **p) {
  tier_cache *cache = tier_watched_cache(shown);
  if (!cache || n > TIER_SMALL_MAX_) return false;
  /* PROFILER: count the bytes here, and return false if a sample is due. */
  size_t key = cache->seal ? tier_sealed_key_(n) : tier_small_key_(n);
  return tier_cache_pop(cache, tier_class_of_key(key), p);
}

/* `k` is the block's class, or 0 if that is not known. */
TIER_ALWAYS_ bool tier_watched_push_unsized(const tier_bins_ *shown, size_t k, void *p) {
  tier_cache *cache = tier_watched_cache(shown);
  if (!cache) return false;
  /* PROFILER: return false here if `p` may be a sample. */
  if (cache->seal) {
    size_t found = tier_hardening_class(cache->seal, p);
    if (k && found != tier_max(k, TIER_SEALED_CLASS)) return false;
    k = found;
  }
  return tier_cache_push(cache, k, p); /* class 0 is always full */
}

TIER_ALWAYS_ bool tier_watched_push(const tier_bins_ *shown, size_t n, void *p) {
  return n <= TIER_SMALL_MAX_ && tier_watched_push_unsized(shown, tier_class_of(n), p);
}

#endif
