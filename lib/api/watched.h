/* The second fast path. A cache that hides its lists (see lib/heap/caches.h) makes every inline
 * call miss, and each small one then comes here. `shown` is what inline code has. False sends the
 * caller on to the general path, with nothing changed.
 *
 * The profiler's hooks are here too, for both paths. They need no lock held. */
#ifndef TIERALLOC_LIB_API_WATCHED_H
#define TIERALLOC_LIB_API_WATCHED_H

#include "lib/api/handle.h"
#include "lib/heap/caches.h"
#include "lib/heap/hardening.h"
#include "lib/profile/samples.h"
#include "lib/profile/unwind.h"

#pragma GCC visibility push(hidden)
extern TIER_TLS_ tier_sampler tier_watched_sampler;

/* Starts or stops sampling, if profile_rate has changed. */
void tier_watched_follow_settings(void);

/* Makes a single-client heap hide or show its lists now. Only its client may call it. */
void tier_watched_follow(tier_core *core);

void *tier_watched_count(tier_heap *heap, void *p, size_t size, const void *caller);
void tier_watched_forget(tier_core *core, const void *p);
void tier_watched_forget_heap(tier_core *core);

/* Ends tier_watched_take. `p` is where the block is now, or NULL if it is gone. */
void tier_watched_put_back(tier_core *core, const void *p, const tier_sample *sample);
#pragma GCC visibility pop

/* Sampling is on, or samples exist. */
TIER_ALWAYS_ bool tier_watched_is_on(void) { return TIER_PEEK(tier_caches_hide_lists); }

/* Returns `p`, which the general path has given, or NULL. A sample's stack starts at the caller of
 * the function that this is inlined into. */
TIER_ALWAYS_ void *tier_watched_allocated(tier_heap *heap, void *p, size_t size) {
  if (TIER_LIKELY_(!tier_watched_is_on())) return p;
  return tier_watched_count(heap, p, size, __builtin_return_address(0));
}

TIER_ALWAYS_ bool tier_watched_may_be_sampled(const void *p) {
  return TIER_UNLIKELY_(tier_watched_is_on()) && tier_samples_may_have(p);
}

/* Before the general path frees `p`: after that, the address may be another thread's sample. */
TIER_ALWAYS_ void tier_watched_freeing(tier_core *core, const void *p) {
  if (tier_watched_may_be_sampled(p)) tier_watched_forget(core, p);
}

/* The same, for a block that may move or stay. If it was a sample, gives true and that. */
TIER_ALWAYS_ bool tier_watched_take(tier_core *core, const void *p, tier_sample *sample) {
  return tier_watched_may_be_sampled(p) && tier_samples_remove(core, p, sample);
}

/* A checked heap's calls all take the general path. */
TIER_ALWAYS_ tier_cache *tier_watched_cache(const tier_bins_ *shown) {
  tier_cache *cache = shown->cache;
  return cache && (cache->seal || (cache->bins != shown && !cache->core->checker)) ? cache : NULL;
}

/* `n` picks the class, and `asked` is the size before any rounding for alignment. */
TIER_ALWAYS_ bool tier_watched_pop(const tier_bins_ *shown, size_t n, size_t asked, void **p) {
  tier_cache *cache = tier_watched_cache(shown);
  if (!cache || n > TIER_SMALL_MAX_) return false;
  bool counting = tier_watched_is_on();
  if (counting && tier_sampler_is_due(&tier_watched_sampler, asked)) return false;
  size_t key = cache->seal ? tier_sealed_key_(n) : tier_small_key_(n);
  if (!tier_cache_pop(cache, tier_class_of_key(key), p)) return false;
  if (counting) tier_sampler_pass(&tier_watched_sampler, asked);
  return true;
}

/* `k` is the block's class, or 0 if that is not known. */
TIER_ALWAYS_ bool tier_watched_push_unsized(const tier_bins_ *shown, size_t k, void *p) {
  tier_cache *cache = tier_watched_cache(shown);
  if (!cache || tier_watched_may_be_sampled(p)) return false;
  if (cache->seal) {
    size_t found = tier_hardening_class(cache->seal, p);
    if (k && found != tier_max(k, TIER_SEALED_CLASS)) return false;
    k = found;
  }
  /* Class 0 is always full. free names a block that is freed twice in a row. */
  return cache->seal ? tier_cache_push(cache, k, p)
                     : tier_push_warily_(cache->bins, TIER_EITHER_, TIER_KEY_(k), p);
}

TIER_ALWAYS_ bool tier_watched_push(const tier_bins_ *shown, size_t n, void *p) {
  return n <= TIER_SMALL_MAX_ && tier_watched_push_unsized(shown, tier_class_of(n), p);
}

/* These two are most of what profiling costs malloc. `hidden` are the lists of a cache that is
 * profiled, and neither checked nor hardened. */
TIER_ALWAYS_ bool tier_watched_pop_key(tier_bins_ *hidden, size_t key, size_t asked, void **p) {
  if (TIER_UNLIKELY_(tier_sampler_is_due(&tier_watched_sampler, asked)) ||
      !tier_pop_key_(hidden, TIER_EITHER_, key, p)) {
    return false;
  }
  tier_sampler_pass(&tier_watched_sampler, asked);
  return true;
}

TIER_ALWAYS_ bool tier_watched_push_key(tier_bins_ *hidden, size_t key, void *p) {
  return TIER_LIKELY_(!tier_samples_may_have(p)) && tier_push_warily_(hidden, TIER_EITHER_, key, p);
}

#endif
