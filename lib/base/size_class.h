/* Size classes and batches of blocks.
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

static inline size_t tier_class_of_key(size_t key) { return key / TIER_KEY_(1); }

static inline size_t tier_class_of(size_t n) {
  if (n <= TIER_SMALL_MAX_) return tier_class_of_key(tier_small_key_(n));
  return n <= TIER_MEDIUM_MAX ? TIER_GEOMETRIC_CLASS_(n - 1) : 0;
}

static inline size_t tier_class_size(size_t k) {
  return k < TIER_CLASSIC_CLASSES ? 8 * k : (9 + (k - 1) % 8) << ((k - 1) / 8 + 2);
}

/* `count` free blocks of one class, linked by their first words. The last link is NULL. */
typedef struct tier_batch {
  void *head;
  size_t count;
} tier_batch;

static inline void *tier_block_next(const void *block) { return *(const tier_link_ *)block; }
static inline void tier_block_link(void *block, void *next) { *(tier_link_ *)block = next; }

/* Links `count` (at least 1) adjacent blocks in address order, and returns the last, whose own
 * link is left to the caller. */
static inline void *tier_block_chain(char *first, size_t size, size_t count) {
  char *last = first + (count - 1) * size;
  for (char *block = first; block != last; block += size) tier_block_link(block, block + size);
  return last;
}

/* Keeps the first `keep` blocks (at least 1) in `batch`, and returns the others. */
tier_batch tier_batch_split(tier_batch *batch, size_t keep);

#endif
