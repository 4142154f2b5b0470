#include "lib/pages/solo.h"

#include "lib/base/os.h"

enum { MOST_KEPT = 32 }; /* so that they can be searched one by one */

/* The last huge page of a smaller block would add too much to it. */
#define LEAST_ON_HUGE_PAGES (8 * TIER_MIB)

static void lose_blocks(tier_lock *lock) {
  tier_solos *solos = TIER_CONTAINER(lock, tier_solos, lock);
  solos->live.first = solos->kept.first = solos->unused.first = NULL;
  solos->kept_count = solos->kept_pages = solos->kept_backed = 0;
}

void tier_solos_init(tier_solos *solos, tier_chunk_pool *pool) {
  tier_lock_init(&solos->lock, pool->level->shared, lose_blocks);
  solos->pool = pool;
}

/* ---- The lists. These four need the lock. ---- */

static void count_kept(tier_solos *solos, const tier_run *run, int sign) {
  solos->kept_count += (size_t)sign;
  TIER_POKE(solos->kept_pages, solos->kept_pages + (size_t)sign * run->pages);
  TIER_POKE(solos->kept_backed, solos->kept_backed + (size_t)sign * run->block.backed);
}

static void unkeep(tier_solos *solos, tier_run *run) {
  tier_list_remove(&solos->kept, &run->node);
  count_kept(solos, run, -1);
}

static void count_live(tier_solos *solos, const tier_run *run, int sign) {
  TIER_POKE(solos->used, solos->used + (size_t)sign * run->block.usable);
  TIER_POKE(solos->spare, solos->spare + (size_t)sign * (run->pages - run->block.usable));
}

static void unlist_live(tier_solos *solos, tier_run *run) {
  if (run->block.era == solos->lock.era) tier_list_remove(&solos->live, &run->node);
  count_live(solos, run, -1);
}

/* ---- A block that is the caller's: in no list, or live and being resized. ---- */

static void set_backed(tier_solos *solos, tier_run *run, size_t backed) {
  tier_chunk_pool_count_resident(solos->pool, backed - run->block.backed);
  run->block.backed = (uint32_t)backed;
}

/* Advice is always for the whole mapping, because mremap takes no range that advice has split. */
static void set_huge(tier_run *run, bool huge) {
  if (run->block.huge != huge) tier_os_advise_huge(run->start, tier_run_size(run), huge);
  run->block.huge = huge;
}

void tier_solos_stop_huge_pages(tier_run *run) { set_huge(run, false); }

/* Each region that has a small page in it before the advice comes stays on small pages. */
static void advise_new_part(tier_run *run, const tier_page_request *request) {
  bool huge = request->before_huge < request->fresh && tier_run_size(run) >= LEAST_ON_HUGE_PAGES;
  if (!huge || request->before_huge) set_huge(run, false);
  if (huge && request->before_huge) {
    ((volatile char *)run->start)[request->dirty] = 0;
    ((volatile char *)run->start)[request->dirty + request->before_huge] = 0;
  }
  set_huge(run, huge);
}

static tier_run *put_to_use(tier_solos *solos, tier_run *run, tier_page_request *request) {
  size_t backed = tier_max(run->block.backed, request->pages);
  request->dirty = (size_t)run->block.backed * TIER_PAGE;
  request->fresh = backed * TIER_PAGE - request->dirty;
  if (request->fresh) advise_new_part(run, request);
  set_backed(solos, run, backed);
  tier_lock_take(&solos->lock);
  if (run->state == TIER_RUN_USED) unlist_live(solos, run);
  run->state = TIER_RUN_USED;
  run->block.usable = (uint32_t)request->usable;
  run->block.offset = (uint16_t)request->offset;
  run->shard = (uint8_t)request->shard;
  run->block.era = solos->lock.era;
  tier_list_push_back(&solos->live, &run->node);
  count_live(solos, run, 1);
  tier_lock_drop(&solos->lock);
  return run;
}

static void drop_descriptor(tier_solos *solos, tier_run *run) {
  tier_lock_take(&solos->lock);
  tier_list_push_front(&solos->unused, &run->node);
  tier_lock_drop(&solos->lock);
}

