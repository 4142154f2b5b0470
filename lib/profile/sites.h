/* A site is a stack and a heap's name, with the totals of the samples that were taken there. Sites
 * are never removed, so any thread, and a signal handler, may read them without a lock. */
#ifndef TIERALLOC_LIB_PROFILE_SITES_H
#define TIERALLOC_LIB_PROFILE_SITES_H

#include "lib/profile/sampler.h"

enum { TIER_SITE_MAX_DEPTH = 128, TIER_SITE_NAME_SIZE = 64 };

/* Only the totals and `children` change, under the samples' lock. */
typedef struct tier_site {
  struct tier_site *older;
  struct tier_site *children[4]; /* a trie on the hash, two bits a level: it never needs resizing */
  uint64_t hash;
  tier_weight allocated;
  tier_weight in_use;
  char heap_name[TIER_SITE_NAME_SIZE];
  size_t depth;
  uintptr_t frames[];
} tier_site;

/* Finds or adds a site, under the samples' lock. NULL if there is no memory. */
tier_site *tier_sites_intern(const char *heap_name, const uintptr_t *frames, size_t depth);

/* The start of the list of all sites. */
tier_site *tier_sites_newest(void);

#endif
