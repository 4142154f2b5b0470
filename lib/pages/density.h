/* Whether a heap's medium and large blocks have earned huge pages. A huge page makes all of its
 * 2 MiB resident at the first touch, which is fast for a block that gets filled and ruinous for a
 * coroutine's stack. So some new blocks, the probes, stay on small pages, and the kernel is later
 * asked how much of them was touched. Any thread, holding no lock but level one's. */
#ifndef TIERALLOC_LIB_PAGES_DENSITY_H
#define TIERALLOC_LIB_PAGES_DENSITY_H

#include "lib/base/lock.h"
#include "lib/pages/run.h"

enum { TIER_PROBES = 8 };

/* All zero, then tier_density_init. The lock is only ever tried. Sizes are in bytes. */
typedef struct tier_density {
  tier_lock lock;
  bool dense;     /* the last verdict */
  bool sparse;    /* the same; neither is set before the first. Others peek at it. */
  size_t credit;  /* huge pages that may be given before the next probes */
  size_t pause;   /* new memory to let by before the next probes, after a verdict of sparse */
  size_t stride;  /* the last credit or pause; it doubles while the verdict stays the same */
  size_t largest; /* the largest block that the verdict covers */
  size_t count;
  struct {
    const char *start;
    size_t size;
    size_t block_size;
  } probes[TIER_PROBES];
} tier_density;

void tier_density_init(tier_density *density, bool shared);

/* A request's `before_huge`, for a block of `size` bytes that is about to take new memory. */
size_t tier_density_plan(tier_density *density, size_t size, bool zeroed);

/* Notes the `size` bytes of new memory at `start` that the request then got. */
void tier_density_note(tier_density *density, const tier_page_request *request, const char *start,
                       size_t size);

#endif
