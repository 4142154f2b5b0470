/* A list of a heap's live blocks, in memory of its own. */
#ifndef TIERALLOC_LIB_HEAP_CENSUS_H
#define TIERALLOC_LIB_HEAP_CENSUS_H

#include "lib/heap/core.h"

/* Up to 64 adjacent blocks. */
typedef struct tier_census_entry {
  char *start;
  size_t size;
  uint64_t live; /* a bit for each */
} tier_census_entry;

/* All zero is empty. */
typedef struct tier_census {
  tier_census_entry *entries;
  size_t count;
  size_t capacity;
  bool failed; /* there was no memory for an entry */
  bool lost;   /* a fork's repair has dropped a list that may have had live blocks */
} tier_census;

void tier_census_add(tier_census *census, char *start, size_t size, uint64_t live);
void tier_census_destroy(tier_census *census);

/* Adds every block that a tuned or passthrough heap has lent, so the caller first empties its
 * caches and depots. Any thread, holding no lock. */
void tier_census_take(tier_census *census, tier_core *core);

#endif
