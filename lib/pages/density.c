#include "lib/pages/density.h"

#include "lib/base/os.h"
#include "lib/pages/regions.h"

/* The most new memory between two probes, and so what a change of habits can cost. */
#define LONGEST_STRIDE (16 * TIER_MIB)

/* What stays on small pages of a block that is expected to be filled. One that is filled only up to
 * some point passes, rightly: huge pages cost it at most one more. */
#define PROBE_SIZE (256 * TIER_KIB)

static void forget_probe(tier_lock *lock) {
  TIER_CONTAINER(lock, tier_density, lock)->probed = NULL;
}

void tier_density_init(tier_density *density, bool shared) {
  tier_lock_init(&density->lock, shared, forget_probe);
}

/* A verdict holds for no more new memory than has borne it out. */
static void judge(tier_density *density) {
  if (!density->probed) return;
  tier_habit *habit = density->habit;
  if (tier_os_is_written(density->start, density->size)) {
    size_t filled = habit->filled + density->block_size;
    size_t credit = filled < TIER_HUGE_PAGE ? 0 : tier_min(filled, LONGEST_STRIDE);
    *habit = (tier_habit){.filled = filled + credit,
                          .credit = credit,
                          .largest = tier_max(habit->largest, density->block_size)};
  } else {
    size_t pause = tier_min(habit->sparse, LONGEST_STRIDE);
    *habit = (tier_habit){.sparse = habit->sparse + density->block_size + pause, .pause = pause};
    /* Or the next blocks on these pages would each fault in a huge one. */
    if (density->probed->chunk) tier_regions_before_purge(density->probed);
  }
  /* Release: an owner that sees this skips the lock, and may then reuse the run. */
  __atomic_store_n(&density->probed, NULL, __ATOMIC_RELEASE);
}

void tier_density_judge(tier_density *density) {
  tier_lock_take(&density->lock);
  judge(density);
  tier_lock_drop(&density->lock);
}

size_t tier_density_plan(tier_density *density, size_t size, bool zeroed) {
  if (!tier_lock_try(&density->lock)) return SIZE_MAX;
  judge(density);
  const tier_habit *habit = &density->habits[zeroed];
  /* A first block is trusted, unless it is zeroed: those are too often tables that start empty. */
  bool trusted = habit->filled >= TIER_HUGE_PAGE || (!zeroed && !habit->filled && !habit->sparse);
  size_t before_huge = !trusted || size > tier_max(LONGEST_STRIDE, 2 * habit->largest) ? SIZE_MAX
                       : habit->credit >= size                                         ? 0
                                                                                       : PROBE_SIZE;
  tier_lock_drop(&density->lock);
  return before_huge;
}

void tier_density_note(tier_density *density, const tier_page_request *request, const tier_run *run,
                       bool zeroed) {
  size_t size = tier_minus(request->usable * TIER_PAGE, request->dirty);
  if (size == 0 || !tier_lock_try(&density->lock)) return;
  tier_habit *habit = &density->habits[zeroed];
  if (request->before_huge == 0) {
    habit->credit -= tier_min(habit->credit, request->fresh);
  } else if (habit->pause >= size) {
    habit->pause -= size;
  } else if (!density->probed) {
    density->habit = habit;
    density->block_size = request->usable * TIER_PAGE;
    density->start = run->start + request->dirty;
    /* Of a span, only the first block is sure to reach the program before the next look. */
    density->size = tier_min(
        size, tier_run_is_span(run) ? tier_class_size(run->size_class) : request->before_huge);
    TIER_POKE(density->probed, run);
  }
  tier_lock_drop(&density->lock);
}
