/* Blocks of the process-wide heap whose size the caller does not know. */
#ifndef TIERALLOC_LIB_MALLOC_UNSIZED_H
#define TIERALLOC_LIB_MALLOC_UNSIZED_H

#include "lib/base/size_class.h"
#include "lib/malloc/fast_path.h"

/* The class of a live block, if the window knows it; else 0. */
static inline size_t tier_malloc_class(const void *p) {
  size_t key;
  return tier_malloc_key(p, &key) ? tier_class_of_key(key) : 0;
}

/* The usable bytes of a live block. */
size_t tier_malloc_size_slow(const void *p);

#endif
