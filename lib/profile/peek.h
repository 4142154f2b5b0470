/* Reads memory that may not be there. The kernel vouches for each page before its first use.
 * Any thread, and a signal handler. */
#ifndef TIERALLOC_LIB_PROFILE_PEEK_H
#define TIERALLOC_LIB_PROFILE_PEEK_H

#include "lib/base/util.h"

/* All zero is a new one. It serves one walk of a stack, since mappings change between walks. */
typedef struct tier_peeker {
  bool failed;            /* once it is set, every read gives 0 */
  uintptr_t readable[32]; /* the last byte of each page that is known, by the page's number */
} tier_peeker;

/* The little-endian number of `size` bytes, at most 8, at `address`. */
uint64_t tier_peek(tier_peeker *peeker, uintptr_t address, size_t size);

#endif
