/* Gathering statistics, and writing them out. */
#ifndef TIERALLOC_LIB_API_STATS_H
#define TIERALLOC_LIB_API_STATS_H

#include "lib/heap/core.h"

/* Takes each lock below the registry's in turn, but never level one's. */
void tier_stats_gather(tier_core *core, tier_stats *stats);

/* As text on stderr. */
void tier_stats_print(const tier_stats *stats);

#endif
