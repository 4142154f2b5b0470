/* Huge pages in a chunk. A region is an aligned 2 MiB of it. Chunks start with huge pages off, and
 * a region gets one in two ways: it is advised before any of it is touched, and then all of it
 * counts as backed; or it is found full of small pages that are being used again. */
#ifndef TIERALLOC_LIB_PAGES_REGIONS_H
#define TIERALLOC_LIB_PAGES_REGIONS_H

#include "lib/pages/chunk.h"

/* Addresses, from `start` to below `end`. */
typedef struct tier_range {
  uintptr_t start;
  uintptr_t end;
} tier_range;

/* These two are for a free run, with its page heap's lock. */
bool tier_region_is_untouched(const tier_run *run, uintptr_t region);

/* Marks as backed the last untouched regions that `wanted` reaches into, and returns them. */
tier_range tier_regions_claim(tier_run *run, tier_range wanted, bool may_start_before);

/* With that lock too: a region that a used run reaches into, that is wholly backed, and that has
 * not been considered before; or NULL. */
char *tier_regions_find_backed(const tier_run *run);

/* The others are for the owner of a run in the chunk, with no lock. */
void tier_regions_advise(tier_chunk *chunk, tier_range claimed);

/* Makes a region from tier_regions_find_backed huge, if the program has really touched it. */
void tier_regions_promote(tier_chunk *chunk, char *region);

/* Takes back the chunk's advice, or the kernel would fill the hole again. Huge pages that exist
 * stay huge, and the chunk is one mapping afterwards. */
void tier_regions_before_purge(const tier_run *run);

#endif
