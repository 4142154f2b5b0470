/* How a page heap shrinks. Pages leave the free lists before the source is called, so the lock is
 * not held across it, and the rest of their run can still be used meanwhile. */
#include "lib/base/bits.h"
#include "lib/base/os.h"
#include "lib/pages/free_lists.h"
#include "lib/pages/regions.h"

/* Decay leaves this share of the used pages alone. Purging splits huge pages, which would cost a
 * busy heap more than so little memory is worth. */
enum { DECAY_TOLERANCE = 32 };

enum { WORK_FOR_A_LOOK = 2 };

/* Releases the first empty chunk if it has at most `most_backed` backed pages, and adds those to
 * `*given`. */
static bool release_one(tier_pages *pages, size_t most_backed, size_t *given, tier_work *work) {
  if (*work <= 0) return false;
  tier_pages_lock(pages);
  tier_run *whole = tier_pages_empty_run(pages, pages->empty_chunks.first);
  if (whole && whole->free.backed > most_backed) whole = NULL;
  tier_advice advice = whole ? tier_regions_withdraw(pages, whole) : (tier_advice){0};
  if (whole) tier_pages_give_up(pages, whole);
  tier_lock_drop(&pages->lock);
  tier_regions_advise(advice);
  if (!whole) return false;
  size_t backed = whole->free.backed;
  *given += backed;
  *work -= (tier_work)(4 * TIER_WORK_SYSTEM_CALL + backed * TIER_WORK_PAGE);
  tier_chunk_pool_put(pages->pool, whole->chunk, backed);
  return true;
}

size_t tier_pages_release_empty(tier_pages *pages, size_t most_backed, tier_work *work) {
  size_t given = 0;
  while (TIER_PEEK(pages->free) > 0 && release_one(pages, most_backed, &given, work)) continue;
  return given;
}

/* It is not tried again until it has changed. */
static void set_stuck(tier_pages *pages, tier_run *run) {
  tier_pages_remove(pages, run);
  run->free.stuck = true;
  tier_pages_add(pages, run);
}

/* Takes the last `count` or so backed pages of a run out of the lists, in whole OS pages. They come
 * from its end, because runs are reused from their start. NULL if there are none. */
static tier_run *check_out(tier_pages *pages, tier_run *run, size_t count) {
  size_t unit = tier_max(tier_os_page_size(), pages->unit * TIER_PAGE);
  tier_chunk *chunk = run->chunk;
  uintptr_t low = tier_round_up((uintptr_t)run->start, unit);
  uintptr_t high = tier_max(low, tier_round_down((uintptr_t)tier_run_end(run), unit));
  size_t first = tier_chunk_page(chunk, low);
  size_t last =
      low < high ? tier_bits_end(chunk->backed, first, tier_chunk_page(chunk, high)) : first;
  if (last == first) {
    set_stuck(pages, run);
    return NULL;
  }
  tier_pages_remove(pages, run);
  uintptr_t end = tier_round_up((uintptr_t)chunk->start + last * TIER_PAGE, unit);
  uintptr_t start = end - tier_min(count, (end - low) / TIER_PAGE) * TIER_PAGE;
  /* Half a huge page is dearer to give back than the whole. */
  start = tier_max(low, tier_round_down(start, pages->pool->can_be_huge ? TIER_HUGE_PAGE : unit));
  tier_pages_cut(pages, run, (start - (uintptr_t)run->start) / TIER_PAGE,
                 (end - start) / TIER_PAGE);
  run->state = TIER_RUN_PURGING;
  tier_page_map_enter(&pages->pool->map, run);
  return run;
}

static bool purge(tier_pages *pages, const tier_run *run) {
  tier_regions_before_purge(run);
  if (!tier_level_one_purge(pages->pool->level, run->start, tier_run_size(run),
                            run->free.backed * TIER_PAGE)) {
    return false;
  }
  tier_chunk_pool_count_resident(pages->pool, -run->free.backed);
  /* The bitmaps are zero already. This gives their memory back. */
  uintptr_t bitmaps =
      (uintptr_t)(run->chunk->bitmaps + tier_run_first_page(run) * TIER_BITMAP_WORDS_PER_PAGE);
  uintptr_t start = tier_round_up(bitmaps, tier_os_page_size());
  uintptr_t end = tier_round_down(
      bitmaps + run->pages * TIER_BITMAP_WORDS_PER_PAGE * sizeof(uint64_t), tier_os_page_size());
  if (start < end) tier_os_purge((void *)start, end - start);
  return true;
}

/* Purges one piece, and adds its pages to `*given`. False if there is none left to try. */
static bool purge_one(tier_pages *pages, size_t count, size_t *given, tier_work *work) {
  tier_pages_lock(pages);
  tier_run *longest = tier_free_runs_longest(&pages->backed);
  tier_run *run = longest ? check_out(pages, longest, count) : NULL;
  tier_lock_drop(&pages->lock);
  *work -= WORK_FOR_A_LOOK;
  if (!run) return longest != NULL;
  *work -= (tier_work)(TIER_WORK_SYSTEM_CALL + run->free.backed * TIER_WORK_PAGE);
  bool purged = purge(pages, run);
  tier_pages_lock(pages);
  if (purged) {
    size_t first = tier_run_first_page(run);
    tier_bits_fill(run->chunk->backed, first, first + run->pages, false);
    *given += run->free.backed;
    run->free.backed = 0;
  }
  if (tier_pages_has(pages, run->chunk)) {
    run = tier_pages_insert(pages, run);
    if (!purged) set_stuck(pages, run);
  }
  tier_lock_drop(&pages->lock);
  return true;
}

size_t tier_pages_give_back(tier_pages *pages, size_t count, tier_work *work) {
  size_t given = 0;
  bool can_purge = pages->pool->level->source.purge != NULL;
  while (*work > 0 && given < count) {
    size_t piece = tier_min(count - given, (size_t)*work / TIER_WORK_PAGE + 1);
    /* If it cannot be purged piece by piece, a chunk can only go at once. */
    if (release_one(pages, can_purge ? piece : count - given, &given, work)) continue;
    if (!can_purge || *work <= 0) break;
    can_purge = purge_one(pages, piece, &given, work);
  }
  if (given > 0) tier_pages_release_empty(pages, 0, &(tier_work){TIER_WORK_SYSTEM_CALL});
  return given;
}

size_t tier_pages_next_period(tier_pages *pages) {
  tier_pages_lock(pages);
  size_t unused = pages->free_backed_low;
  if (unused <= (pages->held - pages->free) / DECAY_TOLERANCE) unused = 0;
  pages->free_backed_low = pages->free_backed;
  tier_lock_drop(&pages->lock);
  return unused;
}
