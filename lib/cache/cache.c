#include "lib/cache/cache.h"

enum {
  /* A first batch is small, so a thread pays little for each class that it barely uses. */
  FIRST_BATCH_BLOCKS = 20,
  FIRST_BATCH_BYTES = 1024,
  /* A full batch makes slow paths rare, yet stays in the CPU's first-level cache. */
  FULL_BATCH_BLOCKS = 1024,
  FULL_BATCH_BYTES = 32 * 1024,
  /* Bigger blocks get more bytes, or their lists would be too short to absorb a random walk. */
  BIG_BATCH_BLOCKS = 32,
  BIG_BATCH_BYTES = 256 * 1024,
  /* A thread's first frees of a class that it has never allocated go home, not into its cache.
   * Reusing them would make it share cache lines with the thread that owns their neighbours. */
  STRAYS_SENT_HOME = 4,
  /* A class is one-way until it has both run dry and overflowed. A thread that only allocates, or
   * only frees, gains little from long lists and would hold them all. So its batches shrink with
   * its share, to an eighth of full ones, and those of big blocks stop at a total. */
  ONE_WAY_SHARE_AN_EIGHTH = 2 * 1024 * 1024,
  ONE_WAY_BYTES = 4 * 1024 * 1024
};

static size_t loaded_count(const tier_cache *cache, size_t k) {
  intptr_t count = TIER_PEEK(cache->classes[k].capacity) - TIER_PEEK(cache->bins->bin[k].room);
  return count > 0 ? (size_t)count : 0;
}

size_t tier_cache_count(const tier_cache *cache, size_t k) {
  return loaded_count(cache, k) + TIER_PEEK(cache->classes[k].spare_count);
}

static tier_batch loaded(const tier_cache *cache, size_t k) {
  return (tier_batch){cache->bins->bin[k].head, loaded_count(cache, k)};
}

static void set_loaded(tier_cache *cache, size_t k, tier_batch batch, size_t capacity) {
  cache->bins->bin[k].head = batch.head;
  TIER_POKE(cache->bins->bin[k].room, (intptr_t)(capacity - batch.count));
  TIER_POKE(cache->classes[k].capacity, (uint16_t)capacity);
}

static tier_batch swap_spare(tier_cache_class *class, tier_batch batch) {
  tier_batch old = {class->spare, class->spare_count};
  class->spare = batch.head;
  TIER_POKE(class->spare_count, (uint16_t)batch.count);
  return old;
}

/* A list that is loaded full gets some room on top. Without it, a program that hovers at the end of
 * a batch would swap the two lists on every other call. */
static size_t with_slack(size_t batch) { return batch + (batch + 3) / 4; }

void *tier_cache_take(tier_cache *cache, size_t k) {
  tier_cache_class *class = &cache->classes[k];
  class->used = true;
  if (!cache->bins->bin[k].head && class->spare) {
    set_loaded(cache, k, swap_spare(class, TIER_NO_BATCH), with_slack(class->batch));
  }
  tier_batch list = loaded(cache, k);
  if (!list.head) return NULL;
  set_loaded(cache, k, (tier_batch){tier_block_next(list.head, cache->seal), list.count - 1},
             class->capacity);
  return cache->seal ? tier_wipe_seal_(list.head) : list.head;
}

tier_batch tier_cache_load(tier_cache *cache, size_t k, tier_batch batch) {
  tier_cache_class *class = &cache->classes[k];
  TIER_POKE(class->refills, class->refills + 1);
  class->ran_dry = true;
  if (batch.count > class->batch) tier_cache_grow(cache, k, batch.count);
  /* A source, or a replaced function of the C library, may have freed into the class meanwhile. */
  if (class->batch == 0 || cache->bins->bin[k].head) return batch;
  tier_batch excess = tier_batch_split(&batch, class->batch, cache->seal);
  set_loaded(cache, k, batch, with_slack(class->batch));
  return excess;
}

tier_batch tier_cache_put(tier_cache *cache, size_t k, void *block) {
  tier_cache_class *class = &cache->classes[k];
  tier_batch leaving = TIER_NO_BATCH;
  class->used = true;
  if (cache->bins->bin[k].room <= 0) {
    bool stray = class->batch == 0 && class->strays < STRAYS_SENT_HOME;
    class->strays += stray;
    if (!stray) tier_cache_grow(cache, k, 0);
  }
  if (cache->bins->bin[k].room <= 0 && class->batch > 0) {
    /* Any slack stays loaded, and the rest becomes the spare list. If there is one already, the
     * newer batch leaves: it is still in the CPU's cache, so it is the cheaper to sort. */
    tier_batch newer = loaded(cache, k);
    tier_batch full = newer;
    if (newer.count > class->batch) {
      full = tier_batch_split(&newer, newer.count - class->batch, cache->seal);
    } else {
      newer = TIER_NO_BATCH;
    }
    leaving = class->spare ? full : swap_spare(class, full);
    class->overflowed |= leaving.head != NULL;
    set_loaded(cache, k, newer, class->batch);
  }
  if (cache->bins->bin[k].room > 0) {
    tier_batch list = loaded(cache, k);
    tier_block_link(block, list.head, cache->seal);
    set_loaded(cache, k, (tier_batch){block, list.count + 1}, class->capacity);
    return leaving;
  }
  /* The class is not cached; or its batch is 1 and its slack was in use, so nothing else leaves. */
  class->overflowed |= class->ran_dry;
  tier_block_link(block, NULL, cache->seal);
  return (tier_batch){block, 1};
}

