/* Size classes.
 *
 *   small    up to 32 KiB    carved from spans; served inline
 *   medium   up to 512 KiB   one run of pages each, but cached like small ones
 *   large    beyond          one run of pages each; class 0 */
#ifndef TIERALLOC_LIB_BASE_SIZE_CLASS_H
#define TIERALLOC_LIB_BASE_SIZE_CLASS_H

#include <tieralloc/tieralloc.h>

#include "lib/base/util.h"

enum {
  TIER_PAGE = TIER_PAGE_SIZE_,
  TIER_CLASSIC_CLASSES = 17, /* each of these three is one past the last class of its kind */
  TIER_SMALL_CLASSES = 81,
  TIER_CLASSES = TIER_BIN_COUNT_,
  /* Touching a larger block costs far more than taking the page heap's lock for it. */
  TIER_MEDIUM_MAX = 512 * 1024
};

static inline bool tier_is_medium(size_t n) { return n > TIER_SMALL_MAX_ && n <= TIER_MEDIUM_MAX; }

static inline size_t tier_class_of_key(size_t key) { return key / TIER_KEY_(1); }

static inline size_t tier_class_of(size_t n) {
  if (n <= TIER_SMALL_MAX_) return tier_class_of_key(tier_small_key_(n));
  return n <= TIER_MEDIUM_MAX ? TIER_GEOMETRIC_CLASS_(n - 1) : 0;
}

static inline size_t tier_class_size(size_t k) {
  return k < TIER_CLASSIC_CLASSES ? 8 * k : (9 + (k - 1) % 8) << ((k - 1) / 8 + 2);
}

#endif
