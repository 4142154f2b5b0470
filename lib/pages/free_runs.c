#include "lib/pages/free_runs.h"

#include "lib/base/bits.h"

static size_t list_of(size_t pages) {
  size_t beyond = pages - 1;
  size_t shift = (size_t)TIER_LOG2_(beyond | 1 << TIER_RUN_STEPS_LOG2) - TIER_RUN_STEPS_LOG2;
  return tier_min((shift << TIER_RUN_STEPS_LOG2) + (beyond >> shift), TIER_RUN_LISTS - 1);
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

tier_run *tier_free_runs_fit(const tier_free_runs *runs, size_t pages, bool thorough) {
  size_t own = list_of(pages);
  for (tier_node *node = runs->lists[own].first; node; node = thorough ? node->next : NULL) {
    if (tier_run_of(node)->pages >= pages) return tier_run_of(node);
  }
  size_t longer = next_occupied(runs, own + 1);
  return longer == TIER_RUN_LISTS ? NULL : tier_run_of(runs->lists[longer].first);
}

tier_run *tier_free_runs_longest(const tier_free_runs *runs) {
  size_t end = tier_bits_end(runs->occupied, 0, TIER_RUN_LISTS);
  return end ? tier_run_of(runs->lists[end - 1].first) : NULL;
}
