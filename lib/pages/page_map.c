#include "lib/pages/page_map.h"

#include "lib/base/os.h"

#define LEAF_REACH ((size_t)TIER_PAGE * TIER_MAP_FANOUT)

enum { NODES_FOR_A_PAGE = 2 };

/* Makes sure of `count` nodes beyond those that are promised. */
static bool stock(tier_page_map *map, tier_arena *arena, size_t count) {
  count += map->promised;
  if (map->stocked >= count) return true;
  /* What is left over is dropped untouched, which costs address space only. */
  tier_map_node *nodes = tier_arena_alloc(arena, count * sizeof *nodes);
  if (!nodes) return false;
  map->stock = nodes;
  map->stocked = count;
  return true;
}

static tier_map_node *child(tier_page_map *map, tier_arena *arena, tier_map_node *parent,
                            size_t index) {
  if (!parent->slots[index] && stock(map, arena, 1)) {
    parent->slots[index] = map->stock++;
    map->stocked--;
  }
  return parent->slots[index];
}

/* The start of the next leaf's range, or `end`. */
static const char *next_leaf(const char *p, const char *end) {
  return p + tier_min(LEAF_REACH - (uintptr_t)p % LEAF_REACH, (size_t)(end - p));
}

bool tier_page_map_cover(tier_page_map *map, tier_arena *arena, const char *start, size_t size) {
  for (const char *p = start, *end = start + size; p != end; p = next_leaf(p, end)) {
    tier_map_node *middle = child(map, arena, &map->root, tier_map_index(p, 2));
    if (!middle || !child(map, arena, middle, tier_map_index(p, 1))) return false;
  }
  return true;
}

bool tier_page_map_promise(tier_page_map *map, tier_arena *arena) {
  if (!stock(map, arena, NODES_FOR_A_PAGE)) return false;
  map->promised += NODES_FOR_A_PAGE;
  return true;
}

void tier_page_map_withdraw_promise(tier_page_map *map) { map->promised -= NODES_FOR_A_PAGE; }

void tier_page_map_clear(tier_page_map *map, const char *start, size_t size) {
  for (const char *p = start, *end = start + size; p != end; p = next_leaf(p, end)) {
    size_t pages = (size_t)(next_leaf(p, end) - p) / TIER_PAGE;
    tier_os_clear(tier_page_map_entry(map, p), pages * sizeof(void *));
  }
}
