#include "lib/base/size_class.h"

/* The classes of sizes 0 to 128. Size 0 counts as a multiple of 16. */
#define FOUR(k) TIER_KEY_(k), TIER_KEY_((k) + 1), TIER_KEY_((k) + 2), TIER_KEY_((k) + 3)
#define LINEAR TIER_KEY_(2), FOUR(1), FOUR(5), FOUR(9), FOUR(13)
/* The eight classes from `first`, each `width` eighths wide, from eighth `8 * width + 1`. */
#define STEP(first, width, i) \
  [(8 + (i)) * (width) + 1 ...(9 + (i)) * (width)] = TIER_KEY_((first) + (i))
#define DOUBLING(first, width) \
  STEP(first, width, 0), STEP(first, width, 1), STEP(first, width, 2), STEP(first, width, 3), \
      STEP(first, width, 4), STEP(first, width, 5), STEP(first, width, 6), STEP(first, width, 7)

const uint8_t TIER_LAYOUT_(tier_key_table)[TIER_SMALL_MAX_ / 8 + 1] = {
    LINEAR,           DOUBLING(17, 2),  DOUBLING(25, 4),   DOUBLING(33, 8),  DOUBLING(41, 16),
    DOUBLING(49, 32), DOUBLING(57, 64), DOUBLING(65, 128), DOUBLING(73, 256)};

_Static_assert(TIER_CLASS_OF_(TIER_LINEAR_MAX_) == TIER_CLASSIC_CLASSES - 1, "classic classes");
_Static_assert(TIER_CLASS_OF_(TIER_SMALL_MAX_) == TIER_SMALL_CLASSES - 1, "small classes");
_Static_assert(TIER_CLASS_OF_((size_t)TIER_MEDIUM_MAX) == TIER_CLASSES - 1, "medium classes");
