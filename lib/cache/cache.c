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
  /* Sorting some batches and not others scrambles a structure that is rebuilt over and over, so the
   * choice follows the last few batches and not each one. */
  DISORDER_TO_SORT = 4,
  MOST_DISORDER = 7,
  /* A class is one-way until it has both run dry and overflowed. A thread that only allocates, or
   * only frees, gains little from long lists and would hold them all. So its batches shrink with
   * its share, to an eighth of full ones, and those of big blocks stop at a total. */
  ONE_WAY_SHARE_AN_EIGHTH = 2 * 1024 * 1024,
  ONE_WAY_BYTES = 4 * 1024 * 1024
};

static const tier_batch no_batch = {NULL, 0};

static size_t loaded_count(const tier_cache *cache, size_t k) {
  intptr_t count = TIER_PEEK(cache->lanes[k].capacity) - TIER_PEEK(cache->bins->bin[k].room);
  return count > 0 ? (size_t)count : 0;
}

size_t tier_cache_count(const tier_cache *cache, size_t k) {
  return loaded_count(cache, k) + TIER_PEEK(cache->lanes[k].spare_count);
}

static tier_batch loaded(const tier_cache *cache, size_t k) {
  return (tier_batch){cache->bins->bin[k].head, loaded_count(cache, k)};
}

static void set_loaded(tier_cache *cache, size_t k, tier_batch batch, size_t capacity) {
  cache->bins->bin[k].head = batch.head;
  TIER_POKE(cache->bins->bin[k].room, (intptr_t)(capacity - batch.count));
  TIER_POKE(cache->lanes[k].capacity, (uint16_t)capacity);
}

static tier_batch swap_spare(tier_lane *lane, tier_batch batch) {
  tier_batch old = {lane->spare, lane->spare_count};
  lane->spare = batch.head;
  TIER_POKE(lane->spare_count, (uint16_t)batch.count);
  return old;
}

/* A list that is loaded full gets some room on top. Without it, a program that hovers at the end of
 * a batch would swap the two lists on every other call. */
static size_t with_slack(size_t batch) { return batch + (batch + 3) / 4; }

void *tier_cache_take(tier_cache *cache, size_t k) {
  tier_lane *lane = &cache->lanes[k];
  lane->used = true;
  if (!cache->bins->bin[k].head && lane->spare) {
    set_loaded(cache, k, swap_spare(lane, no_batch), with_slack(lane->batch));
  }
  void *block;
  return tier_pop_key_(cache->bins, false, TIER_KEY_(k), &block) ? block : NULL;
}

tier_batch tier_cache_load(tier_cache *cache, size_t k, tier_batch batch) {
  tier_lane *lane = &cache->lanes[k];
  TIER_POKE(lane->refills, lane->refills + 1);
  if (batch.count > lane->batch) tier_cache_grow(cache, k, batch.count);
  if (lane->batch == 0) return batch;
  tier_batch excess = tier_batch_split(&batch, lane->batch);
  set_loaded(cache, k, batch, with_slack(lane->batch));
  return excess;
}

static bool is_sorting(const tier_lane *lane) { return lane->disorder >= DISORDER_TO_SORT; }

bool tier_cache_note_order(tier_cache *cache, size_t k, bool good) {
  tier_lane *lane = &cache->lanes[k];
  lane->disorder =
      good ? tier_max(lane->disorder, 1) - 1 : tier_min(lane->disorder + 1, MOST_DISORDER);
  return is_sorting(lane);
}

tier_batch tier_cache_put(tier_cache *cache, size_t k, void *block) {
  tier_lane *lane = &cache->lanes[k];
  tier_batch leaving = no_batch;
  lane->used = true;
  if (cache->bins->bin[k].room <= 0) {
    bool stray = lane->batch == 0 && lane->strays < STRAYS_SENT_HOME;
    lane->strays += stray;
    if (!stray) tier_cache_grow(cache, k, 0);
  }
  if (cache->bins->bin[k].room <= 0 && lane->batch > 0) {
    /* Any slack stays loaded, and the rest becomes the spare list. If there is one already, the
     * older batch leaves, which keeps strict LIFO order; or the newer, if it is likely to be
     * sorted, because it is still in the CPU's cache. */
    tier_batch newer = loaded(cache, k);
    tier_batch full = newer;
    if (newer.count > lane->batch) {
      full = tier_batch_split(&newer, newer.count - lane->batch);
    } else {
      newer = no_batch;
    }
    leaving = lane->spare && is_sorting(lane) ? full : swap_spare(lane, full);
    lane->overflowed |= leaving.head != NULL;
    set_loaded(cache, k, newer, lane->batch);
  }
  if (tier_push_key_(cache->bins, false, TIER_KEY_(k), block)) return leaving;
  /* The class is not cached; or its batch is 1 and its slack was in use, so nothing else leaves. */
  lane->overflowed |= lane->refills > 0;
  tier_block_link(block, NULL);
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
  tier_lane *lane = &cache->lanes[k];
  size_t size = tier_class_size(k);
  size_t batch = lane->batch ? 2 * (size_t)lane->batch : first_batch(size);
  size_t share = tier_budget_share(cache->budget);
  bool one_way = !lane->overflowed || lane->refills == 0;
  batch =
      tier_min(tier_max(batch, at_least), one_way ? one_way_batch(size, share) : full_batch(size));
  if (batch <= lane->batch) return false;
  /* Part of the share is kept for small classes, and part of that for their first batches. */
  size_t quarters = k >= TIER_SMALL_CLASSES ? 2 : batch > first_batch(size) ? 3 : 4;
  size_t granted = cache->granted + 2 * (batch - lane->batch) * size;
  if (one_way && batch * size > FULL_BATCH_BYTES) share = tier_min(share / 2, ONE_WAY_BYTES);
  if (granted > share / 4 * quarters || !set_granted(cache, granted)) return false;
  lane->batch = (uint16_t)batch;
  set_loaded(cache, k, loaded(cache, k), tier_max(batch, lane->capacity));
  return true;
}

static void empty(tier_cache *cache, bool keep_used, tier_batch_sink *sink, void *context) {
  size_t granted = 0;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_lane *lane = &cache->lanes[k];
    if (lane->batch == 0) continue;
    tier_batch newer = loaded(cache, k);
    tier_batch older = swap_spare(lane, no_batch);
    if (!keep_used || !lane->used) {
      lane->batch = 0;
      lane->overflowed = false;
    }
    lane->used = false;
    set_loaded(cache, k, no_batch, lane->batch);
    granted += 2 * tier_class_size(k) * lane->batch;
    if (older.head) sink(context, k, older);
    if (newer.head) sink(context, k, newer);
  }
  set_granted(cache, granted);
}

void tier_cache_flush(tier_cache *cache, tier_batch_sink *sink, void *context) {
  empty(cache, true, sink, context);
}

void tier_cache_reset(tier_cache *cache, tier_batch_sink *sink, void *context) {
  empty(cache, false, sink, context);
}
