/* Gathering statistics, and writing them out. */
#ifndef TIERALLOC_LIB_API_STATS_H
#define TIERALLOC_LIB_API_STATS_H

#include "lib/heap/core.h"

/* For a heap in the registry, or NULL. `alone`: the process has no other thread. */
bool tier_stats_may_gather(const tier_core *core, bool alone);

/* Takes each lock below the registry's in turn, but never level one's. */
void tier_stats_gather(tier_core *core, tier_stats *stats);

/* Labels that keep one file's Prometheus series apart from another's. A process id alone would
 * not, since containers repeat them. */
typedef struct tier_stats_origin {
  uint32_t pid;
  const char *file;
} tier_stats_origin;

/* As tier_stats_format. */
size_t tier_stats_format_file(const tier_stats *stats, size_t count, tier_format format,
                              const tier_stats_origin *origin, char *buffer, size_t size);

/* As text on stderr. */
void tier_stats_print(const tier_stats *stats);

#endif
