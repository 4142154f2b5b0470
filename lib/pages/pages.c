#include "lib/pages/pages.h"

#include "lib/base/bits.h"
#include "lib/base/os.h"
#include "lib/base/settings.h"
#include "lib/pages/locked.h"

/* Purging turns a chunk's huge pages off, or the kernel would fill the holes again. They come back
 * when this many of its pages have been faulted in: the heap is growing once more. */
enum { REGROWTH_FOR_HUGE_PAGES = TIER_MIB / TIER_PAGE };

void tier_pages_init(tier_pages *pages, tier_level_one *level, tier_arena *arena) {
  tier_lock_init(&pages->lock, level->lock.shared);
  pages->level = level;
  pages->arena = arena;
}

bool tier_pages_want_huge(const tier_pages *pages, const tier_chunk *chunk) {
  return tier_level_one_is_os(pages->level) && chunk->pages * TIER_PAGE >= TIER_HUGE_PAGE &&
         !chunk->sparse && tier_settings_get(TIER_HUGE_PAGES);
}

static tier_run *free_run_at(const tier_pages *pages, const char *p) {
  tier_run *run = *tier_page_map_entry(&pages->map, p);
  return run->state == TIER_RUN_FREE ? run : NULL;
}

tier_run *tier_pages_free_after(const tier_pages *pages, const tier_run *run) {
  bool last = tier_run_first_page(run) + run->pages == run->chunk->pages;
  return last ? NULL : free_run_at(pages, tier_run_end(run));
}

/* For a run that has no free neighbour. */
static void add(tier_pages *pages, tier_run *run) {
  run->state = TIER_RUN_FREE;
  tier_page_map_enter(&pages->map, run);
  tier_free_runs_add(run->backed ? &pages->backed : &pages->unbacked, run);
  pages->free_pages += run->pages;
  pages->free_backed += run->backed;
}

void tier_pages_remove(tier_pages *pages, tier_run *run) {
  tier_free_runs_remove(run->backed ? &pages->backed : &pages->unbacked, run);
  pages->free_pages -= run->pages;
  pages->free_backed -= run->backed;
}

static void absorb(tier_pages *pages, tier_run *run, tier_run *neighbour) {
  if (!neighbour) return;
  tier_pages_remove(pages, neighbour);
  if (neighbour->start < run->start) run->start = neighbour->start;
  run->pages += neighbour->pages;
  run->backed += neighbour->backed;
  tier_chunk_drop_run(neighbour);
}

void tier_pages_insert(tier_pages *pages, tier_run *run) {
  if (run->start != run->chunk->start) absorb(pages, run, free_run_at(pages, run->start - 1));
  absorb(pages, run, tier_pages_free_after(pages, run));
  if (run->pages == run->chunk->pages) run->chunk->sparse = false;
  add(pages, run);
}

static size_t count_backed(const tier_run *run, size_t count) {
  if (run->backed == run->pages) return count;
  size_t first = tier_run_first_page(run);
  return run->backed ? tier_bits_count(run->chunk->backed, first, first + count) : 0;
}

/* Cuts the first `count` pages off a free run that is out of the lists, and returns them. The rest
 * goes back in. */
static tier_run *cut(tier_pages *pages, tier_run *run, size_t count) {
  if (count < run->pages) {
    size_t backed = count_backed(run, count);
    tier_run *rest =
        tier_chunk_new_run(run->chunk, run->start + count * TIER_PAGE, run->pages - count);
    rest->backed = run->backed - backed;
    run->pages = (uint32_t)count;
    run->backed = backed;
    add(pages, rest);
  }
  return run;
}

/* Notes that a run from `cut` is about to be used. Returns how many bytes may not be zero. */
static size_t mark_backed(tier_pages *pages, tier_run *run) {
  pages->free_backed_low = tier_min(pages->free_backed_low, pages->free_backed);
  if (run->backed == run->pages) return tier_run_size(run);
  tier_chunk *chunk = run->chunk;
  size_t first = tier_run_first_page(run);
  size_t dirty = tier_bits_end(chunk->backed, first, first + run->pages) - first;
  tier_bits_fill(chunk->backed, first, first + run->pages, true);
  chunk->regrown += run->pages - run->backed;
  if (!chunk->huge && chunk->regrown >= REGROWTH_FOR_HUGE_PAGES &&
      tier_pages_want_huge(pages, chunk)) {
    tier_chunk_set_huge(chunk, true);
  }
  return pages->level->source.zeroed ? dirty * TIER_PAGE : tier_run_size(run);
}

