#include "lib/pages/regions.h"

#include "lib/base/bits.h"
#include "lib/base/os.h"

enum { REGION_PAGES = TIER_HUGE_PAGE / TIER_PAGE };

bool tier_region_is_untouched(const tier_run *run, uintptr_t region) {
  if (region < (uintptr_t)run->start || region + TIER_HUGE_PAGE > (uintptr_t)tier_run_end(run))
    return false;
  size_t first = tier_chunk_page(run->chunk, region);
  return tier_bits_end(run->chunk->backed, first, first + REGION_PAGES) == first;
}

/* The numbers of the chunk's whole regions that a range reaches into, as far as `settled` goes. */
static tier_range regions_of(const tier_chunk *chunk, uintptr_t start, uintptr_t end) {
  size_t count = (uintptr_t)chunk->start % TIER_HUGE_PAGE ? 0 : chunk->pages / REGION_PAGES;
  count = tier_min(count, 8 * sizeof chunk->settled);
  size_t to = tier_min(tier_chunk_page(chunk, end - 1) / REGION_PAGES + 1, count);
  return (tier_range){tier_min(tier_chunk_page(chunk, start) / REGION_PAGES, to), to};
}

static void settle(tier_chunk *chunk, uintptr_t start, uintptr_t end, bool settled) {
  tier_range regions = regions_of(chunk, start, end);
  tier_bits_fill(chunk->settled, regions.start, regions.end, settled);
}

char *tier_regions_find_backed(const tier_run *run) {
  tier_chunk *chunk = run->chunk;
  tier_range regions = regions_of(chunk, (uintptr_t)run->start, (uintptr_t)tier_run_end(run));
  for (size_t i = regions.start; i < regions.end; i++) {
    if (!(chunk->settled[i / 64] >> i % 64 & 1) &&
        tier_bits_count(chunk->backed, i * REGION_PAGES, (i + 1) * REGION_PAGES) == REGION_PAGES) {
      tier_bits_fill(chunk->settled, i, i + 1, true);
      return chunk->start + i * TIER_HUGE_PAGE;
    }
  }
  return NULL;
}

static tier_advice move_advice(tier_pages *pages, tier_range range) {
  tier_advice advice = {pages->advised, range};
  if (range.start == pages->advised.end) {
    advice.off = (tier_range){0, 0};
  } else {
    pages->advised.start = range.start;
  }
  TIER_POKE(pages->advised.end, range.end);
  return advice;
}

/* Half of the last huge page is unused on average, so a page heap takes one that reaches beyond the
 * request only once it has grown by two. A fork child starts that count again, because until it
 * grows it shares its pages. */
static bool can_spare_a_tail(const tier_pages *pages) { return pages->grown >= 2 * REGION_PAGES; }

tier_advice tier_regions_claim(tier_pages *pages, tier_run *run, tier_range wanted,
                               bool may_start_before) {
  tier_range huge = {0, tier_round_down(wanted.end, TIER_HUGE_PAGE)};
  if (huge.end < wanted.end && can_spare_a_tail(pages) && tier_region_is_untouched(run, huge.end))
    huge.end += TIER_HUGE_PAGE;
  uintptr_t lowest =
      may_start_before ? tier_round_down(wanted.start, TIER_HUGE_PAGE) : wanted.start;
  huge.start = huge.end;
  while (huge.start >= lowest + TIER_HUGE_PAGE &&
         tier_region_is_untouched(run, huge.start - TIER_HUGE_PAGE)) {
    huge.start -= TIER_HUGE_PAGE;
  }
  if (huge.start == huge.end) return (tier_advice){0};
  size_t first = tier_chunk_page(run->chunk, huge.start);
  size_t count = (huge.end - huge.start) / TIER_PAGE;
  tier_bits_fill(run->chunk->backed, first, first + count, true);
  run->free.backed += count;
  settle(run->chunk, huge.start, huge.end, true);
  return move_advice(pages, huge);
}

tier_advice tier_regions_withdraw(tier_pages *pages, const tier_run *run) {
  /* A region that loses only a part stays settled, or each small purge would cost a 2 MiB copy. */
  uintptr_t start = tier_round_up((uintptr_t)run->start, TIER_HUGE_PAGE);
  uintptr_t end = tier_round_down((uintptr_t)tier_run_end(run), TIER_HUGE_PAGE);
  if (start < end) settle(run->chunk, start, end, false);
  bool overlaps = (uintptr_t)run->start < pages->advised.end &&
                  (uintptr_t)tier_run_end(run) > pages->advised.start;
  return overlaps ? move_advice(pages, (tier_range){0, 0}) : (tier_advice){0};
}

void tier_regions_advise(tier_advice advice) {
  if (advice.off.end)
    tier_os_advise_huge((void *)advice.off.start, advice.off.end - advice.off.start, false);
  if (advice.on.end)
    tier_os_advise_huge((void *)advice.on.start, advice.on.end - advice.on.start, true);
}

void tier_regions_before_purge(const tier_run *run) {
  tier_pages *pages = run->chunk->owner;
  tier_lock_take(&pages->lock);
  tier_advice advice = tier_regions_withdraw(pages, run);
  tier_lock_drop(&pages->lock);
  tier_regions_advise(advice);
}
