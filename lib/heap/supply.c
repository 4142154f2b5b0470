#include "lib/heap/supply.h"

#include "lib/base/clock.h"
#include "lib/base/os.h"
#include "lib/heap/caches.h"
#include "lib/heap/overflow.h"

enum {
  NEIGHBOURS = 8,      /* shards that one search looks at, its own first */
  ACTIVE_FOR_MS = 128, /* many time slices, so a preempted thread still counts */
  /* More than the unused part of a new huge page, which is dense memory's own. */
  LEAST_RESERVE_PAGES = 2 * TIER_HUGE_PAGE / TIER_PAGE,
  MOST_DEBT_PAGES = 64 * TIER_MIB / TIER_PAGE,
  SPANS_AT_A_TIME = 4
};

/* Less than this in a heap's depots, or free in a shard's spans, is not worth disturbing. */
#define HOARD_BYTES (2 * TIER_MIB)

/* And less than this of one class may be just the uncarved end of a span. */
#define PLENTY_BYTES (256 * TIER_KIB)

/* ---- What a shard keeps for itself ---- */

void tier_supply_note_activity(tier_core *core, size_t shard) {
  if (tier_core_shards(core) == 1) return;
  int64_t now = tier_clock_milliseconds();
  if (TIER_PEEK(core->shards[shard]->last_active) != now)
    TIER_POKE(core->shards[shard]->last_active, now);
}

static size_t share_of_reserve(const tier_core *core) {
  return tier_max(TIER_RESERVE_PAGES / tier_core_shards(core), LEAST_RESERVE_PAGES);
}

/* In pages. Threads that trade spans go on to fight over their cache lines and their locks, so a
 * shard at work holds on to what it has lent before and then missed. */
static size_t not_for_lending(const tier_core *core, const tier_shard *shard, size_t wanted) {
  bool active = tier_clock_milliseconds() - TIER_PEEK(shard->last_active) < ACTIVE_FOR_MS;
  if (!active || !core->chunks.roomy) return 0;
  return tier_min(LEAST_RESERVE_PAGES / 2 + wanted, 2 * share_of_reserve(core));
}

/* In pages: what the page heap has beyond `reserve` and what is wanted again. */
static size_t excess_of(const tier_core *core, const tier_pages *pages, size_t reserve) {
  size_t kept = tier_core_is_over_soft_limit(core) ? LEAST_RESERVE_PAGES / 2
                                                   : reserve + TIER_PEEK(pages->reserve.wanted);
  size_t backed = TIER_PEEK(pages->free_backed);
  return backed - tier_min(backed, kept);
}

/* A heap whose limit has been lowered may hold more than that. It must not use all that it holds,
 * or the limit would never take effect. */
static bool would_pass_limit(const tier_core *core, const tier_page_request *request) {
  size_t limit = tier_level_one_limit(&core->level);
  size_t held = TIER_PEEK(core->level.held);
  if (TIER_LIKELY_(held <= limit)) return false;
  size_t free = TIER_PEEK(core->solos.kept_pages);
  for (size_t shard = 0; shard < tier_core_shards(core); shard++) {
    for (size_t kind = 0; kind < tier_core_page_heaps(core); kind++)
      free += TIER_PEEK(core->shards[shard]->pages[kind].free);
  }
  return held + request->least * TIER_PAGE > limit + free * TIER_PAGE;
}

/* ---- Searching the shards ---- */

static size_t neighbours(const tier_core *core, tier_effort effort) {
  size_t count = tier_core_shards(core);
  return effort == TIER_USUAL ? tier_min(count, NEIGHBOURS) : count;
}

static size_t neighbour(const tier_core *core, size_t own, size_t i) {
  size_t count = tier_core_shards(core);
  if (i == 0) return own;
  return (own + 1 + (TIER_PEEK(core->shards[own]->neighbour) + i - 1) % (count - 1)) % count;
}

/* The class with the most free bytes in spans that are partly in use, or 0 if none has many. */
static size_t most_stranded(const tier_shard *shard) {
  size_t worth = tier_max(HOARD_BYTES, TIER_PEEK(shard->spans.lent_bytes) / 16);
  if (TIER_PEEK(shard->spans.unswept_bytes) < worth) return 0;
  size_t found = 0;
  size_t most = PLENTY_BYTES;
  for (size_t k = 1; k < TIER_SMALL_CLASSES; k++) {
    const tier_pool_class *class = &shard->spans.classes[k];
    size_t blocks = TIER_PEEK(class->free_blocks);
    size_t bytes = (blocks - tier_min(blocks, TIER_PEEK(class->swept_blocks))) * tier_class_size(k);
    if (bytes > most && bytes >= TIER_PEEK(class->lent) * tier_class_size(k) / 4)
      found = k, most = bytes;
  }
  return found;
}

