/* How the page heap shrinks. Runs leave the free lists before the source is called, so the page
 * heap's lock is not held across it. */
#include "lib/base/bits.h"
#include "lib/base/os.h"
#include "lib/pages/locked.h"

/* Decay leaves this share of the heap's used pages alone. Purging splits huge pages, which would
 * cost a busy heap more than so little memory is worth. */
enum { DECAY_TOLERANCE = 32 };

static bool is_whole_chunk(const tier_run *run) { return run->pages == run->chunk->pages; }

static void check_out(tier_pages *pages, tier_run *run, tier_list *out) {
  tier_pages_remove(pages, run);
  run->state = TIER_RUN_PURGING;
  tier_list_push_back(out, &run->node);
}

static void release(tier_pages *pages, tier_run *whole) {
  tier_chunk *chunk = whole->chunk;
  size_t size = tier_run_size(whole);
  size_t backed = tier_level_one_is_os(pages->level) ? whole->backed * TIER_PAGE : size;
  tier_pages_lock(pages);
  tier_pages_unlink_chunk(pages, chunk);
  tier_lock_drop(&pages->lock);
  tier_level_one_release(pages->level, chunk->start, size, backed);
  tier_chunk_destroy(chunk);
}

static void stop_huge_pages(tier_chunk *chunk) {
  if (chunk->huge) tier_chunk_set_huge(chunk, false);
  chunk->regrown = 0;
}

/* Purges the whole OS pages of a checked-out run, all but its first `keep` pages, and puts it
 * back. */
static void purge(tier_pages *pages, tier_run *run, size_t keep) {
  tier_chunk *chunk = run->chunk;
  size_t unit = tier_os_page_size();
  uintptr_t base = (uintptr_t)chunk->start;
  uintptr_t start = tier_round_up((uintptr_t)run->start + keep * TIER_PAGE, unit);
  uintptr_t end = tier_max(start, tier_round_down((uintptr_t)tier_run_end(run), unit));
  size_t from = (start - base) / TIER_PAGE;
  size_t to = (end - base) / TIER_PAGE;
  tier_pages_lock(pages);
  if (from < to) {
    size_t backed = tier_bits_count(chunk->backed, from, to);
    stop_huge_pages(chunk);
    tier_lock_drop(&pages->lock);
    bool purged =
        tier_level_one_purge(pages->level, (void *)start, end - start, backed * TIER_PAGE);
    /* The bitmaps are zero already. This gives their memory back. */
    size_t words = (to - from) * TIER_BITMAP_WORDS_PER_PAGE;
    if (words * sizeof(uint64_t) >= 2 * unit) {
      tier_os_clear(chunk->bitmaps + from * TIER_BITMAP_WORDS_PER_PAGE, words * sizeof(uint64_t));
    }
    tier_pages_lock(pages);
    if (purged) {
      tier_bits_fill(chunk->backed, from, to, false);
      run->backed -= backed;
    }
  }
  tier_pages_insert(pages, run);
  tier_lock_drop(&pages->lock);
}

static void give_back(tier_pages *pages, tier_list *runs) {
  TIER_EACH(node, runs) {
    tier_run *run = tier_run_of(node);
    if (is_whole_chunk(run)) {
      release(pages, run);
    } else {
      purge(pages, run, 0);
    }
  }
}

/* Checks out the chunks that are wholly free and have at most `backed` backed pages. */
static void check_out_chunks(tier_pages *pages, size_t backed, tier_list *out) {
  TIER_EACH(node, &pages->chunks) {
    tier_run *run = *tier_page_map_entry(&pages->map, ((tier_chunk *)node)->start);
    if (run->state == TIER_RUN_FREE && is_whole_chunk(run) && run->backed <= backed) {
      check_out(pages, run, out);
    }
  }
}

/* Checks out runs, longest first, that have `quota` backed pages in all. One that has more than
 * the rest of the quota is returned apart, with how many of its pages to keep. */
