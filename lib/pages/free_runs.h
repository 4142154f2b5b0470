/* Free runs by length, for a good fit in constant time. All zero is empty. The caller locks. */
#ifndef TIERALLOC_LIB_PAGES_FREE_RUNS_H
#define TIERALLOC_LIB_PAGES_FREE_RUNS_H

#include "lib/pages/chunk.h"

/* One list for each length up to 15 pages, then eight for each doubling. */
enum { TIER_RUN_LISTS = 192 };

typedef struct tier_free_runs {
  uint64_t occupied[TIER_RUN_LISTS / 64];
  tier_list lists[TIER_RUN_LISTS];
} tier_free_runs;

void tier_free_runs_add(tier_free_runs *runs, tier_run *run);
void tier_free_runs_remove(tier_free_runs *runs, tier_run *run);

/* One of the shortest runs with at least `pages`, or NULL. It stays in the set. */
tier_run *tier_free_runs_fit(const tier_free_runs *runs, size_t pages);

#endif