static size_t most_kept(const tier_core *core, size_t shard) {
  if (tier_kept_bytes(core, shard) < tier_max(HOARD_BYTES / tier_core_shards(core), PLENTY_BYTES))
    return 0;
  size_t found = 0;
  size_t most = 0;
  for (size_t k = 1; k < TIER_CLASSES; k++) {
    size_t bytes = tier_kept_blocks(core, shard, k) * tier_class_size(k);
    if (bytes > most) found = k, most = bytes;
  }
  return found;
}

/* Dissolves some blocks in the hope of emptying spans, or returns false. After frees in random
 * order, the few blocks in a cache and the depot can pin every span of a class. */
static bool loosen(tier_core *core, tier_cache *cache, size_t shard, tier_work *work) {
  if (*work <= 0) return false;
  size_t k = most_stranded(core->shards[shard]);
  if (k && cache && tier_cache_count(cache, k) > 0 && cache->shard == shard) {
    *work -= (tier_work)tier_cache_count(cache, k);
    tier_caches_enter(core, cache);
    tier_cache_flush_class(cache, k, tier_overflow_dissolve, core);
    tier_caches_leave(core, cache);
    return true;
  }
  if (!k || tier_kept_blocks(core, shard, k) == 0) k = most_kept(core, shard);
  tier_work before = *work;
  if (k) tier_overflow_drain(core, shard, k, 1 + PLENTY_BYTES / tier_class_size(k), work);
  return *work != before;
}

static tier_run *reuse_in(tier_core *core, size_t own, size_t other, tier_page_request *request) {
  tier_pages *pages = tier_core_pages(core, own, request->size_class);
  size_t kind = (size_t)(pages - core->shards[own]->pages);
  tier_shard *shard = core->shards[other];
  tier_run *run = NULL;
  for (size_t i = 0; i < tier_core_page_heaps(core) && !run; i++) {
    tier_pages *lender = &shard->pages[kind ^ i];
    size_t backed = TIER_PEEK(lender->free_backed);
    if (backed > (i ? LEAST_RESERVE_PAGES : 0) &&
        (other == own ||
         backed > not_for_lending(core, shard, TIER_PEEK(lender->reserve.wanted)))) {
      /* A whole chunk changes hands for good. A part of one is rounded up to its owner's unit. */
      if (lender != pages) run = tier_pages_borrow(pages, lender, request, TIER_FIT_CHUNK);
      bool wasteful = request->pages % lender->unit != 0 && request->pages < 8 * lender->unit;
      if (!run && !wasteful) run = tier_pages_borrow(pages, lender, request, TIER_FIT_BACKED);
    }
  }
  return run;
}

tier_run *tier_supply_reuse(tier_core *core, tier_cache *cache, tier_page_request *request) {
  if (would_pass_limit(core, request)) return NULL;
  size_t own = cache ? cache->shard : 0;
  tier_work work = TIER_WORK_STEP;
  for (size_t i = 0; i < neighbours(core, TIER_USUAL); i++) {
    size_t other = neighbour(core, own, i);
    do {
      tier_run *run = reuse_in(core, own, other, request);
      if (run) return run;
    } while (loosen(core, cache, other, &work));
  }
  return NULL;
}

tier_batch tier_supply_share_batch(tier_core *core, size_t shard, size_t k) {
  tier_batch batch = TIER_NO_BATCH;
  if (!TIER_PEEK(core->crowded) || !TIER_PEEK(core->shards[shard]->produces)) return batch;
  for (size_t i = 1; i < neighbours(core, TIER_USUAL) && !batch.head; i++) {
    size_t other = neighbour(core, shard, i);
    if (tier_kept_blocks(core, other, k) > 0 && TIER_PEEK(core->shards[other]->produces))
      batch = tier_kept_take(core, other, k);
  }
  return batch;
}

static bool has_plenty(const tier_core *core, const tier_shard *shard, size_t k) {
  size_t bytes = TIER_PEEK(shard->spans.classes[k].free_blocks) * tier_class_size(k);
  return bytes >= PLENTY_BYTES &&
         bytes > not_for_lending(core, shard, share_of_reserve(core)) * TIER_PAGE;
}

tier_batch tier_supply_borrow_blocks(tier_core *core, size_t shard, size_t k, size_t want,
                                     tier_effort effort, size_t *regrown) {
  tier_batch batch = TIER_NO_BATCH;
  for (size_t i = 0; i < neighbours(core, effort) && !batch.head; i++) {
    size_t other = neighbour(core, shard, i);
    if (i == 0 || effort != TIER_USUAL || has_plenty(core, core->shards[other], k)) {
      batch = tier_pool_take(&core->pool, other, k, want, regrown);
    }
  }
  return batch;
}

