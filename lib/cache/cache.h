/* One thread's cache of one heap: for each class a loaded list, which inline code uses, and a spare
 * one. It only moves lists about; the heap fetches batches and disposes of them.
 *
 * Only its owner may call these, between tier_cache_enter and tier_cache_leave; or, once the owner
 * has ended, the thread that retires it. */
#ifndef TIERALLOC_LIB_CACHE_CACHE_H
#define TIERALLOC_LIB_CACHE_CACHE_H

#include "lib/base/list.h"
#include "lib/base/size_class.h"
#include "lib/cache/budget.h"

/* The two lists of a class never hold more than 2 * `batch` blocks. Statistics peek at `capacity`,
 * `spare_count` and `refills`. */
typedef struct tier_lane {
  void *spare;
  uint16_t spare_count;
  uint16_t batch;       /* 0: the class is not cached */
  uint16_t capacity;    /* of the loaded list */
  uint8_t strays : 3;   /* frees that came before any allocation */
  uint8_t disorder : 3; /* rises and falls with the order of the batches that leave */
  bool overflowed : 1;  /* a batch has left for want of room */
  bool used : 1;        /* a slow path came here since the last decay */
  uint64_t refills;
} tier_lane;

typedef struct tier_cache {
  tier_node node;    /* in its heap's list */
  tier_bins_ *bins;  /* the loaded lists */
  tier_bins_ *shown; /* what inline code gets: `bins`, or closed ones in a checked heap */
  tier_budget *budget;
  tier_table_ *table;    /* its owner's */
  tier_bins_ **variable; /* its owner's thread-local for a declared heap, or NULL */
  size_t granted;        /* the lanes' capacity in bytes */
  size_t shard;
  uint32_t epoch; /* the heap's count of decays, when the owner last took a slow path */
  bool busy;      /* the owner is in a slow path */
  tier_lane lanes[TIER_CLASSES];
} tier_cache;

/* Takes a batch that leaves a cache. Its count is an upper bound if the owner died in a fork. */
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

static inline void tier_cache_reopen(tier_cache *cache) { TIER_POKE(cache->bins->gate, 0); }

/* Any thread: a recent count of the class's blocks. */
size_t tier_cache_count(const tier_cache *cache, size_t k);

/* A block from either list, or NULL. */
void *tier_cache_take(tier_cache *cache, size_t k);

/* Gives an empty class a batch, and returns the part that it has no capacity for. */
tier_batch tier_cache_load(tier_cache *cache, size_t k, tier_batch batch);

/* Keeps `block` if it can, and returns what has to leave: nothing, a batch, or `block`. */
tier_batch tier_cache_put(tier_cache *cache, size_t k, void *block);

/* Notes the order of a batch that has left. Returns whether such batches are worth sorting now. */
bool tier_cache_note_order(tier_cache *cache, size_t k, bool good);

/* Doubles the class's batch, or makes it `at_least`, as far as the budget lets it. */
bool tier_cache_grow(tier_cache *cache, size_t k, size_t at_least);

/* Empties every list. A flush takes the capacity of unused classes away; a reset takes all. */
void tier_cache_flush(tier_cache *cache, tier_batch_sink *sink, void *context);
void tier_cache_reset(tier_cache *cache, tier_batch_sink *sink, void *context);

#endif
