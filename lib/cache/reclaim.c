/* After the first fence the owner has at most one call that is past the gate, and every later call
 * changes no list. That one call has changed `room` already, since it did so before it read the
 * gate. So until it stores `head`, its list's length disagrees with `room`; and when it does,
 * `head` differs from what it was. A list that shows neither sign is not in use, and never will be.
 */
#include "lib/cache/reclaim.h"

#include "lib/base/os.h"
#include "lib/base/sanitizers.h"

bool tier_reclaim_fence(void) {
  /* ThreadSanitizer cannot see the ordering that membarrier gives. */
  return !tier_under_tsan() && tier_os_fence_threads();
}

typedef struct sample {
  void *head;
  void *second;
  intptr_t count;
} sample;

/* The accesses here are relaxed; the two fences order them against the owner's. */
static bool sample_lists(const tier_cache *cache, sample *samples) {
  const tier_bin_ *bins = cache->bins->bin;
  for (size_t k = 1; k < TIER_CLASSES; k++) samples[k].head = TIER_PEEK(bins[k].head);
  /* If a head is a block that was just pushed, its link is visible after this. */
  if (!tier_os_fence_threads()) return false;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    samples[k].second = samples[k].head ? TIER_PEEK(*(tier_link_ *)samples[k].head) : NULL;
    samples[k].count = cache->lanes[k].capacity - TIER_PEEK(bins[k].room);
  }
  /* If a head was popped and we read its new owner's data as a link, the pop is visible after this,
   * and the link is never followed. */
  return tier_os_fence_threads();
}

static bool is_at_rest(const tier_bin_ *bin, const sample *sample) {
  if (!sample->head || TIER_PEEK(bin->head) != sample->head) return false;
  intptr_t length = 1;
  for (void *block = sample->second; block && length <= sample->count; length++) {
    block = tier_block_next(block);
  }
  return length == sample->count;
}

void tier_reclaim(tier_cache *cache, tier_batch_sink *sink, void *context) {
  /* Acquire: pairs with tier_cache_leave. */
  if (__atomic_load_n(&cache->busy, __ATOMIC_ACQUIRE) || cache->granted == 0) return;
  sample samples[TIER_CLASSES];
  if (!sample_lists(cache, samples)) return;
  bool emptied = true;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_lane *lane = &cache->lanes[k];
    tier_bin_ *bin = &cache->bins->bin[k];
    if (lane->spare) sink(context, k, (tier_batch){lane->spare, lane->spare_count});
    lane->spare = NULL;
    TIER_POKE(lane->spare_count, 0);
    if (is_at_rest(bin, &samples[k])) {
      TIER_POKE(bin->head, NULL);
      /* `room` stays the owner's, whose failing calls still change it and change it back. */
      TIER_POKE(lane->capacity, (uint16_t)(lane->capacity - samples[k].count));
      sink(context, k, (tier_batch){samples[k].head, (size_t)samples[k].count});
    }
    emptied &= !TIER_PEEK(bin->head);
  }
  if (emptied) { /* the owner resets its lanes before it uses them again */
    tier_budget_change(cache->budget, cache->granted, 0);
    TIER_POKE(cache->granted, 0);
  }
}
