/* Moving free memory down the layers and out of the heap. `own` is the caller's cache, or NULL. The
 * caller holds no lock unless it says so. */
#ifndef TIERALLOC_LIB_HEAP_UPKEEP_H
#define TIERALLOC_LIB_HEAP_UPKEEP_H

#include "lib/base/os.h"
#include "lib/base/settings.h"
#include "lib/heap/core.h"

void tier_upkeep_trim(tier_core *core, tier_cache *own);

/* Does what `effort` promises an attempt that follows a failed one. */
void tier_upkeep_scavenge(tier_core *core, tier_cache *own, tier_effort effort);

/* A classic single-client heap must keep SGI's layout, and a passthrough heap holds nothing. */
static inline bool tier_upkeep_is_due(const tier_core *core) {
  if (!core->own && (!core->shared || core->policy.passthrough)) return false;
  return tier_os_milliseconds() - TIER_PEEK(core->last_decay) > tier_settings_get(TIER_DECAY);
}

/* One step of decay, if it is still due. Needs level one's lock. */
void tier_upkeep_decay(tier_core *core, tier_cache *own);

/* For slow paths. It never waits for a thread that is doing the same. */
static inline void tier_upkeep_poll(tier_core *core, tier_cache *own) {
  if (TIER_UNLIKELY_(tier_upkeep_is_due(core)) && tier_lock_try(&core->level.lock)) {
    tier_upkeep_decay(core, own);
    tier_lock_drop(&core->level.lock);
  }
}

#endif
