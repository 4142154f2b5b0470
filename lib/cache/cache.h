/* One thread's cache of one heap: for each class a loaded list, which inline code uses, and a spare
 * one. It only moves lists about; the heap fetches batches and disposes of them.
 *
 * Only its owner may call these, between tier_cache_enter and tier_cache_leave; or, once the owner
 * has ended, a thread with the heap's cache lock. */
#ifndef TIERALLOC_LIB_CACHE_CACHE_H
#define TIERALLOC_LIB_CACHE_CACHE_H

#include "lib/base/batch.h"
#include "lib/cache/budget.h"

/* The two lists of a class never hold more than 2 * `batch` blocks. Statistics peek at `capacity`,
 * `spare_count` and `refills`. */
typedef struct tier_cache_class {
  void *spare;
  uint16_t spare_count;
  uint16_t batch;      /* 0: the class is not cached */
  uint16_t capacity;   /* of the loaded list */
  uint8_t strays : 3;  /* frees that came before any allocation */
  bool ran_dry : 1;    /* a batch has come */
  bool overflowed : 1; /* a batch has left for want of room */
  bool used : 1;       /* a slow path came here since the last decay */
  uint64_t refills;    /* under all its owners */
} tier_cache_class;

/* What a thread that empties this cache from outside has seen of it; see reclaim.h. */
typedef struct tier_cache_sums {
  uintptr_t heads;
  uintptr_t links;
  uintptr_t rooms;
} tier_cache_sums;

typedef struct tier_cache {
  tier_bins_ *bins;      /* the loaded lists: `shown`, or `hidden` while every call must be seen */
  const tier_seal *seal; /* or NULL */
  struct tier_core *core;
  size_t shard;
  size_t granted; /* the classes' capacity in bytes */
  tier_budget *budget;
  uint32_t epoch; /* the heap's count of decays, when the owner last took a slow path */
  bool busy;      /* the owner is in a slow path */

  /* The heap's cache lock guards these. */
  uint8_t passes; /* of a round of reclaiming that have found it fit to go on with */
  tier_cache_sums sums;
  tier_bins_ *shown;       /* what inline code gets */
  tier_bins_ *hidden;      /* or NULL */
  tier_table_ *table;      /* its owner's; NULL if it has none */
  tier_bins_ **variable;   /* its owner's thread-local for a declared heap, or NULL */
  struct tier_cache *next; /* of all that the heap has made */
  struct tier_cache *next_unused;

  tier_cache_class classes[TIER_CLASSES];
} tier_cache;

/* Takes a batch that leaves a cache. Its count may be off if a fork caught the owner in a call. */
typedef void tier_batch_sink(void *context, size_t k, tier_batch batch);

/* Returns false if another thread has closed the gate; the owner must then wait for that thread,
 * and call tier_cache_reopen. Either that thread sees `busy` or this one sees the gate: it runs a
 * membarrier between its store and its load, which stands in for the fence that is missing here. */
static inline bool tier_cache_enter(tier_cache *cache) {
  TIER_POKE(cache->busy, true);
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  bool open = TIER_PEEK(cache->bins->gate) == 0;
  __atomic_signal_fence(__ATOMIC_SEQ_CST);
  return open;
}

static inline void tier_cache_leave(tier_cache *cache) {
  /* Release: a thread that sees the cache idle may go on to read its lists. */
  __atomic_store_n(&cache->busy, false, __ATOMIC_RELEASE);
}

/* With the heap's cache lock. It takes the cache out of any round of reclaiming. */
static inline void tier_cache_reopen(tier_cache *cache) {
  TIER_POKE(cache->bins->gate, 0);
  cache->passes = 0;
}

/* The fast paths, on the lists that are in use. The owner need not have entered. */
TIER_ALWAYS_ bool tier_cache_pop(tier_cache *cache, size_t k, void **block) {
  return cache->seal ? tier_pop_sealed_(cache->bins, cache->seal, TIER_KEY_(k), block)
                     : tier_pop_key_(cache->bins, true, TIER_KEY_(k), block);
}

TIER_ALWAYS_ bool tier_cache_push(tier_cache *cache, size_t k, void *block) {
  return cache->seal ? tier_push_sealed_(cache->bins, cache->seal, TIER_KEY_(k), block)
                     : tier_push_key_(cache->bins, true, TIER_KEY_(k), block);
}

/* Any thread: a recent count of the class's blocks. */
size_t tier_cache_count(const tier_cache *cache, size_t k);

/* A block from either list, or NULL. */
void *tier_cache_take(tier_cache *cache, size_t k);

/* Gives an empty class a batch, and returns the part that it has no capacity for. */
tier_batch tier_cache_load(tier_cache *cache, size_t k, tier_batch batch);

/* Keeps `block` if it can, and returns what has to leave: nothing, a batch, or `block`. */
tier_batch tier_cache_put(tier_cache *cache, size_t k, void *block);

/* Doubles the class's batch, or makes it `at_least`, as far as the budget lets it. */
bool tier_cache_grow(tier_cache *cache, size_t k, size_t at_least);

/* Empties one class's lists. */
void tier_cache_flush_class(tier_cache *cache, size_t k, tier_batch_sink *sink, void *context);

/* Empties every list. A flush takes the capacity of unused classes away; a reset takes all. */
void tier_cache_flush(tier_cache *cache, tier_batch_sink *sink, void *context);
void tier_cache_reset(tier_cache *cache, tier_batch_sink *sink, void *context);

/* Makes it as new, whatever a thread that a fork caught has left in it. Blocks in it are lost. */
void tier_cache_clear(tier_cache *cache);

#endif