/* The pool's lock orders a cleared entry before that of whatever the source places there next. */
static bool leave_map(tier_chunk_pool *pool, const tier_run *run, bool to_return) {
  tier_lock_take(&pool->lock);
  bool left = !to_return || tier_page_map_promise(&pool->map, pool->arena);
  if (left && run->start) *tier_page_map_entry(&pool->map, run->start) = NULL;
  tier_lock_drop(&pool->lock);
  return left;
}

static void return_to_map(tier_chunk_pool *pool, tier_run *run) {
  tier_lock_take(&pool->lock);
  tier_page_map_withdraw_promise(&pool->map);
  if (run->start) {
    tier_chunk_pool_check_range(pool, run->start, TIER_PAGE);
    tier_page_map_cover(&pool->map, pool->arena, run->start, TIER_PAGE);
    *tier_page_map_entry(&pool->map, run->start) = run;
  }
  tier_lock_drop(&pool->lock);
}

static void release(tier_solos *solos, tier_run *run) {
  tier_level_one *level = solos->pool->level;
  size_t backed = tier_level_one_is_os(level) ? run->block.backed : run->pages;
  leave_map(solos->pool, run, false);
  tier_level_one_release(level, run->start, tier_run_size(run), backed * TIER_PAGE);
  set_backed(solos, run, 0);
  drop_descriptor(solos, run);
}

/* A live block stays listed while it is resized, so walks and statistics see it throughout. */
static void set_range(tier_solos *solos, tier_run *run, char *start, size_t pages) {
  bool live = run->state == TIER_RUN_USED;
  if (live) {
    tier_lock_take(&solos->lock);
    count_live(solos, run, -1);
  }
  run->start = start;
  run->pages = (uint32_t)pages;
  if (live) {
    run->block.usable = (uint32_t)tier_min(run->block.usable, pages);
    count_live(solos, run, 1);
    tier_lock_drop(&solos->lock);
  }
}

/* Has the source make the range `pages` long, or give a first one. */
static bool place(tier_solos *solos, tier_run *run, size_t pages, size_t alignment) {
  tier_level_one *level = solos->pool->level;
  bool is_os = tier_level_one_is_os(level);
  if (is_os) pages = tier_round_up(pages, tier_os_page_size() / TIER_PAGE);
  if (pages > TIER_MAX_PAGES || !leave_map(solos->pool, run, true)) return false;
  size_t size = pages * TIER_PAGE;
  alignment = tier_max(alignment, TIER_PAGE);
  char *start = run->start
                    ? tier_level_one_resize(level, run->start, tier_run_size(run), size, alignment)
                    : tier_level_one_acquire(level, size, alignment);
  if (start) {
    if (is_os && !run->start) tier_os_advise_huge(start, size, false);
    /* A source need not zero what a resize adds; the OS does. */
    set_backed(solos, run, is_os || !run->start ? tier_min(run->block.backed, pages) : pages);
    set_range(solos, run, start, pages);
  }
  return_to_map(solos->pool, run);
  return start != NULL;
}

static bool place_for(tier_solos *solos, tier_run *run, const tier_page_request *request) {
  return (request->headroom &&
          place(solos, run, request->pages + request->headroom, request->alignment)) ||
         place(solos, run, request->pages, request->alignment);
}

/* ---- The calls. ---- */

/* The shortest that is long enough, or else the longest, which has the most pages to bring. */
static bool is_better(const tier_run *run, const tier_run *best, size_t pages) {
  if (!best) return true;
  return best->pages < pages ? run->pages > best->pages
                             : run->pages >= pages && run->pages <= best->pages;
}

tier_run *tier_solos_reuse(tier_solos *solos, tier_page_request *request) {
  if (TIER_PEEK(solos->kept_pages) == 0 || request->alignment > TIER_PAGE) return NULL;
  size_t longest = 2 * request->pages;
  tier_run *best = NULL;
  tier_lock_take(&solos->lock);
  TIER_EACH(node, &solos->kept) {
    tier_run *run = tier_run_of(node);
    if (run->pages <= longest && is_better(run, best, request->pages)) best = run;
  }
  if (best) unkeep(solos, best);
  tier_lock_drop(&solos->lock);
  if (!best) return NULL;
  /* What it has beyond the request would be idle, and out of the account's sight. */
  bool fits = best->pages >= request->pages && best->block.backed <= request->pages / 4 * 5;
  if (fits || place_for(solos, best, request)) {
    return put_to_use(solos, best, request);
  }
  release(solos, best);
  return NULL;
}

