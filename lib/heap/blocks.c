#include "lib/heap/blocks.h"

#include <string.h>

#include "lib/base/message.h"
#include "lib/heap/batches.h"
#include "lib/heap/exchange.h"
#include "lib/heap/threads.h"
#include "lib/heap/upkeep.h"

/* A zeroed block this big is often used sparsely, so it must cost only the pages that are touched.
 * Smaller ones are faster with memset and huge pages. */
#define LAZY_ZERO_BYTES (64 * TIER_MIB)

size_t tier_blocks_class(const tier_policy *policy, size_t size, size_t alignment) {
  if (policy->passthrough) return 0;
  if (policy->classic) return size <= TIER_LINEAR_MAX_ && alignment <= 8 ? tier_class_of(size) : 0;
  if (alignment > TIER_PAGE) return 0;
  return tier_class_of(alignment > 8 ? tier_round_up(tier_max(size, 1), alignment) : size);
}

size_t tier_blocks_real_size(const tier_policy *policy, size_t size) {
  size_t k = tier_blocks_class(policy, size, 0);
  if (k) return tier_class_size(k);
  return policy->classic || policy->passthrough ? tier_max(size, 1)
                                                : tier_round_up(size, TIER_PAGE);
}

static size_t direct_alignment(const tier_core *core, size_t size, size_t alignment) {
  bool sixteen = !core->policy.classic && tier_round_up(size, 8) % 16 == 0;
  return tier_max(alignment, sixteen ? 16 : 8);
}

tier_run *tier_blocks_run_of(tier_core *core, const void *p, size_t size) {
  tier_run *run = tier_page_map_find(&core->pages.map, p);
  if (!run) tier_fault("double free or foreign pointer", p, size, core->name);
  if (tier_run_is_span(run)) return run;
  if (run->start != p) tier_fault("interior pointer", p, size, core->name);
  if (run->cached) tier_fault("double free", p, size, core->name);
  return run;
}

/* The same, for a block that must have a run to itself. */
static tier_run *own_run_of(tier_core *core, const void *p, size_t size) {
  tier_run *run = tier_blocks_run_of(core, p, size);
  if (tier_run_is_span(run)) tier_fault("free with the wrong size", p, size, core->name);
  return run;
}

static void *alloc_cached(tier_core *core, size_t k, tier_effort effort) {
  tier_cache *cache = tier_threads_cache(core, NULL);
  void *p;
  if (cache && tier_pop_key_(cache->bins, true, TIER_KEY_(k), &p)) return p;
  tier_upkeep_poll(core, cache);
  return tier_exchange_alloc(core, cache, k, effort);
}

void tier_blocks_free_class(tier_core *core, size_t k, void *p) {
  tier_cache *cache = tier_threads_cache(core, p);
  if (cache && tier_push_key_(cache->bins, true, TIER_KEY_(k), p)) return;
  tier_upkeep_poll(core, cache);
  tier_exchange_free(core, cache, k, p);
}

static void *alloc_large(tier_core *core, const tier_request *request, tier_effort effort) {
  tier_upkeep_poll(core, tier_threads_find_cache(core));
  size_t pages = tier_round_up(tier_max(request->size, 1), TIER_PAGE) / TIER_PAGE;
  tier_page_request wanted = {.pages = pages, .least = pages, .alignment = request->alignment};
  /* Room to double where it lands keeps the number of moves logarithmic. */
  if (request->growing && effort != TIER_LAST) wanted.headroom = pages;
  tier_run *run = tier_batches_fetch_run(core, 0, &wanted, effort);
  if (!run) return NULL;
  if (request->zeroed &&
      !(request->size >= LAZY_ZERO_BYTES && tier_pages_zero_lazily(&core->pages, run))) {
    memset(run->start, 0, tier_min(wanted.dirty, request->size));
  }
  return run->start;
}

void *tier_blocks_alloc(tier_core *core, const tier_request *request, tier_effort effort) {
  size_t size = request->size;
  size_t k = tier_blocks_class(&core->policy, size, request->alignment);
  bool dirty = true;
  void *p;
  if (k) {
    p = alloc_cached(core, k, effort);
    if (p && k >= TIER_SMALL_CLASSES) (*tier_page_map_entry(&core->pages.map, p))->cached = false;
  } else if (tier_core_is_tuned(core)) {
    return alloc_large(core, request, effort);
  } else {
    p = tier_direct_alloc(&core->direct, tier_max(size, 1),
                          direct_alignment(core, size, request->alignment));
    dirty = !core->level.source.zeroed;
  }
  return p && request->zeroed && dirty ? memset(p, 0, size) : p;
}

void tier_blocks_free_run(tier_core *core, tier_run *run) {
  if (run->size_class) {
    run->cached = true;
    tier_blocks_free_class(core, run->size_class, run->start);
  } else {
    tier_pages_free(&core->pages, run);
    tier_upkeep_poll(core, tier_threads_find_cache(core));
  }
}

void tier_blocks_free(tier_core *core, void *p, size_t size, size_t alignment) {
  size_t k = tier_blocks_class(&core->policy, size, alignment);
  if (k && k < TIER_SMALL_CLASSES) {
    tier_blocks_free_class(core, k, p);
  } else if (!tier_core_is_tuned(core)) {
    tier_direct_free(&core->direct, p, size);
  } else {
    tier_blocks_free_run(core, own_run_of(core, p, size));
  }
}

static void *resize_run(tier_core *core, void *p, size_t old_size, size_t new_size) {
  tier_run *run = own_run_of(core, p, old_size);
  size_t k = tier_class_of(new_size);
  size_t pages = tier_blocks_real_size(&core->policy, new_size) / TIER_PAGE;
  if (pages == run->pages && k == run->size_class) return p;
  if (pages > TIER_MAX_PAGES) return NULL;
  if (tier_pages_resize(&core->pages, run, pages, k)) return p;
  run = k ? NULL : tier_pages_remap(&core->pages, run, pages);
  return run ? run->start : NULL;
}

void *tier_blocks_resize(tier_core *core, void *p, size_t old_size, size_t new_size) {
  if (tier_core_is_tuned(core) && tier_min(old_size, new_size) > TIER_SMALL_MAX_) {
    return resize_run(core, p, old_size, new_size);
  }
  size_t k = tier_blocks_class(&core->policy, old_size, 0);
  if (k != tier_blocks_class(&core->policy, new_size, 0)) return NULL;
  if (k) return p;
  return tier_direct_resize(&core->direct, p, tier_max(new_size, 1),
                            direct_alignment(core, new_size, 0));
}
