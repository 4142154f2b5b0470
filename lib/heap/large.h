/* Blocks with a run to themselves, in a tuned heap: where they go, their colour, their huge pages
 * and their zeroing. Any thread, holding no lock. `cache` is the caller's, or NULL, and `k` is a
 * medium class or 0. */
#ifndef TIERALLOC_LIB_HEAP_LARGE_H
#define TIERALLOC_LIB_HEAP_LARGE_H

#include "lib/heap/core.h"

typedef struct tier_request {
  size_t size;      /* at most TIER_MAX_SIZE */
  size_t alignment; /* a power of two, or 0 for what the size implies */
  bool zeroed;
  bool growing; /* it replaces a smaller block, and may well grow again */
} tier_request;

/* Blocks from this size up start at different cache lines of their first page, so that arrays which
 * are read side by side do not compete for the same sets of the CPU's cache. It costs each a page.
 */
#define TIER_LEAST_COLOURED (128 * TIER_KIB)

void *tier_large_alloc(tier_core *core, tier_cache *cache, const tier_request *request, size_t k,
                       tier_effort effort);

/* For class 0 alone: medium blocks go back through the caches. */
void tier_large_free(tier_core *core, tier_cache *cache, tier_run *run);

/* Resizes without copying, or returns NULL with nothing changed. */
void *tier_large_resize(tier_core *core, tier_cache *cache, tier_run *run, size_t size, size_t k);

#endif
