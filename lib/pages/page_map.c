#include "lib/pages/page_map.h"

#include "lib/base/os.h"

#define LEAF_REACH ((size_t)TIER_PAGE * TIER_MAP_FANOUT)
#define MIDDLE_REACH (LEAF_REACH * TIER_MAP_FANOUT)

bool tier_page_map_stock(tier_page_map *map, tier_arena *arena, size_t size) {
  size_t needed = size / LEAF_REACH + size / MIDDLE_REACH + 4; /* both ends may straddle */
  if (map->stocked >= needed) return true;
  /* What is left over is dropped untouched, which costs address space only. */
  size_t count = tier_max(needed, 2 * map->stocked);
  tier_map_node *nodes = tier_arena_alloc(arena, count * sizeof *nodes);
  if (!nodes) return false;
  map->stock = nodes;
  map->stocked = count;
  return true;
}

static tier_map_node *child(tier_page_map *map, tier_map_node *parent, size_t index) {
  if (!parent->slots[index]) {
    parent->slots[index] = map->stock++;
    map->stocked--;
  }
  return parent->slots[index];
}

/* The start of the next leaf's range, or `end`. */
static const char *next_leaf(const char *p, const char *end) {
  return p + tier_min(LEAF_REACH - (uintptr_t)p % LEAF_REACH, (size_t)(end - p));
}

void tier_page_map_cover(tier_page_map *map, const char *start, size_t size) {
  for (const char *p = start, *end = start + size; p != end; p = next_leaf(p, end)) {
    child(map, child(map, &map->root, tier_map_index(p, 2)), tier_map_index(p, 1));
  }
}

void tier_page_map_clear(tier_page_map *map, const char *start, size_t size) {
  for (const char *p = start, *end = start + size; p != end; p = next_leaf(p, end)) {
    size_t pages = (size_t)(next_leaf(p, end) - p) / TIER_PAGE;
    tier_os_clear(tier_page_map_entry(map, p), pages * sizeof(void *));
  }
}
