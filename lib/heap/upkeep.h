/* When passes run: decay a step at a time from slow paths, and trim at once. `own` is the caller's
 * cache, or NULL. The caller holds no lock unless it says so, and is outside its cache. */
#ifndef TIERALLOC_LIB_HEAP_UPKEEP_H
#define TIERALLOC_LIB_HEAP_UPKEEP_H

#include "lib/base/clock.h"
#include "lib/heap/core.h"

void tier_upkeep_trim(tier_core *core, tier_cache *own);

/* Does what `effort` promises an attempt that follows a failed one. */
void tier_upkeep_scavenge(tier_core *core, tier_cache *own, tier_effort effort);

/* What a heap has let go of so far. */
typedef struct tier_outflow {
  size_t given_back;
  size_t claimed;
} tier_outflow;

static inline tier_outflow tier_upkeep_outflow(const tier_core *core) {
  return (tier_outflow){TIER_PEEK(core->level.given_back), TIER_PEEK(core->level.claimed)};
}

/* After a last attempt has failed. Waits for the threads that have memory off the lists to give it
 * back, and says if any has gone since `before`: the attempt may have missed it. */
bool tier_upkeep_await_outflow(tier_core *core, tier_outflow before);

/* Every period empties the caches, so even over its soft limit a heap leaves them this long. */
enum { TIER_URGENT_PERIOD_MS = 100 };

static inline int64_t tier_upkeep_period(const tier_core *core) {
  int64_t period = tier_settings_get(TIER_DECAY);
  return period > TIER_URGENT_PERIOD_MS && tier_core_is_over_soft_limit(core)
             ? TIER_URGENT_PERIOD_MS
             : period;
}

static inline bool tier_upkeep_is_due(const tier_core *core, int64_t now) {
  return TIER_PEEK(core->pass.stage) ||
         now - TIER_PEEK(core->last_decay) > tier_upkeep_period(core);
}

bool tier_upkeep_step(tier_core *core, tier_cache *own, int64_t now);

/* For slow paths. It never waits for a thread that is doing the same. False means that decay is
 * behind: the cache has been emptied, and this call should do without it, so that the next call is
 * a slow one too. */
static inline bool tier_upkeep_poll(tier_core *core, tier_cache *own) {
  if (!core->decays) return true;
  int64_t now = tier_clock_milliseconds();
  return TIER_LIKELY_(!tier_upkeep_is_due(core, now)) || tier_upkeep_step(core, own, now);
}

/* All of a decay, if one is due. With the pass's lock. */
void tier_upkeep_decay(tier_core *core, tier_cache *own);

#endif
