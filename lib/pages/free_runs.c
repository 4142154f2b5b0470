#include "lib/pages/free_runs.h"

static size_t list_of(size_t pages) {
  if (pages < 16) return pages;
  size_t shift = (size_t)TIER_LOG2_(pages) - 3;
  return tier_min(8 * shift + (pages >> shift), TIER_RUN_LISTS - 1);
}

void tier_free_runs_add(tier_free_runs *runs, tier_run *run) {
  size_t i = list_of(run->pages);
  tier_list_push_front(&runs->lists[i], &run->node);
  runs->occupied[i / 64] |= (uint64_t)1 << i % 64;
}

void tier_free_runs_remove(tier_free_runs *runs, tier_run *run) {
  size_t i = list_of(run->pages);
  tier_list_remove(&runs->lists[i], &run->node);
  if (!runs->lists[i].first) runs->occupied[i / 64] &= ~((uint64_t)1 << i % 64);
}

/* The first list from `i` on that has a run, or TIER_RUN_LISTS. */
static size_t next_occupied(const tier_free_runs *runs, size_t i) {
  for (; i < TIER_RUN_LISTS; i = tier_round_down(i, 64) + 64) {
    uint64_t later = runs->occupied[i / 64] >> i % 64;
    if (later) return i + (size_t)__builtin_ctzll(later);
  }
  return TIER_RUN_LISTS;
}

tier_run *tier_free_runs_fit(const tier_free_runs *runs, size_t pages) {
  size_t own = list_of(pages);
  size_t longer = next_occupied(runs, own + 1);
  /* The request's own list may hold runs that are too short. It is searched to its end only when
   * nothing else would do. */
  size_t patience = longer == TIER_RUN_LISTS ? SIZE_MAX : 8;
  for (tier_node *node = runs->lists[own].first; node && patience--; node = node->next) {
    if (tier_run_of(node)->pages >= pages) return tier_run_of(node);
  }
  return longer == TIER_RUN_LISTS ? NULL : tier_run_of(runs->lists[longer].first);
}
