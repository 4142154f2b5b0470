#include "lib/pages/regions.h"

#include "lib/base/bits.h"
#include "lib/base/os.h"

enum { REGION_PAGES = TIER_HUGE_PAGE / TIER_PAGE };

/* As dense as density.c asks blocks to be. */
#define FULL_ENOUGH (TIER_HUGE_PAGE / 4 * 3)

bool tier_region_is_untouched(const tier_run *run, uintptr_t region) {
  if (region < (uintptr_t)run->start || region + TIER_HUGE_PAGE > (uintptr_t)tier_run_end(run))
    return false;
  size_t first = tier_chunk_page(run->chunk, region);
  return tier_bits_end(run->chunk->backed, first, first + REGION_PAGES) == first;
}

tier_range tier_regions_claim(tier_run *run, tier_range wanted, bool may_start_before) {
  tier_range huge = {0, tier_round_up(wanted.end, TIER_HUGE_PAGE)};
  if (!tier_region_is_untouched(run, huge.end - TIER_HUGE_PAGE)) huge.end -= TIER_HUGE_PAGE;
  uintptr_t lowest =
      may_start_before ? tier_round_down(wanted.start, TIER_HUGE_PAGE) : wanted.start;
  huge.start = huge.end;
  while (huge.start >= lowest + TIER_HUGE_PAGE &&
         tier_region_is_untouched(run, huge.start - TIER_HUGE_PAGE)) {
    huge.start -= TIER_HUGE_PAGE;
  }
  if (huge.start == huge.end) return huge;
  size_t first = tier_chunk_page(run->chunk, huge.start);
  size_t count = (huge.end - huge.start) / TIER_PAGE;
  tier_bits_fill(run->chunk->backed, first, first + count, true);
  run->free.backed += count;
  return huge;
}

/* The bits in `settled` of the whole regions of the chunk that a range reaches into. */
static uint64_t bits_of(const tier_chunk *chunk, tier_range range) {
  if ((uintptr_t)chunk->start % TIER_HUGE_PAGE != 0) return 0;
  size_t regions = tier_min(chunk->pages / REGION_PAGES, 64);
  size_t from = tier_chunk_page(chunk, range.start) / REGION_PAGES;
  size_t to = tier_min(tier_chunk_page(chunk, range.end - 1) / REGION_PAGES + 1, regions);
  return from < to ? tier_bits_mask(0, from, to) : 0;
}

static tier_range range_of(const tier_run *run) {
  return (tier_range){(uintptr_t)run->start, (uintptr_t)tier_run_end(run)};
}

/* `advised` is set last here and cleared first below, so a race leaves it set. */
void tier_regions_advise(tier_chunk *chunk, tier_range claimed) {
  tier_os_advise_huge((void *)claimed.start, claimed.end - claimed.start, true);
  TIER_POKE(chunk->settled, TIER_PEEK(chunk->settled) | bits_of(chunk, claimed));
  TIER_POKE(chunk->advised, true);
}

char *tier_regions_find_backed(const tier_run *run) {
  tier_chunk *chunk = run->chunk;
  for (uint64_t left = bits_of(chunk, range_of(run)) & ~TIER_PEEK(chunk->settled); left;
       left &= left - 1) {
    size_t index = (size_t)__builtin_ctzll(left);
    if (tier_bits_count(chunk->backed, index * REGION_PAGES, (index + 1) * REGION_PAGES) ==
        REGION_PAGES) {
      TIER_POKE(chunk->settled, TIER_PEEK(chunk->settled) | (uint64_t)1 << index);
      return chunk->start + index * TIER_HUGE_PAGE;
    }
  }
  return NULL;
}

void tier_regions_promote(tier_chunk *chunk, char *region) {
  size_t size;
  if (tier_os_resident(region, TIER_HUGE_PAGE, &size) < FULL_ENOUGH) return;
  tier_os_collapse(region);
  TIER_POKE(chunk->advised, true);
}

void tier_regions_before_purge(const tier_run *run) {
  tier_chunk *chunk = run->chunk;
  TIER_POKE(chunk->settled, TIER_PEEK(chunk->settled) & ~bits_of(chunk, range_of(run)));
  if (!TIER_PEEK(chunk->advised)) return;
  TIER_POKE(chunk->advised, false);
  tier_os_advise_huge(chunk->start, chunk->pages * TIER_PAGE, false);
}
