/* A hash table from an address to a word, in memory from the OS. All zero is empty. The caller
 * locks. Addresses are stored inverted, so that a leak checker takes none for a reference. */
#ifndef TIERALLOC_LIB_BASE_ADDRESS_MAP_H
#define TIERALLOC_LIB_BASE_ADDRESS_MAP_H

#include "lib/base/util.h"

typedef struct tier_address_entry {
  uintptr_t inverted; /* 0: unused */
  uintptr_t value;
} tier_address_entry;

typedef struct tier_address_map {
  tier_address_entry *entries;
  size_t capacity; /* 0 or a power of two */
  size_t count;
} tier_address_map;

static inline void *tier_address_of(const tier_address_entry *entry) {
  return (void *)~entry->inverted;
}

/* Makes room for one more entry. False if there is no memory. */
bool tier_address_map_reserve(tier_address_map *map);

/* Needs room, from tier_address_map_reserve or a removal. */
void tier_address_map_add(tier_address_map *map, const void *address, uintptr_t value);

/* The entry, valid until the map changes, or NULL. */
tier_address_entry *tier_address_map_find(const tier_address_map *map, const void *address);
void tier_address_map_remove(tier_address_map *map, tier_address_entry *entry);

/* Gives back the memory of a table that is mostly unused. */
void tier_address_map_shrink(tier_address_map *map);
void tier_address_map_destroy(tier_address_map *map);

#endif