static size_t first_batch(size_t size) {
  return tier_clamp(FIRST_BATCH_BYTES / (uint32_t)size, 1, FIRST_BATCH_BLOCKS);
}

static size_t full_batch(size_t size) {
  if (size * BIG_BATCH_BLOCKS <= FULL_BATCH_BYTES) {
    return tier_min(FULL_BATCH_BYTES / (uint32_t)size, FULL_BATCH_BLOCKS);
  }
  return tier_clamp(BIG_BATCH_BYTES / (uint32_t)size, 1, BIG_BATCH_BLOCKS);
}

static size_t one_way_batch(size_t size, size_t share) {
  size_t eighths = tier_clamp(share / ONE_WAY_SHARE_AN_EIGHTH, 1, 8);
  return (full_batch(size) * eighths + 7) / 8;
}

static bool set_granted(tier_cache *cache, size_t granted) {
  if (!tier_budget_change(cache->budget, cache->granted, granted)) return false;
  TIER_POKE(cache->granted, granted);
  return true;
}

bool tier_cache_grow(tier_cache *cache, size_t k, size_t at_least) {
  tier_cache_class *class = &cache->classes[k];
  size_t size = tier_class_size(k);
  size_t batch = class->batch ? 2 * (size_t) class->batch : first_batch(size);
  size_t share = tier_budget_share(cache->budget);
  bool one_way = !class->overflowed || !class->ran_dry;
  batch =
      tier_min(tier_max(batch, at_least), one_way ? one_way_batch(size, share) : full_batch(size));
  if (batch <= class->batch) return false;
  /* Part of the share is kept for small classes, and part of that for their first batches. */
  size_t quarters = k >= TIER_SMALL_CLASSES ? 2 : batch > first_batch(size) ? 3 : 4;
  size_t granted = cache->granted + 2 * (batch - class->batch) * size;
  if (one_way && batch * size > FULL_BATCH_BYTES) share = tier_min(share / 2, ONE_WAY_BYTES);
  if (granted > share / 4 * quarters || !set_granted(cache, granted)) return false;
  class->batch = (uint16_t)batch;
  set_loaded(cache, k, loaded(cache, k), tier_max(batch, class->capacity));
  return true;
}

/* The lists are let go of before the sink has them, so a fork never finds a block in both. */
void tier_cache_flush_class(tier_cache *cache, size_t k, tier_batch_sink *sink, void *context) {
  tier_batch newer = loaded(cache, k);
  tier_batch older = swap_spare(&cache->classes[k], TIER_NO_BATCH);
  set_loaded(cache, k, TIER_NO_BATCH, cache->classes[k].batch);
  if (older.head) sink(context, k, older);
  if (newer.head) sink(context, k, newer);
}

static void empty(tier_cache *cache, bool keep_used, tier_batch_sink *sink, void *context) {
  size_t granted = 0;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_cache_class *class = &cache->classes[k];
    if (class->batch == 0) continue;
    if (!keep_used || !class->used) {
      class->batch = 0;
      class->overflowed = false;
    }
    class->used = false;
    granted += 2 * tier_class_size(k) * class->batch;
    tier_cache_flush_class(cache, k, sink, context);
  }
  set_granted(cache, granted);
}

void tier_cache_flush(tier_cache *cache, tier_batch_sink *sink, void *context) {
  empty(cache, true, sink, context);
}

void tier_cache_reset(tier_cache *cache, tier_batch_sink *sink, void *context) {
  empty(cache, false, sink, context);
}

void tier_cache_clear(tier_cache *cache) {
  for (size_t k = 0; k < TIER_CLASSES; k++) {
    cache->classes[k] = (tier_cache_class){.refills = cache->classes[k].refills};
    cache->bins->bin[k].room = cache->shown->bin[k].room = 0;
    if (k) cache->bins->bin[k].head = NULL;
  }
  set_granted(cache, 0);
  tier_cache_reopen(cache);
  cache->busy = false;
}
