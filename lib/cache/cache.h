/* One thread's cache of one heap: for each class a list and a loaded magazine, which inline code
 * uses. It only holds blocks; the heap fetches batches and disposes of them.
 *
 * Only its owner may call these, between tier_cache_enter and tier_cache_leave; or, once the owner
 * has ended, a thread with the heap's cache lock. */
#ifndef TIERALLOC_LIB_CACHE_CACHE_H
#define TIERALLOC_LIB_CACHE_CACHE_H

#include "lib/base/chain.h"
#include "lib/cache/budget.h"
#include "lib/depot/depot.h"

/* `batch` decides the capacities of the list and the magazine. Statistics peek at `capacity` and
 * `refills`. */
typedef struct tier_cache_class {
  uint16_t batch;     /* the blocks in a refill; 0: the class is not cached */
  uint16_t capacity;  /* of the list */
  uint8_t strays : 3; /* frees that came before any allocation */
  bool used : 1;      /* a slow path came here since the last decay */
  uint8_t waits;      /* slow paths since the batch last grew */
  uint8_t streak;     /* magazines in a row that the heap has sorted, since the last refill */
  /* Another thread has taken the first `taken` blocks of the magazine, and purged it. If the owner
   * finds one more there, that is `disputed`. See reclaim.c. */
  bool robbed;
  uint16_t taken;
  void *disputed;
  uint64_t refills; /* under all its owners */
} tier_cache_class;

/* What a thread that empties this cache from outside has seen of it; see reclaim.h. */
typedef struct tier_cache_sums {
  uintptr_t heads;
  uintptr_t links;
  uintptr_t rooms;
} tier_cache_sums;

/* Classes that compete for one part of a cache's share. */
typedef struct tier_big_classes {
  size_t granted;
  size_t earned;     /* they may have this much, whatever the budget says of big blocks */
  int64_t tick;      /* of the clock, at the last eviction */
  uint8_t evictions; /* in that tick */
  uint8_t refusals;  /* of more capacity, since then */
  uint8_t evicted;   /* the class */
} tier_big_classes;

/* It does not know its owner: that is the thread whose table has `shown`. */
typedef struct tier_cache {
  tier_loaded_ loaded[TIER_CLASSES]; /* first, where inline code finds them */
  tier_bins_ *bins;      /* the lists: `shown`, or `hidden` while every call must be seen */
  const tier_seal *seal; /* or NULL */
  struct tier_core *core;
  size_t shard;
  size_t granted;          /* the classes' capacity in bytes */
  tier_big_classes big[2]; /* the small ones over 1 KiB, and the medium ones */
  tier_budget *budget;
  tier_depot *depot; /* its shard's, for empty magazines */
  uint32_t epoch;    /* the heap's count of decays, when the owner last took a slow path */
  bool busy;         /* the owner is in a slow path */

  /* The heap's cache lock guards these. */
  uint8_t passes; /* of a round of reclaiming that have found it fit to go on with */
  tier_cache_sums sums;
  tier_bins_ *shown;       /* what inline code gets */
  tier_bins_ *hidden;      /* or NULL */
  tier_bins_ **variable;   /* a declared heap's thread-local copy of `shown`, or NULL */
  struct tier_cache *next; /* of all that the heap has made */
  struct tier_cache *next_unused;

  tier_cache_class classes[TIER_CLASSES];
} tier_cache;

/* Takes the blocks that leave a class. The list may be NULL, and the batch empty. */
typedef void tier_cache_sink(tier_cache *cache, size_t k, void *list, tier_batch batch);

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
void tier_cache_reopen(tier_cache *cache);

/* The fast paths, on the lists that are in use. The owner need not have entered. */
TIER_ALWAYS_ bool tier_cache_pop(tier_cache *cache, size_t k, void **block) {
  return cache->seal ? tier_pop_sealed_(cache->bins, cache->seal, TIER_KEY_(k), block)
                     : tier_pop_key_(cache->bins, TIER_EITHER_, TIER_KEY_(k), block);
}

TIER_ALWAYS_ bool tier_cache_push(tier_cache *cache, size_t k, void *block) {
  return cache->seal ? tier_push_sealed_(cache->bins, cache->seal, TIER_KEY_(k), block)
                     : tier_push_key_(cache->bins, TIER_EITHER_, TIER_KEY_(k), block);
}

/* Any thread: a recent count of the class's blocks. */
size_t tier_cache_count(const tier_cache *cache, size_t k);

/* Any thread: what the class's magazine had in it recently. */
tier_batch tier_cache_loaded(const tier_cache *cache, size_t k);

/* Whether `block` is the last that went into the list, or into the magazine. The owner need
 * not have entered. */
bool tier_cache_has_last(const tier_cache *cache, size_t k, const void *block);

/* A block from the list or the magazine, or NULL. */
void *tier_cache_take(tier_cache *cache, size_t k);

/* False if both are full. */
bool tier_cache_put(tier_cache *cache, size_t k, void *block);

/* Counts a free that the class has no room for, and says if it should not make any. */
bool tier_cache_is_stray(tier_cache *cache, size_t k);

static inline void tier_cache_note_refill(tier_cache *cache, size_t k) {
  TIER_POKE(cache->classes[k].refills, cache->classes[k].refills + 1);
  cache->classes[k].streak = 0;
}

/* Whether the class's batch is worth a magazine. Until then its list does without. */
bool tier_cache_wants_magazine(const tier_cache *cache, size_t k);

/* False if the class has a magazine, wants none, or may not hold so many blocks. */
bool tier_cache_load(tier_cache *cache, size_t k, tier_magazine *magazine);

/* Returns the class's magazine, or NULL. */
tier_magazine *tier_cache_unload(tier_cache *cache, size_t k);

/* For a class with no magazine. The first moves blocks from the batch's end to the list, and
 * returns how many are left. The second takes the older half of the list off, and returns it. */
size_t tier_cache_link(tier_cache *cache, size_t k, tier_batch batch);
void *tier_cache_halve_list(tier_cache *cache, size_t k);

/* Doubles the class's batch, or makes it `at_least`, as far as the budget lets it. */
bool tier_cache_grow(tier_cache *cache, size_t k, size_t at_least);

/* Gives up capacity if the share has fallen, or has long been too small for class `k`. */
void tier_cache_keep_to_share(tier_cache *cache, size_t k, tier_cache_sink *sink);

void tier_cache_flush_class(tier_cache *cache, size_t k, tier_cache_sink *sink);

/* Empties every class. A flush takes the capacity of unused ones away; a reset takes all. */
void tier_cache_flush(tier_cache *cache, tier_cache_sink *sink);
void tier_cache_reset(tier_cache *cache, tier_cache_sink *sink);

/* Makes it as new: from all zero, or from whatever a thread that a fork caught has left in it.
 * Blocks in it are lost. */
void tier_cache_clear(tier_cache *cache);

#endif
