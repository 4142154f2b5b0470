/* One attempt at a request of any size and alignment, sent to the layer that serves it. Any thread,
 * holding none of this heap's locks. */
#ifndef TIERALLOC_LIB_HEAP_BLOCKS_H
#define TIERALLOC_LIB_HEAP_BLOCKS_H

#include "lib/heap/core.h"

typedef struct tier_request {
  size_t size;      /* at most TIER_MAX_SIZE */
  size_t alignment; /* a power of two, or 0 for what the size implies */
  bool zeroed;
  bool growing; /* it replaces a smaller block, and may well grow again */
} tier_request;

/* Small enough that adding an alignment or rounding up cannot overflow. */
#define TIER_MAX_SIZE ((size_t)PTRDIFF_MAX - TIER_MIB)

void *tier_blocks_alloc(tier_core *core, const tier_request *request, tier_effort effort);
void tier_blocks_free(tier_core *core, void *p, size_t size, size_t alignment);

/* Resizes without copying, or returns NULL with nothing changed. */
void *tier_blocks_resize(tier_core *core, void *p, size_t old_size, size_t new_size);

/* 0 for a block that skips the caches. */
size_t tier_blocks_class(const tier_policy *policy, size_t size, size_t alignment);
size_t tier_blocks_real_size(const tier_policy *policy, size_t size);

/* For a tuned heap: the run that holds the live block `p`. Aborts if there is none. */
tier_run *tier_blocks_run_of(tier_core *core, const void *p, size_t size);

/* For a caller that has looked the block up: a small block, and one with a run to itself. */
void tier_blocks_free_class(tier_core *core, size_t k, void *p);
void tier_blocks_free_run(tier_core *core, tier_run *run);

#endif
