/* Joins the profiler to the heaps. A sampled block must never be freed by inline code, which would
 * leave its sample behind. So sampling starts only after every cache has been told to hide its
 * lists, and they are shown again only once the last sample has gone. */
#include "lib/api/watched.h"

#include "lib/heap/registry.h"
#include "lib/profile/dump.h"

TIER_TLS_ tier_sampler tier_watched_sampler;

/* A single client cannot be interrupted. It follows at its next slow path. */
static void set_hidden(bool hidden) {
  TIER_POKE(tier_caches_hide_lists, hidden);
  for (size_t slot = 1; slot < tier_registry_end(); slot++) {
    tier_core *core = tier_registry_at(slot);
    if (core && core->shared) tier_caches_interrupt(core);
  }
}

static bool is_sampling(void) { return TIER_PEEK(tier_sampler_rate) != TIER_SETTING_OFF; }

static void update(void) {
  tier_lock_take(&tier_registry_lock);
  int64_t rate = tier_settings_get(TIER_PROFILE_RATE);
  if (rate != TIER_SETTING_OFF && !is_sampling()) {
    set_hidden(true);
    tier_samples_open();
  }
  TIER_POKE(tier_sampler_rate, rate); /* the samples' lock orders each sample after the above */
  if (rate == TIER_SETTING_OFF && tier_watched_is_on() && tier_samples_close_if_empty()) {
    set_hidden(false);
  }
  tier_lock_drop(&tier_registry_lock);
}

void tier_watched_follow_settings(void) {
  if (tier_settings_get(TIER_PROFILE_RATE) != TIER_PEEK(tier_sampler_rate)) update();
}

static void stop_if_idle(void) {
  if (!is_sampling() && TIER_PEEK(tier_samples_count) == 0) update();
}

/* A classic single client has no cache: inline code uses the pool's own lists. */
static void move_classic_lists(tier_core *core) {
  tier_classic *pool = &core->classic;
  tier_bin_ *wanted = tier_watched_is_on() ? pool->own_lists : core->handle.own_bins->bin;
  if (core->checker || pool->lists == wanted) return;
  for (size_t k = 1; k < TIER_CLASSIC_CLASSES; k++) {
    wanted[k] = pool->lists[k];
    pool->lists[k] = (tier_bin_){NULL, 0};
  }
  pool->lists = wanted;
}

void tier_watched_follow(tier_core *core) {
  if (core->own) {
    tier_caches_enter(core, core->own);
    tier_caches_offer_hidden(core, core->own);
    tier_caches_leave(core, core->own);
  } else if (!core->shared && core->policy.classic) {
    move_classic_lists(core);
  }
}

/* Whether every free of the heap's blocks will be seen. */
static bool hide_own_lists(tier_core *core) {
  if (core->shared) return true;
  tier_watched_follow(core);
  return !core->own || core->own->bins != core->own->shown;
}

void *tier_watched_count(tier_heap *heap, void *p, size_t size, const void *caller) {
  tier_core *core = tier_handle_core(heap);
  tier_weight weight;
  if (p && hide_own_lists(core) && tier_sampler_choose(&tier_watched_sampler, size, &weight)) {
    tier_samples_add(core, core->name, p, weight, caller);
    tier_dump_if_grown();
  }
  return p;
}

void tier_watched_forget(tier_core *core, const void *p) {
  tier_sample sample;
  if (tier_samples_remove(core, p, &sample)) stop_if_idle();
}

void tier_watched_put_back(tier_core *core, const void *p, const tier_sample *sample) {
  if (p) {
    tier_samples_restore(core, p, sample);
  } else {
    stop_if_idle();
  }
}

void tier_watched_forget_heap(tier_core *core) {
  if (!tier_watched_is_on()) return;
  tier_samples_remove_heap(core);
  stop_if_idle();
}
