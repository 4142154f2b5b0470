/* A heap's state: the layers, joined as its policy says. */
#ifndef TIERALLOC_LIB_HEAP_CORE_H
#define TIERALLOC_LIB_HEAP_CORE_H

#include "lib/base/sanitizers.h"
#include "lib/cache/cache.h"
#include "lib/depot/depot.h"
#include "lib/level_one/direct.h"
#include "lib/pool/classic.h"
#include "lib/pool/pool.h"
#include "lib/pool/shelf.h"

/* It lives in its own arena, and only the parts that its policy uses are ever touched. */
typedef struct tier_core {
  /* Read on every slow path; constant but for the last three. */
  tier_policy policy; /* with a source and a name; `checked` if anything asked for that */
  bool shared;        /* thread-safe */
  size_t slot;        /* in the registry, or 0 */
  tier_cache *own;    /* a tuned single-client heap's cache */
  struct tier_checker *checker;
  tier_arena *arena;
  size_t shard_limit;
  size_t shard_count; /* grows under `caches_lock`; read it with tier_core_shards */
  uint32_t epoch;     /* decays so far */
  int64_t last_decay; /* in milliseconds */
  tier_heap handle;   /* a run-time heap's */
  char name[TIER_NAME_SIZE];

  _Alignas(TIER_CACHE_LINE) tier_level_one level;
  tier_direct direct;
  size_t stranded; /* a hint: the least that was free inside spans since the last scavenge */

  /* `caches` changes only with the registry's lock held as well, so either is enough to read it. */
  _Alignas(TIER_CACHE_LINE) tier_lock caches_lock;
  tier_list caches;
  tier_list unused_caches;
  tier_budget budget;
  uint64_t past_refills[TIER_CLASSES]; /* of caches that are gone */
  uint32_t shard_users[TIER_MAX_SHARDS];

  union {
    tier_depot *depots[TIER_MAX_SHARDS]; /* thread-safe */
    tier_shelf shelf;                    /* single-client */
  };
  union {
    tier_classic classic;
    struct {
      tier_pool pool;
      _Alignas(TIER_CACHE_LINE) tier_pages pages;
    };
  };
} tier_core;

/* `policy` is valid and has a source. `bins` are a declared single-client heap's, or NULL. Takes no
 * lock. NULL if there is no memory. */
tier_core *tier_core_create(const tier_policy *policy, tier_bins_ *bins);
void tier_core_destroy(tier_core *core);

static inline bool tier_core_is_tuned(const tier_core *core) {
  return !core->policy.classic && !core->policy.passthrough;
}

static inline size_t tier_core_shards(const tier_core *core) {
  size_t count = __atomic_load_n(&core->shard_count, __ATOMIC_ACQUIRE); /* pairs with add_shard */
  tier_tsan_acquire((void *)&core->shard_count);
  return count;
}

/* An empty cache, or NULL. `freed` is the block that the thread's first call frees, or NULL. Needs
 * the registry's lock if the heap is thread-safe, as does the next. */
tier_cache *tier_core_add_cache(tier_core *core, const void *freed);

/* The caller holds `caches_lock`, and has emptied the cache. */
void tier_core_remove_cache(tier_core *core, tier_cache *cache);

#endif