/* Untouched pages cost a roomy heap nothing, so it looks for others' only when memory is short. */
static tier_run *take_any(tier_core *core, size_t own, tier_page_request *request,
                          tier_effort effort) {
  tier_fit fit = effort == TIER_USUAL ? TIER_FIT_ANY : TIER_FIT_THOROUGH;
  tier_pages *pages = tier_core_pages(core, own, request->size_class);
  tier_run *run = tier_pages_take(pages, request, fit);
  if (effort == TIER_USUAL && core->chunks.roomy) return run;
  for (size_t i = 0; i < neighbours(core, effort) && !run; i++) {
    tier_shard *shard = core->shards[neighbour(core, own, i)];
    for (size_t kind = 0; kind < tier_core_page_heaps(core) && !run; kind++) {
      if (&shard->pages[kind] != pages)
        run = tier_pages_borrow(pages, &shard->pages[kind], request, fit);
    }
  }
  return run;
}

tier_run *tier_supply_fresh(tier_core *core, size_t shard, tier_page_request *request,
                            tier_effort effort) {
  if (would_pass_limit(core, request)) return NULL;
  tier_run *run = take_any(core, shard, request, effort);
  if (run) return run;
  tier_pages *pages = tier_core_pages(core, shard, request->size_class);
  /* The thread that had the lock may have grown the heap, or ended a purge. */
  if (tier_lock_take(&core->level.lock) || core->level.serial)
    run = take_any(core, shard, request, effort);
  /* Empty chunks that do not fit only add to the footprint. */
  if (!run && tier_level_one_is_os(&core->level)) {
    tier_pages_release_empty(pages, TIER_WORK_STEP / TIER_WORK_PAGE, &(tier_work){TIER_WORK_STEP});
  }
  if (!run) run = tier_pages_grow(pages, request);
  tier_lock_drop(&core->level.lock);
  return run;
}

/* ---- Giving back early ---- */

static size_t make_room_in(tier_core *core, size_t index, bool own, size_t count, tier_work *work) {
  tier_shard *shard = core->shards[index];
  size_t reserve = own ? LEAST_RESERVE_PAGES : not_for_lending(core, shard, 0);
  size_t given = 0;
  for (size_t kind = 0; kind < tier_core_page_heaps(core) && given < count; kind++) {
    size_t excess = tier_min(excess_of(core, &shard->pages[kind], reserve), count - given);
    if (excess > 0) given += tier_pages_give_back(&shard->pages[kind], excess, true, work);
  }
  size_t k = given < count ? most_stranded(shard) : 0;
  while (k && *work > 0 && given < count && TIER_PEEK(shard->spans.classes[k].partial_spans)) {
    given += tier_pool_sweep(&core->pool, index, k, true, &(size_t){SPANS_AT_A_TIME}, work);
    --*work;
  }
  return given;
}

void tier_supply_make_room(tier_core *core, size_t own, size_t bytes) {
  tier_shard *shard = core->shards[own];
  size_t debt = tier_min(TIER_PEEK(shard->debt) + bytes / TIER_PAGE, MOST_DEBT_PAGES);
  if (debt == 0 || !core->level.source.purge || !tier_lock_try(&core->level.lock)) return;
  tier_work work = TIER_WORK_STEP;
  size_t given = tier_solos_give_back(&core->solos, debt, false, &work);
  for (size_t i = 0; i < neighbours(core, TIER_USUAL) && given < debt && work > 0; i++) {
    given += make_room_in(core, neighbour(core, own, i), i == 0, debt - given, &work);
  }
  tier_lock_drop(&core->level.lock);
  /* With work left over, these shards have no more to give, and the next search goes to others. */
  TIER_POKE(shard->debt, work > 0 ? 0 : debt - tier_min(debt, given));
  if (work > 0 && given < debt)
    TIER_POKE(shard->neighbour, TIER_PEEK(shard->neighbour) + NEIGHBOURS - 1);
}

void tier_supply_shed(tier_core *core, tier_pages *pages, size_t freed) {
  size_t excess = excess_of(core, pages, share_of_reserve(core));
  if (excess == 0 || !tier_lock_try(&core->level.lock)) return;
  /* Undoing its own block is work that the caller asked for. */
  tier_work work = TIER_WORK_STEP + (tier_work)freed * TIER_WORK_PAGE;
  tier_pages_give_back(pages, excess, true, &work);
  tier_lock_drop(&core->level.lock);
}
