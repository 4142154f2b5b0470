/* The built-in sources. */
#ifndef TIERALLOC_LIB_LEVEL_ONE_SOURCES_H
#define TIERALLOC_LIB_LEVEL_ONE_SOURCES_H

#include <tieralloc/tieralloc.h>

extern const tier_source tier_source_os;

/* malloc, for passthrough heaps: a leak checker sees each block as it would the program's own. */
extern const tier_source tier_source_malloc;

/* malloc, for classic heaps: a leak checker must not call a chunk leaked. */
extern const tier_source tier_source_malloc_chunks;

#endif
