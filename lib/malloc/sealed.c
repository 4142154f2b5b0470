/* The fast paths of a hardened heap. Its plain lists are always empty, so each call comes here. */
#include "lib/heap/hardening.h"
#include "lib/malloc/unsized.h"
#include "lib/profile/unwind.h"

TIER_HOT TIER_UNSEEN void *tier_malloc_miss(size_t n) {
  tier_bins_ *bins = tier_sealed_bins_(tier_cache_());
  void *p;
  if (TIER_LIKELY_(bins && n <= TIER_SMALL_MAX_) &&
      tier_pop_sealed_(bins, tier_seal_of_(bins), tier_malloc_key_by_size[n], &p)) {
    return p;
  }
  return tier_malloc_slow(n);
}

TIER_HOT void tier_malloc_free_miss(void *p) {
  tier_bins_ *bins = tier_sealed_bins_(tier_cache_());
  if (TIER_LIKELY_(bins)) {
    const tier_seal *seal = tier_seal_of_(bins);
    size_t k = tier_hardening_class(seal, p);
    if (TIER_LIKELY_(k) && tier_push_sealed_(bins, seal, TIER_KEY_(k), p)) return;
  }
  tier_malloc_free_slow(p);
}

size_t tier_malloc_size_miss(const void *p) {
  const tier_bins_ *bins = tier_sealed_bins_(tier_cache_());
  size_t k = bins ? tier_hardening_class(tier_seal_of_(bins), p) : 0;
  return k ? tier_class_size(k) : tier_malloc_size_slow(p);
}
