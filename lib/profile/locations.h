/* The distinct addresses of one profile. First all are added, then they are sorted, and then they
 * can be searched. A signal handler may call these. */
#ifndef TIERALLOC_LIB_PROFILE_LOCATIONS_H
#define TIERALLOC_LIB_PROFILE_LOCATIONS_H

#include "lib/base/util.h"

typedef struct tier_location {
  uintptr_t address;
  uint32_t mapping; /* ids in the profile, or 0 */
  uint32_t function : 31;
  uint32_t is_plumbing : 1; /* its function allocates on behalf of its caller */
} tier_location;

/* All zero is empty. */
typedef struct tier_locations {
  tier_location *items; /* a hash table until it is sorted, and then the first `count` */
  size_t capacity;
  size_t count;
} tier_locations;

/* `address` is not 0. False if there is no memory. */
bool tier_locations_add(tier_locations *locations, uintptr_t address);

void tier_locations_sort(tier_locations *locations);

/* The index of the first that is at `address` or above, or `count`. */
size_t tier_locations_find(const tier_locations *locations, uintptr_t address);

void tier_locations_destroy(tier_locations *locations);

#endif
