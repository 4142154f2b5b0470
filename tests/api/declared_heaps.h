/* Heaps that are defined in C and used from C and C++. */
#ifndef TESTS_API_DECLARED_HEAPS_H
#define TESTS_API_DECLARED_HEAPS_H

#include <tieralloc/tieralloc.h>

TIER_DECLARE(plain)
TIER_DECLARE(solo, .name = "solo", .single_client = true)
TIER_DECLARE(sgi, .classic = true)
TIER_DECLARE(sgi_solo, .single_client = true, .classic = true)
TIER_DECLARE(direct, .passthrough = true)
TIER_DECLARE(guarded, .checked = true)

#endif
