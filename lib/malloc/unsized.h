/* The slow paths of the C functions: blocks of the process-wide heap whose size the caller does not
 * know. */
#ifndef TIERALLOC_LIB_MALLOC_UNSIZED_H
#define TIERALLOC_LIB_MALLOC_UNSIZED_H

#include "lib/base/size_class.h"
#include "lib/malloc/fast_path.h"

/* Exports a function under another name too. */
#ifdef __clang__
#define TIER_SECOND_NAME(name, first) \
  TIER_API_ __typeof__(first)(name) __attribute__((alias(#first)))
#else
#define TIER_SECOND_NAME(name, first) \
  TIER_API_ __typeof__(first)(name) __attribute__((alias(#first), copy(first)))
#endif

/* The class of a live block, if the key map knows it; else 0. */
static inline size_t tier_malloc_class(const void *p) {
  return tier_class_of_key(tier_malloc_key(p));
}

void *tier_malloc_zeroed_slow(size_t n);

/* The usable bytes of a live block. */
size_t tier_malloc_size_slow(const void *p);

/* Whether the block may go to tier_realloc now. */
bool tier_malloc_can_resize(const void *p);

bool tier_malloc_is_checked(void);

/* In a checked heap a block is exactly as big as was asked for, and always moves. */
static inline bool tier_malloc_has_exact_sizes(const void *p) {
  return !tier_malloc_class(p) && tier_malloc_is_checked();
}

#endif
