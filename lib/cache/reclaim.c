/* After the first fence the owner has at most one call that is past the gate, and every later call
 * changes no list. That one call has changed `room` already, since it did so before it read the
 * gate. So until it stores `head`, its list's length disagrees with `room`; and when it does,
 * `head` differs from what it was. A list that shows neither sign is not in use, and never will be.
 *
 * Only one list can change, so a sum over the lists changes exactly when that one does. The
 * accesses here are relaxed; the fences order them against the owner's:
 *  - pass 1 notes the heads. If one is a block that was just pushed, the next fence shows its link.
 *  - pass 2 notes their links and the counts. If a head was popped, and what we took for a link is
 *    its new owner's data, the next fence shows the pop.
 *  - pass 3 finds all as it was, and only then follows the links. */
#include "lib/cache/reclaim.h"

#include "lib/base/os.h"
#include "lib/base/sanitizers.h"

enum { WORK_FOR_A_SAMPLE = sizeof(tier_bins_) / TIER_CACHE_LINE };

bool tier_reclaim_fence(void) {
  /* ThreadSanitizer cannot see the ordering that membarrier gives. */
  return !tier_under_tsan() && tier_os_fence_threads();
}

typedef struct sample {
  void *head;
  uint64_t words[2]; /* the start of that block */
  intptr_t room;
} sample;

/* Rooms are weighted, since a failing call changes one and changes it back, and two such calls
 * must not cancel out. */
static void add_to_sums(tier_cache_sums *sums, size_t k, const sample *sample, uintptr_t sign) {
  sums->heads += sign * (uintptr_t)sample->head;
  sums->links += sign * (sample->words[0] + sample->words[1]);
  sums->rooms += sign * k * (uintptr_t)sample->room;
}

static tier_cache_sums take_samples(const tier_cache *cache, bool with_links, sample *samples,
                                    tier_work *work) {
  tier_cache_sums sums = {0, 0, 0};
  *work -= WORK_FOR_A_SAMPLE;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    const tier_bin_ *bin = &cache->bins->bin[k];
    sample *each = &samples[k];
    *each = (sample){.head = TIER_PEEK(bin->head), .room = TIER_PEEK(bin->room)};
    if (each->head && with_links) {
      each->words[0] = TIER_PEEK(((tier_word_ *)each->head)[0]);
      if (cache->seal) each->words[1] = TIER_PEEK(((tier_word_ *)each->head)[1]);
      --*work;
    }
    add_to_sums(&sums, k, each, 1);
  }
  return sums;
}

static bool has_length(const tier_cache *cache, const sample *sample, intptr_t count) {
  intptr_t length = 1;
  for (void *block = tier_block_next_from(sample->head, sample->words, cache->seal);
       block && length <= count; length++) {
    block = tier_block_next(block, cache->seal);
  }
  return length == count;
}

/* Each list is let go of before the sink has it, so a fork never finds a block in both. */
static tier_visit take_lists(tier_cache *cache, sample *samples, tier_batch_sink *sink,
                             void *context, tier_work *work) {
  bool emptied = true;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    tier_cache_class *class = &cache->classes[k];
    tier_batch spare = {class->spare, class->spare_count};
    intptr_t count = class->capacity - samples[k].room;
    if (spare.head) {
      class->spare = NULL;
      TIER_POKE(class->spare_count, 0);
      sink(context, k, spare);
    }
    bool at_rest = samples[k].head && has_length(cache, &samples[k], count);
    if (at_rest) {
      TIER_POKE(cache->bins->bin[k].head, NULL);
      /* `room` stays the owner's, whose failing calls still change it and change it back. */
      TIER_POKE(class->capacity, (uint16_t)samples[k].room);
      sink(context, k, (tier_batch){samples[k].head, (size_t)count});
      samples[k].room = 0;
      add_to_sums(&cache->sums, k, &samples[k], (uintptr_t)-1);
    }
    emptied &= at_rest || (!samples[k].head && count == 0);
    if (!spare.head && !at_rest) continue;
    *work -= (tier_work)spare.count + (at_rest ? count : 0) + WORK_FOR_A_SAMPLE / 4;
    if (*work <= 0) return TIER_VISIT_UNFINISHED;
  }
  if (emptied) { /* the owner resets its classes before it uses them again */
    tier_budget_change(cache->budget, cache->granted, 0);
    TIER_POKE(cache->granted, 0);
  }
  cache->passes = 0;
  return TIER_VISIT_DONE;
}

tier_visit tier_reclaim_visit(tier_cache *cache, size_t pass, tier_batch_sink *sink, void *context,
                              tier_work *work) {
  if (cache->passes != pass) return TIER_VISIT_DONE;
  /* Acquire: pairs with tier_cache_leave. An owner that enters later waits for the caller's lock.
   */
  bool still = pass > 1 || !__atomic_load_n(&cache->busy, __ATOMIC_ACQUIRE);
  sample samples[TIER_CLASSES];
  tier_cache_sums sums = cache->sums;
  if (still) sums = take_samples(cache, pass > 1, samples, work);
  if (pass > 1) still = sums.heads == cache->sums.heads;
  if (pass > 2) still &= sums.links == cache->sums.links && sums.rooms == cache->sums.rooms;
  if (!still) {
    cache->passes = 0;
    return TIER_VISIT_DISTURBED;
  }
  if (pass > 2) return take_lists(cache, samples, sink, context, work);
  cache->sums = sums;
  cache->passes++;
  return TIER_VISIT_DONE;
}
