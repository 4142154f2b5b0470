#include "lib/pages/density.h"

#include "lib/base/os.h"

/* The stride bounds how long a change of habits goes unnoticed. */
#define FIRST_STRIDE (8 * TIER_MIB)
#define LONGEST_STRIDE (32 * TIER_MIB)

/* A probe is the start of a block. A block that is filled only up to some point passes, rightly:
 * huge pages cost it at most one more. */
#define PROBE_SIZE (256 * TIER_KIB)

/* A verdict needs the blocks of a region or so, and more than one unless that one is a stride. */
#define ENOUGH_BYTES (1 * TIER_MIB)

static void forget_probes(tier_lock *lock) { TIER_CONTAINER(lock, tier_density, lock)->count = 0; }

void tier_density_init(tier_density *density, bool shared) {
  tier_lock_init(&density->lock, shared, forget_probes);
}

static bool has_enough_probes(const tier_density *density) {
  size_t bytes = 0;
  for (size_t i = 0; i < density->count; i++) bytes += density->probes[i].block_size;
  return density->count == TIER_PROBES ||
         bytes >= (density->count > 1 ? ENOUGH_BYTES : FIRST_STRIDE);
}

/* Dense is three quarters touched, with each probe standing for its whole block. A probe that has
 * been freed and purged since looks sparse, which only costs speed for a while. */
static void judge(tier_density *density) {
  size_t all = 0;
  size_t touched = 0;
  size_t largest = 0;
  for (size_t i = 0; i < density->count; i++) {
    size_t looked_at;
    size_t resident =
        tier_os_resident(density->probes[i].start, density->probes[i].size, &looked_at);
    if (looked_at == 0) continue;
    all += density->probes[i].block_size;
    touched += density->probes[i].block_size / TIER_PAGE * resident / (looked_at / TIER_PAGE);
    if (2 * resident > looked_at) largest = tier_max(largest, density->probes[i].block_size);
  }
  bool dense = all > 0 && touched >= all / 4 * 3;
  bool same = dense ? density->dense : density->sparse;
  size_t first = dense ? FIRST_STRIDE : ENOUGH_BYTES; /* a wrong "sparse" is soon put right */
  density->stride = same ? tier_min(2 * density->stride, LONGEST_STRIDE) : first;
  density->credit = dense ? density->stride : 0;
  density->pause = dense ? 0 : density->stride;
  density->largest = largest;
  density->dense = dense;
  TIER_POKE(density->sparse, !dense);
  density->count = 0;
}

size_t tier_density_plan(tier_density *density, size_t size, bool zeroed) {
  if (!tier_lock_try(&density->lock)) return SIZE_MAX;
  if (has_enough_probes(density)) judge(density);
  bool covered = density->dense && size <= tier_max(LONGEST_STRIDE, 2 * density->largest);
  /* The first verdict comes after a block or two, so trusting them risks little. Zeroed ones are
   * too often tables that start empty. */
  covered |= !density->dense && !density->sparse && !zeroed && size <= LONGEST_STRIDE / 2;
  size_t before_huge = !covered ? SIZE_MAX : density->credit > 0 ? 0 : PROBE_SIZE;
  tier_lock_drop(&density->lock);
  return before_huge;
}

void tier_density_note(tier_density *density, const tier_page_request *request, const char *start,
                       size_t size) {
  if (request->fresh == 0 || !tier_lock_try(&density->lock)) return;
  if (request->before_huge == 0) {
    density->credit -= tier_min(density->credit, request->fresh);
  } else if (density->pause >= request->fresh) {
    density->pause -= request->fresh;
  } else if (size > 0 && density->count < TIER_PROBES) {
    density->pause = density->credit = 0;
    density->probes[density->count].start = start;
    density->probes[density->count].size = tier_min(size, PROBE_SIZE);
    density->probes[density->count++].block_size = size;
  }
  tier_lock_drop(&density->lock);
}