static tier_run *check_out_backed(tier_pages *pages, size_t quota, tier_list *out, size_t *keep) {
  bool can_purge = pages->level->source.purge != NULL;
  for (size_t i = TIER_RUN_LISTS; i-- > 0 && quota > 0;) {
    TIER_EACH(node, &pages->backed.lists[i]) {
      tier_run *run = tier_run_of(node);
      if (run->backed <= quota && (can_purge || is_whole_chunk(run))) {
        quota -= run->backed;
        check_out(pages, run, out);
      } else if (can_purge) {
        *keep = run->backed - quota; /* runs are reused from their start */
        check_out(pages, run, &(tier_list){NULL});
        return run;
      }
    }
  }
  return NULL;
}

static void restart_low_water(tier_pages *pages) {
  tier_pages_lock(pages);
  pages->free_backed_low = pages->free_backed;
  tier_lock_drop(&pages->lock);
}

void tier_pages_release_free_chunks(tier_pages *pages) {
  tier_list runs = {NULL};
  tier_pages_lock(pages);
  check_out_chunks(pages, SIZE_MAX, &runs);
  pages->free_backed_low = tier_min(pages->free_backed_low, pages->free_backed);
  tier_lock_drop(&pages->lock);
  give_back(pages, &runs);
}

void tier_pages_trim(tier_pages *pages) {
  tier_list runs = {NULL};
  size_t keep;
  tier_pages_lock(pages);
  check_out_chunks(pages, SIZE_MAX, &runs);
  check_out_backed(pages, SIZE_MAX, &runs, &keep);
  for (size_t i = 0; i < TIER_RUN_LISTS; i++) {
    TIER_EACH(node, &pages->unbacked.lists[i]) {
      if (tier_run_of(node)->chunk->was_huge) check_out(pages, tier_run_of(node), &runs);
    }
  }
  TIER_EACH(node, &runs) stop_huge_pages(tier_run_of(node)->chunk);
  TIER_EACH(node, &pages->chunks)((tier_chunk *)node)->was_huge = ((tier_chunk *)node)->huge;
  tier_lock_drop(&pages->lock);
  give_back(pages, &runs);
  restart_low_water(pages);
}

void tier_pages_decay(tier_pages *pages) {
  tier_list runs = {NULL};
  size_t keep = 0;
  tier_pages_lock(pages);
  size_t used = pages->level->held / TIER_PAGE - pages->free_pages;
  size_t quota = pages->free_backed_low > used / DECAY_TOLERANCE ? pages->free_backed_low : 0;
  check_out_chunks(pages, 0, &runs);
  tier_run *part = check_out_backed(pages, quota, &runs, &keep);
  tier_lock_drop(&pages->lock);
  if (part) purge(pages, part, keep);
  give_back(pages, &runs);
  restart_low_water(pages);
}

bool tier_pages_purge_inside(tier_pages *pages, tier_run *run, char *start, size_t size,
                             size_t backed) {
  tier_pages_lock(pages);
  stop_huge_pages(run->chunk);
  tier_lock_drop(&pages->lock);
  return tier_level_one_purge(pages->level, start, size, backed);
}

bool tier_pages_zero_lazily(tier_pages *pages, tier_run *run) {
  if (!tier_level_one_is_os(pages->level)) return false;
  tier_pages_lock(pages);
  run->chunk->sparse = true;
  stop_huge_pages(run->chunk);
  tier_lock_drop(&pages->lock);
  tier_os_clear(run->start, tier_run_size(run));
  return true;
}

void tier_pages_destroy(tier_pages *pages) {
  TIER_EACH(node, &pages->chunks) {
    tier_chunk *chunk = (tier_chunk *)node;
    tier_level_one_release(pages->level, chunk->start, chunk->pages * TIER_PAGE, 0);
    tier_chunk_destroy(chunk);
  }
}