tier_run *tier_pages_carve(tier_pages *pages, tier_run *from, tier_page_request *request) {
  size_t skipped = request->alignment ? -(uintptr_t)from->start & (request->alignment - 1) : 0;
  tier_pages_remove(pages, from);
  if (skipped > 0) {
    tier_run *before = cut(pages, from, skipped / TIER_PAGE);
    from = tier_pages_free_after(pages, before);
    tier_pages_remove(pages, from);
    add(pages, before);
  }
  tier_run *run = cut(pages, from, tier_min(request->pages, from->pages));
  request->dirty = mark_backed(pages, run);
  run->state = TIER_RUN_USED;
  run->size_class = (uint8_t)request->size_class;
  run->cached = false;
  pages->used_pages[run->size_class] += run->pages;
  tier_page_map_enter(&pages->map, run);
  if (tier_run_is_span(run)) {
    for (char *p = run->start; p != tier_run_end(run); p += TIER_PAGE) {
      *tier_page_map_entry(&pages->map, p) = run;
    }
  }
  return run;
}

/* A full-length run if there is one, and else a leftover that will do. */
static tier_run *fit(const tier_free_runs *runs, const tier_page_request *request) {
  size_t extra = tier_request_slack(request) + request->headroom;
  tier_run *run = tier_free_runs_fit(runs, request->pages + extra);
  if (run || request->least == request->pages) return run;
  return tier_free_runs_fit(runs, request->least + extra);
}

tier_run *tier_pages_take(tier_pages *pages, tier_page_request *request) {
  tier_run *run = fit(&pages->backed, request);
  if (!run) run = fit(&pages->unbacked, request);
  return run ? tier_pages_carve(pages, run, request) : NULL;
}

tier_run *tier_pages_reuse(tier_pages *pages, tier_page_request *request) {
  tier_pages_lock(pages);
  tier_run *run = fit(&pages->backed, request);
  if (run) {
    size_t count = tier_min(request->pages, run->pages);
    run = 2 * count_backed(run, count) >= count ? tier_pages_carve(pages, run, request) : NULL;
  }
  tier_lock_drop(&pages->lock);
  return run;
}

static void clear_window(const tier_class_window *window, const tier_run *span) {
  size_t first = (uintptr_t)span->start / TIER_PAGE - window->first_page;
  for (size_t i = 0; i < span->pages; i++) {
    if (first + i < window->pages) TIER_POKE(window->keys[first + i], 0);
  }
}

void tier_pages_free(tier_pages *pages, tier_run *run) {
  tier_pages_lock(pages);
  if (pages->window && tier_run_is_span(run)) clear_window(pages->window, run);
  pages->used_pages[run->size_class] -= run->pages;
  run->backed = run->pages;
  tier_pages_insert(pages, run);
  tier_lock_drop(&pages->lock);
}

bool tier_pages_resize(tier_pages *pages, tier_run *run, size_t count, size_t size_class) {
  tier_pages_lock(pages);
  size_t old_count = run->pages;
  tier_run *after = tier_pages_free_after(pages, run);
  bool fits = count <= old_count + (after ? after->pages : 0);
  if (fits) {
    if (after && count > old_count) {
      tier_pages_remove(pages, after);
      mark_backed(pages, cut(pages, after, count - old_count));
      tier_chunk_drop_run(after);
    }
    pages->used_pages[run->size_class] -= old_count;
    pages->used_pages[size_class] += count;
    run->size_class = (uint8_t)size_class;
    run->pages = (uint32_t)count;
    tier_page_map_enter(&pages->map, run);
  }
  if (count < old_count) {
    tier_run *tail = tier_chunk_new_run(run->chunk, tier_run_end(run), old_count - count);
    tail->backed = tail->pages;
    tier_pages_insert(pages, tail);
  }
  tier_lock_drop(&pages->lock);
  return fits;
}