tier_run *tier_solos_alloc(tier_solos *solos, tier_page_request *request) {
  tier_lock_take(&solos->lock);
  tier_run *run = tier_run_of(solos->unused.first);
  if (run) tier_list_remove(&solos->unused, &run->node);
  tier_lock_drop(&solos->lock);
  if (!run) run = tier_arena_alloc(solos->pool->arena, sizeof *run);
  if (!run) return NULL;
  *run = (tier_run){.block = {.usable = 0}};
  if (place_for(solos, run, request)) return put_to_use(solos, run, request);
  drop_descriptor(solos, run);
  return NULL;
}

bool tier_solos_resize(tier_solos *solos, tier_run *run, tier_page_request *request) {
  bool shrinking = request->usable < run->block.usable;
  bool fits = request->pages <= run->pages;
  if (!fits || (shrinking && request->pages + request->pages / 5 < run->pages)) {
    fits |= place_for(solos, run, request);
  }
  if (fits) put_to_use(solos, run, request);
  return fits;
}

void tier_solos_free(tier_solos *solos, tier_run *run) {
  run->state = TIER_RUN_FREE;
  run->block.idle = false;
  tier_lock_take(&solos->lock);
  unlist_live(solos, run);
  bool keep = solos->kept_count < MOST_KEPT;
  if (keep) {
    tier_list_push_back(&solos->kept, &run->node);
    count_kept(solos, run, 1);
  }
  tier_lock_drop(&solos->lock);
  if (!keep) release(solos, run);
}

/* Purges about `count` pages from the end of a block, and keeps the rest. */
static bool shorten(tier_solos *solos, tier_run *run, size_t count) {
  size_t unit = tier_os_page_size();
  uintptr_t start = (uintptr_t)run->start;
  uintptr_t end = tier_round_down((uintptr_t)tier_run_end(run), unit);
  uintptr_t from = tier_round_down(start + (run->block.backed - count) * TIER_PAGE, unit);
  if (from < start || from >= end || end != (uintptr_t)tier_run_end(run)) return false;
  size_t backed = (from - start) / TIER_PAGE;
  set_huge(run, false);
  if (!tier_level_one_purge(solos->pool->level, (void *)from, end - from,
                            (run->block.backed - backed) * TIER_PAGE)) {
    return false;
  }
  set_backed(solos, run, backed);
  tier_lock_take(&solos->lock);
  tier_list_push_front(&solos->kept, &run->node);
  count_kept(solos, run, 1);
  tier_lock_drop(&solos->lock);
  return true;
}

size_t tier_solos_give_back(tier_solos *solos, bool only_idle, tier_work *work) {
  tier_lock_take(&solos->lock);
  tier_run *run = tier_run_of(solos->kept.first);
  if (run && only_idle && !run->block.idle) run = NULL;
  if (run) unkeep(solos, run);
  tier_lock_drop(&solos->lock);
  if (!run) return 0;
  size_t given = (size_t)*work / TIER_WORK_PAGE + 1;
  if (given >= run->block.backed || !shorten(solos, run, given)) {
    given = tier_max(run->block.backed, 1);
    release(solos, run);
  }
  *work -= (tier_work)(TIER_WORK_SYSTEM_CALL + given * TIER_WORK_PAGE);
  return given;
}

void tier_solos_next_period(tier_solos *solos) {
  tier_lock_take(&solos->lock);
  TIER_EACH(node, &solos->kept) tier_run_of(node)->block.idle = true;
  tier_lock_drop(&solos->lock);
}

void tier_solos_destroy(tier_solos *solos) {
  tier_lock_settle(&solos->lock);
  TIER_EACH(node, &solos->kept) tier_list_push_back(&solos->live, node);
  TIER_EACH(node, &solos->live) {
    tier_level_one_release(solos->pool->level, tier_run_of(node)->start,
                           tier_run_size(tier_run_of(node)), 0);
  }
}
