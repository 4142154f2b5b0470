/* The initialiser of a table from a size to its class's key. It has `scale` entries for each 8
 * bytes, and up to 128 bytes it uses only the classes that are a multiple of `step`. */
#ifndef TIERALLOC_LIB_BASE_KEY_TABLE_H
#define TIERALLOC_LIB_BASE_KEY_TABLE_H

#include "lib/base/size_class.h"

/* The sizes above `from` eighths, up to `to`. */
#define TIER_KEYS(scale, from, to, k) [(from) * (scale) + 1 ...(to) * (scale)] = TIER_KEY_(k)

#define TIER_LINEAR_KEY(scale, step, k) \
  TIER_KEYS(scale, (k)-1, k, ((k) + (step)-1) / (step) * (step))
#define TIER_FOUR_LINEAR_KEYS(scale, step, k) \
  TIER_LINEAR_KEY(scale, step, k), TIER_LINEAR_KEY(scale, step, (k) + 1), \
      TIER_LINEAR_KEY(scale, step, (k) + 2), TIER_LINEAR_KEY(scale, step, (k) + 3)

/* The eight classes from `first`, each `width` eighths wide. */
#define TIER_STEP_KEYS(scale, first, width, i) \
  TIER_KEYS(scale, (8 + (i)) * (width), (9 + (i)) * (width), (first) + (i))
#define TIER_DOUBLING_KEYS(scale, first, width) \
  TIER_STEP_KEYS(scale, first, width, 0), TIER_STEP_KEYS(scale, first, width, 1), \
      TIER_STEP_KEYS(scale, first, width, 2), TIER_STEP_KEYS(scale, first, width, 3), \
      TIER_STEP_KEYS(scale, first, width, 4), TIER_STEP_KEYS(scale, first, width, 5), \
      TIER_STEP_KEYS(scale, first, width, 6), TIER_STEP_KEYS(scale, first, width, 7)

/* Size 0 counts as a multiple of 16. */
#define TIER_KEY_TABLE(scale, step) \
  TIER_KEY_(2), TIER_FOUR_LINEAR_KEYS(scale, step, 1), TIER_FOUR_LINEAR_KEYS(scale, step, 5), \
      TIER_FOUR_LINEAR_KEYS(scale, step, 9), TIER_FOUR_LINEAR_KEYS(scale, step, 13), \
      TIER_DOUBLING_KEYS(scale, 17, 2), TIER_DOUBLING_KEYS(scale, 25, 4), \
      TIER_DOUBLING_KEYS(scale, 33, 8), TIER_DOUBLING_KEYS(scale, 41, 16), \
      TIER_DOUBLING_KEYS(scale, 49, 32), TIER_DOUBLING_KEYS(scale, 57, 64), \
      TIER_DOUBLING_KEYS(scale, 65, 128), TIER_DOUBLING_KEYS(scale, 73, 256)

#endif
