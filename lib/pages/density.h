/* Whether a shard's blocks of two pages and more have earned huge pages. A huge page makes all of
 * its 2 MiB resident at the first touch, which is fast for a block that gets filled and ruinous for
 * a coroutine's stack. So now and then the start of a new block, the probe, stays on small pages,
 * and the kernel is later asked if they were written. Any thread, holding no lock of a page heap or
 * of spans. */
#ifndef TIERALLOC_LIB_PAGES_DENSITY_H
#define TIERALLOC_LIB_PAGES_DENSITY_H

#include "lib/base/lock.h"
#include "lib/pages/run.h"

/* What probes have shown of one kind of block. Sizes are in bytes. */
typedef struct tier_habit {
  size_t filled;  /* new memory since the last probe that was sparse; it limits `credit` */
  size_t sparse;  /* and since the last that was not; it limits `pause` */
  size_t credit;  /* to put on huge pages before the next probe */
  size_t pause;   /* or to leave on small ones */
  size_t largest; /* of the probed blocks that were filled */
} tier_habit;

/* All zero, then tier_density_init. */
typedef struct tier_density {
  tier_lock lock;
  tier_habit habits[2];   /* of plain blocks, and of zeroed ones */
  const tier_run *probed; /* a live block's, or NULL; others peek at it */
  tier_habit *habit;      /* that block's */
  size_t block_size;
  char *start; /* of the probe */
  size_t size;
} tier_density;

void tier_density_init(tier_density *density, bool shared);

/* A request's `before_huge`, for a block of `size` bytes that is about to take new memory. */
size_t tier_density_plan(tier_density *density, size_t size, bool zeroed);

/* Notes the new memory that the request then got. */
void tier_density_note(tier_density *density, const tier_page_request *request, const tier_run *run,
                       bool zeroed);

void tier_density_judge(tier_density *density);

static inline bool tier_density_is_probing(const tier_density *density, const tier_run *run) {
  return TIER_UNLIKELY_(__atomic_load_n(&density->probed, __ATOMIC_ACQUIRE) == run);
}

/* Before a run is freed or resized: a probe is looked at only while its pages are the heap's. */
static inline void tier_density_let_go(tier_density *density, const tier_run *run) {
  if (tier_density_is_probing(density, run)) tier_density_judge(density);
}

#endif
