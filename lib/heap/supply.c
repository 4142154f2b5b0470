#include "lib/heap/supply.h"

#include "lib/base/clock.h"
#include "lib/base/os.h"
#include "lib/heap/idle.h"

enum {
  NEIGHBOURS = 8,     /* shards that one search looks at, its own first */
  ACTIVE_FOR_MS = 128 /* many time slices, so a preempted thread still counts */
};

/* The free blocks of a class that a shard does not lend. A quiet one's may be just the uncarved end
 * of a span. Threads at work that trade blocks go on to fight over their lines and their locks. */
#define QUIET_SHARD_KEEPS (256 * TIER_KIB)
#define ACTIVE_SHARD_KEEPS (16 * TIER_MIB)

void tier_supply_note_activity(tier_core *core, size_t shard) {
  if (tier_core_shards(core) == 1) return;
  int64_t now = tier_clock_milliseconds();
  if (TIER_PEEK(core->shards[shard]->last_active) != now)
    TIER_POKE(core->shards[shard]->last_active, now);
}

static bool is_active(const tier_shard *shard) {
  return tier_clock_milliseconds() - TIER_PEEK(shard->last_active) < ACTIVE_FOR_MS;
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

static size_t neighbours(const tier_core *core, tier_effort effort) {
  size_t count = tier_core_shards(core);
  return effort == TIER_USUAL ? tier_min(count, NEIGHBOURS) : count;
}

static size_t neighbour(const tier_core *core, size_t own, size_t i) {
  size_t count = tier_core_shards(core);
  if (i == 0) return own;
  return (own + 1 + (TIER_PEEK(core->shards[own]->neighbour) + i - 1) % (count - 1)) % count;
}

static tier_run *reuse_in(tier_core *core, size_t own, size_t other, tier_page_request *request) {
  tier_pages *pages = tier_core_pages(core, own, request->size_class);
  size_t kind = (size_t)(pages - core->shards[own]->pages);
  tier_run *run = NULL;
  for (size_t i = 0; i < tier_core_page_heaps(core) && !run; i++) {
    tier_pages *lender = &core->shards[other]->pages[kind ^ i];
    /* The end of a new huge page is left to the kind of run that it was taken for. */
    if (TIER_PEEK(lender->free_backed) <= (i ? TIER_HUGE_PAGE / TIER_PAGE : 0)) continue;
    /* A whole chunk changes hands for good. A part of one is rounded up to its owner's unit. */
    if (lender != pages) run = tier_pages_borrow(pages, lender, request, TIER_FIT_CHUNK);
    bool wasteful = request->pages % lender->unit != 0 && request->pages < 8 * lender->unit;
    if (!run && !wasteful) run = tier_pages_borrow(pages, lender, request, TIER_FIT_BACKED);
  }
  return run;
}

tier_run *tier_supply_reuse(tier_core *core, tier_cache *cache, tier_page_request *request) {
  if (would_pass_limit(core, request)) return NULL;
  size_t own = cache ? cache->shard : 0;
  tier_run *run = reuse_in(core, own, own, request);
  if (run) return run;
  bool tight = !core->chunks.roomy || !tier_idle_has_room(core, own, request->pages);
  tier_work work = tight ? TIER_WORK_STEP : 0;
  size_t i = 0;
  for (; i < neighbours(core, TIER_USUAL) && !run; i++) {
    size_t other = neighbour(core, own, i);
    if (i > 0 && (tight || !is_active(core->shards[other])))
      run = reuse_in(core, own, other, request);
    while (!run && tier_idle_loosen(core, cache, other, &work))
      run = reuse_in(core, own, other, request);
  }
  size_t *start = &core->shards[own]->neighbour;
  if (i > 2) TIER_POKE(*start, TIER_PEEK(*start) + i - (run ? 2 : 1));
  return run;
}

tier_magazine *tier_supply_share_magazine(tier_core *core, size_t shard, size_t k,
                                          tier_depot **from) {
  if (!TIER_PEEK(core->crowded) || !TIER_PEEK(core->shards[shard]->produces)) return NULL;
  for (size_t i = 1; i < neighbours(core, TIER_USUAL); i++) {
    tier_shard *other = core->shards[neighbour(core, shard, i)];
    tier_magazine *magazine = TIER_PEEK(other->produces) ? tier_depot_take(&other->depot, k) : NULL;
    if (magazine) return *from = &other->depot, magazine;
  }
  return NULL;
}

static bool has_plenty(const tier_shard *shard, size_t k) {
  size_t bytes = TIER_PEEK(shard->spans.classes[k].free_blocks) * tier_class_size(k);
  return bytes >= QUIET_SHARD_KEEPS && (bytes >= ACTIVE_SHARD_KEEPS || !is_active(shard));
}

size_t tier_supply_borrow_blocks(tier_core *core, size_t shard, size_t k, tier_batch room,
                                 tier_effort effort, size_t *regrown) {
  size_t count = 0;
  for (size_t i = 0; i < neighbours(core, effort) && count == 0; i++) {
    size_t other = neighbour(core, shard, i);
    if (i == 0 || effort != TIER_USUAL || has_plenty(core->shards[other], k)) {
      count = tier_pool_take(&core->pool, other, k, room, regrown);
    }
  }
  return count;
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
  if (!run && tier_level_one_is_os(&core->level) && tier_lock_try(&core->shards[shard]->giving)) {
    tier_pages_release_empty(pages, TIER_WORK_STEP / TIER_WORK_PAGE, &(tier_work){TIER_WORK_STEP});
    tier_lock_drop(&core->shards[shard]->giving);
  }
  if (!run) run = tier_pages_grow(pages, request);
  tier_lock_drop(&core->level.lock);
  return run;
}
