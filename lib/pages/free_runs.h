/* Free runs by length, for a good fit in constant time. All zero is empty. The caller locks. */
#ifndef TIERALLOC_LIB_PAGES_FREE_RUNS_H
#define TIERALLOC_LIB_PAGES_FREE_RUNS_H

#include "lib/pages/run.h"

/* One list for each length up to 32 pages, then sixteen for each doubling, up to 128 MiB. */
enum { TIER_RUN_LISTS = 192, TIER_RUN_STEPS_LOG2 = 4 };

typedef struct tier_free_runs {
  uint64_t occupied[TIER_RUN_LISTS / 64];
  tier_list lists[TIER_RUN_LISTS];
} tier_free_runs;

/* Rounds a length up so that, with one more page, it is the shortest of its list. Every run there
 * then fits it, and a block that is freed fits the next of about its size. */
static inline size_t tier_free_runs_round(size_t pages) {
  size_t top = (size_t)TIER_LOG2_(pages | (size_t)1 << TIER_RUN_STEPS_LOG2);
  return tier_round_up(pages, (size_t)1 << (top - TIER_RUN_STEPS_LOG2));
}

void tier_free_runs_add(tier_free_runs *runs, tier_run *run);
void tier_free_runs_remove(tier_free_runs *runs, tier_run *run);

/* One of the shortest runs with at least `pages`, or NULL. It stays in the set. Only a `thorough`
 * search, for when memory has run out, looks past runs that are a little too short. */
tier_run *tier_free_runs_fit(const tier_free_runs *runs, size_t pages, bool thorough);

/* One of the longest, or NULL. */
tier_run *tier_free_runs_longest(const tier_free_runs *runs);

#endif
