/* Huge pages in a page heap. A region is an aligned 2 MiB of a chunk. Chunks start with huge pages
 * off. A region is advised to have one before any of it is touched, and all of it then counts as
 * backed. A page heap has only one advised range, the latest, so advice adds no mappings as the
 * heap grows. Huge pages that exist stay huge when the advice is taken back. A region can also get
 * one later, if it is found full of small pages that are being used again. */
#ifndef TIERALLOC_LIB_PAGES_REGIONS_H
#define TIERALLOC_LIB_PAGES_REGIONS_H

#include "lib/pages/pages.h"

/* System calls to make once the page heap's lock has been dropped. All zero is none. */
typedef struct tier_advice {
  tier_range off;
  tier_range on;
} tier_advice;

/* These need the page heap's lock. The first two are for a free run. */
bool tier_region_is_untouched(const tier_run *run, uintptr_t region);

/* Marks as backed the last untouched regions that `wanted` reaches into, and advises them. */
tier_advice tier_regions_claim(tier_pages *pages, tier_run *run, tier_range wanted,
                               bool may_start_before);

/* A region that a used run reaches into, that is wholly backed, and that has not been considered
 * before; or NULL. */
char *tier_regions_find_backed(const tier_run *run);

/* Before a run is purged, or the kernel would fill the hole again; or before its chunk leaves. */
tier_advice tier_regions_withdraw(tier_pages *pages, const tier_run *run);

void tier_regions_advise(tier_advice advice);

/* The last two in one, for the owner of a run in a chunk, with no lock. */
void tier_regions_before_purge(const tier_run *run);

#endif
