#include "lib/base/address_map.h"

#include "lib/base/os.h"

enum { FIRST_CAPACITY = 256 }; /* one page */

/* Neighbouring blocks get neighbouring entries, and different pages scatter. */
static size_t home_of(const tier_address_map *map, uintptr_t inverted) {
  uint64_t scattered = (inverted >> 10) * UINT64_C(0x9E3779B97F4A7C15) >> 24;
  return (scattered + (inverted >> 4 & 63)) & (map->capacity - 1);
}

/* The entry for `inverted`, or the unused one where it would go. */
static tier_address_entry *probe(const tier_address_map *map, uintptr_t inverted) {
  size_t i = home_of(map, inverted);
  while (map->entries[i].inverted != 0 && map->entries[i].inverted != inverted) {
    i = (i + 1) & (map->capacity - 1);
  }
  return &map->entries[i];
}

static bool rehash(tier_address_map *map, size_t capacity) {
  tier_address_map fresh = {tier_os_map(capacity * sizeof(tier_address_entry), 1), capacity,
                            map->count};
  if (!fresh.entries) return false;
  for (size_t i = 0; i < map->capacity; i++) {
    if (map->entries[i].inverted) *probe(&fresh, map->entries[i].inverted) = map->entries[i];
  }
  tier_address_map_destroy(map);
  *map = fresh;
  return true;
}

bool tier_address_map_reserve(tier_address_map *map) {
  return 2 * map->count < map->capacity || rehash(map, tier_max(FIRST_CAPACITY, 2 * map->capacity));
}

void tier_address_map_add(tier_address_map *map, const void *address, uintptr_t value) {
  *probe(map, ~(uintptr_t)address) = (tier_address_entry){~(uintptr_t)address, value};
  map->count++;
}

tier_address_entry *tier_address_map_find(const tier_address_map *map, const void *address) {
  if (map->count == 0) return NULL;
  tier_address_entry *entry = probe(map, ~(uintptr_t)address);
  return entry->inverted ? entry : NULL;
}

void tier_address_map_remove(tier_address_map *map, tier_address_entry *entry) {
  size_t mask = map->capacity - 1;
  size_t hole = (size_t)(entry - map->entries);
  /* Later entries of the cluster move up, unless that would put them before their home. */
  for (size_t i = (hole + 1) & mask; map->entries[i].inverted; i = (i + 1) & mask) {
    if (((i - home_of(map, map->entries[i].inverted)) & mask) >= ((i - hole) & mask)) {
      map->entries[hole] = map->entries[i];
      hole = i;
    }
  }
  map->entries[hole].inverted = 0;
  map->count--;
}

void tier_address_map_shrink(tier_address_map *map) {
  size_t capacity = map->capacity;
  while (capacity > FIRST_CAPACITY && 8 * map->count < capacity) capacity /= 2;
  if (capacity != map->capacity) rehash(map, capacity);
}

void tier_address_map_destroy(tier_address_map *map) {
  if (map->entries) tier_os_unmap(map->entries, map->capacity * sizeof(tier_address_entry));
  *map = (tier_address_map){NULL, 0, 0};
}
