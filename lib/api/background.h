/* The optional thread that decays heaps which reach no slow path. */
#ifndef TIERALLOC_LIB_API_BACKGROUND_H
#define TIERALLOC_LIB_API_BACKGROUND_H

#include "lib/heap/core.h"

/* The environment has asked for the thread, and no heap has needed it yet. A second thread forbids
 * some things, such as a new user namespace, that small programs do and big ones seldom. */
extern __attribute__((visibility("hidden"))) bool tier_background_is_put_off;

void tier_background_start_now(void);

/* For allocations, with no lock held. A free may come from inside the C library's own list of
 * threads, so it must not start one. */
static inline void tier_background_start_if_needed(const tier_core *core) {
  const size_t worth_a_thread = 4 * TIER_MIB;
  if (TIER_UNLIKELY_(TIER_PEEK(tier_background_is_put_off)) && core->shared && core->decays &&
      (core->policy.classic ? TIER_PEEK(core->level.held)
                            : TIER_PEEK(core->chunks.resident) * TIER_PAGE) >= worth_a_thread) {
    tier_background_start_now();
  }
}

/* Starts, stops or wakes it, as the settings now say. Returns 0, or pthread_create's error, having
 * turned the setting off. The caller holds no lock. */
int tier_background_update(void);

void tier_background_after_fork_in_child(void);

#endif
