/* From an address to its run: a radix tree of three levels, grown on demand.
 *
 * Every page of a span is entered, the first and last page of any other run of a chunk, and the
 * first page of a solo block. Other entries of a chunk may be stale, but point only into that
 * chunk's own descriptors. Lookups take no lock: the entries for a live block were written before
 * it was handed out, and do not change under it. */
#ifndef TIERALLOC_LIB_PAGES_PAGE_MAP_H
#define TIERALLOC_LIB_PAGES_PAGE_MAP_H

#include "lib/base/arena.h"
#include "lib/pages/run.h"

enum {
  TIER_MAP_BITS = 12,
  TIER_MAP_FANOUT = 1 << TIER_MAP_BITS,
  TIER_ADDRESS_BITS = 48 /* Linux maps nothing higher unless it is asked to */
};

typedef struct tier_map_node {
  void *slots[TIER_MAP_FANOUT];
} tier_map_node;

/* All zero is empty. */
typedef struct tier_page_map {
  tier_map_node *stock; /* an array of unused nodes */
  size_t stocked;
  size_t promised; /* to ranges that the source has yet to place */
  tier_map_node root;
} tier_page_map;

static inline size_t tier_map_index(const void *p, int level) {
  return (uintptr_t)p / TIER_PAGE >> level * TIER_MAP_BITS & (TIER_MAP_FANOUT - 1);
}

/* The entry of an address that tier_page_map_cover has covered. */
static inline tier_run **tier_page_map_entry(const tier_page_map *map, const void *p) {
  tier_map_node *middle = map->root.slots[tier_map_index(p, 2)];
  tier_map_node *leaf = middle->slots[tier_map_index(p, 1)];
  return (tier_run **)&leaf->slots[tier_map_index(p, 0)];
}

/* Enters a run's first and last page. */
static inline void tier_page_map_enter(tier_page_map *map, tier_run *run) {
  *tier_page_map_entry(map, run->start) = run;
  *tier_page_map_entry(map, tier_run_end(run) - 1) = run;
}

/* For any address: its entry, which may be stale, or NULL. */
static inline tier_run *tier_page_map_peek(const tier_page_map *map, const void *p) {
  const tier_map_node *middle = map->root.slots[tier_map_index(p, 2)];
  const tier_map_node *leaf = middle ? middle->slots[tier_map_index(p, 1)] : NULL;
  return leaf ? leaf->slots[tier_map_index(p, 0)] : NULL;
}

/* For any address. The used run that contains it, if that page is entered; else NULL. */
static inline tier_run *tier_page_map_find(const tier_page_map *map, const void *p) {
  tier_run *run = tier_page_map_peek(map, p);
  return run && run->state == TIER_RUN_USED &&
                 (uintptr_t)p - (uintptr_t)run->start < tier_run_size(run)
             ? run
             : NULL;
}

/* These need the chunk pool's lock. Covering a range takes nodes, and fails if there is no memory.
 * But it cannot fail for one page after a promise, which the caller withdraws just before. */
bool tier_page_map_cover(tier_page_map *map, tier_arena *arena, const char *start, size_t size);
bool tier_page_map_promise(tier_page_map *map, tier_arena *arena);
void tier_page_map_withdraw_promise(tier_page_map *map);

/* For a range that no other thread is using. */
void tier_page_map_clear(tier_page_map *map, const char *start, size_t size);

#endif
