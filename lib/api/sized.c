/* The process-wide heap's sized calls as real functions, for languages that cannot inline C. */
#include "tieralloc/tieralloc.h"

void *tier_sized_alloc(size_t n) { return tier_alloc(n); }

void *tier_sized_alloc_zeroed(size_t n) { return tier_alloc_zeroed(n); }

void *tier_sized_realloc(void *p, size_t old_n, size_t new_n) {
  return tier_realloc(p, old_n, new_n);
}

void tier_sized_free(void *p, size_t n) { tier_free(p, n); }

void *tier_sized_alloc_aligned(size_t n, size_t alignment) {
  return tier_alloc_aligned(n, alignment);
}

void tier_sized_free_aligned(void *p, size_t n, size_t alignment) {
  tier_free_aligned(p, n, alignment);
}
