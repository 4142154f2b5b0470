/* From a handle to its core. */
#ifndef TIERALLOC_LIB_API_HANDLE_H
#define TIERALLOC_LIB_API_HANDLE_H

#include "lib/checked/checker.h"

#pragma GCC visibility push(hidden)
/* The two process-wide heaps are known by the addresses of their names. */
extern const char tier_default_name[];
extern const char tier_single_name[];
extern tier_key_map *tier_default_keys;
#pragma GCC visibility pop

static inline bool tier_is_process_wide(const tier_policy *policy) {
  return policy->name == tier_default_name || policy->name == tier_single_name;
}

/* NULL if it is a declared heap that has not been used. */
static inline tier_core *tier_handle_core(tier_heap *heap) {
  /* Acquire: pairs with the store that publishes a declared heap's core. */
  tier_core *core = __atomic_load_n(&heap->core, __ATOMIC_ACQUIRE);
  tier_tsan_acquire(&heap->core);
  return core;
}

/* Makes a declared heap's core, unless another thread just has. NULL if there is no memory. */
tier_core *tier_handle_open(tier_heap *heap);

/* What a declared heap's policy will be, or is, with the settings applied. */
tier_policy tier_handle_policy(tier_heap *heap);

/* Around every use of a core that may be checked. */
static inline void tier_handle_enter(tier_core *core, const void *p, size_t size) {
  if (TIER_UNLIKELY_(core->checker)) tier_checker_enter(core, p, size);
}

static inline void tier_handle_leave(tier_core *core) {
  if (TIER_UNLIKELY_(core->checker)) tier_checker_leave(core);
}

#endif
