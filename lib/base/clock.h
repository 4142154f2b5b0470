/* A coarse monotonic clock. Any thread, holding any lock. */
#ifndef TIERALLOC_LIB_BASE_CLOCK_H
#define TIERALLOC_LIB_BASE_CLOCK_H

#include <stdint.h>

int64_t tier_clock_milliseconds(void);

#endif
