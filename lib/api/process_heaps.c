/* The two process-wide heaps. The build can make them checked or passthrough; programs need no
 * rebuilding for that, because such a heap's bins send every inline call to the slow path. */
#include "lib/api/handle.h"

#ifndef TIER_BUILD_CHECKED
#define TIER_BUILD_CHECKED false
#endif
#ifndef TIER_BUILD_PASSTHROUGH
#define TIER_BUILD_PASSTHROUGH false
#endif

static const tier_policy default_policy = {.checked = TIER_BUILD_CHECKED,
                                           .passthrough = TIER_BUILD_PASSTHROUGH,
                                           .name = tier_default_name};

static const tier_policy single_policy = {.single_client = true,
                                          .checked = TIER_BUILD_CHECKED,
                                          .passthrough = TIER_BUILD_PASSTHROUGH,
                                          .name = tier_single_name};

TIER_DEFINE_(tier, tier_default_heap, default_policy)
TIER_DEFINE_(tier_single, tier_single_heap, single_policy)
