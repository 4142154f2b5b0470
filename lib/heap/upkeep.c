#include "lib/heap/upkeep.h"

#include "lib/heap/caches.h"
#include "lib/heap/pass.h"

/* Gathers everything that lies above stage `stop`, and leaves the two locks taken. */
static void lock_and_gather(tier_core *core, tier_cache *own, tier_stage stop) {
  tier_lock_take(&core->pass.lock);
  tier_lock_take(&core->level.lock);
  tier_caches_reset_own(core, own);
  tier_pass_begin(core, true);
  while (!tier_pass_step(core, stop)) {
    tier_lock_give_way(&core->level.lock);
    tier_lock_take(&core->level.lock);
  }
  tier_pass_end(core);
}

static void unlock(tier_core *core) {
  tier_lock_drop(&core->level.lock);
  tier_lock_drop(&core->pass.lock);
}

void tier_upkeep_trim(tier_core *core, tier_cache *own) {
  lock_and_gather(core, own, TIER_STAGE_END);
  unlock(core);
}

static void release_free_chunks(tier_core *core) {
  tier_work work = TIER_WORK_UNLIMITED;
  while (tier_solos_give_back(&core->solos, false, &work)) continue;
  for (size_t shard = 0; shard < tier_core_shards(core); shard++) {
    for (size_t kind = 0; kind < tier_core_page_heaps(core); kind++) {
      tier_pages_release_empty(&core->shards[shard]->pages[kind], SIZE_MAX, &work);
    }
  }
}

static void await_givers(tier_core *core) {
  for (size_t shard = 0; shard < tier_core_shards(core); shard++)
    tier_lock_settle(&core->shards[shard]->giving);
}

bool tier_upkeep_await_outflow(tier_core *core, tier_outflow before) {
  if (!core->shared || !core->chunks.roomy) return false; /* level one's lock orders the others */
  await_givers(core);
  tier_lock_settle(&core->pass.lock);
  tier_outflow now = tier_upkeep_outflow(core);
  return now.given_back != before.given_back || now.claimed < before.claimed;
}

void tier_upkeep_scavenge(tier_core *core, tier_cache *own, tier_effort effort) {
  if (effort == TIER_LAST) await_givers(core);
  tier_core_fit_caches_to_limit(core);
  lock_and_gather(core, own, TIER_STAGE_SPANS);
  if (effort == TIER_LAST && core->policy.classic) tier_classic_trim(&core->classic);
  if (effort == TIER_LAST && tier_core_is_tuned(core)) release_free_chunks(core);
  unlock(core);
}

/* With both locks. Returns whether a pass is under way. */
static bool begin_if_due(tier_core *core, tier_cache *own, int64_t now) {
  if (core->pass.stage != TIER_STAGE_NONE) return true;
  if (!tier_upkeep_is_due(core, now)) return false;
  /* It has a quarter of a period from when it fell due. */
  int64_t period = tier_upkeep_period(core);
  TIER_POKE(core->deadline, core->last_decay + (period < now ? period + period / 4 : 0));
  TIER_POKE(core->last_decay, now);
  TIER_POKE(core->epoch, core->epoch + 1);
  tier_core_fit_caches_to_limit(core);
  tier_pass_begin(core, false);
  if (own) { /* its blocks go down first, so that this pass sees them */
    tier_caches_enter(core, own);
    tier_caches_leave(core, own);
  }
  return true;
}

/* Until its deadline a pass takes one step for each tick of the clock, so that one request does not
 * pay for many. */
bool tier_upkeep_step(tier_core *core, tier_cache *own, int64_t now) {
  if (now == TIER_PEEK(core->last_step) && now <= TIER_PEEK(core->deadline)) return true;
  if (!tier_lock_try(&core->pass.lock)) return true;
  bool behind = false;
  if (tier_lock_try(&core->level.lock)) {
    TIER_POKE(core->last_step, now);
    behind = begin_if_due(core, own, now) && !tier_pass_step(core, TIER_STAGE_END) &&
             now > core->deadline;
    tier_lock_drop(&core->level.lock);
  }
  tier_lock_drop(&core->pass.lock);
  if (behind) tier_caches_reset_own(core, own);
  return !behind;
}

void tier_upkeep_decay(tier_core *core, tier_cache *own) {
  for (bool over = false; !over;) {
    tier_lock_take(&core->pass.moving);
    bool locked = tier_lock_try(&core->level.lock);
    bool due = locked && begin_if_due(core, own, tier_clock_milliseconds());
    bool moved = due && tier_pass_step(core, TIER_STAGE_SPANS);
    tier_lock_give_way(&core->pass.moving);
    over = !due || (moved && tier_pass_step(core, TIER_STAGE_END));
    if (locked) tier_lock_give_way(&core->level.lock);
  }
}
