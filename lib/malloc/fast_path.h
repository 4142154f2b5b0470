/* malloc and free as inline code, for the C functions and for operator new and delete. Valid C and
 * C++. */
#ifndef TIERALLOC_LIB_MALLOC_FAST_PATH_H
#define TIERALLOC_LIB_MALLOC_FAST_PATH_H

#include <tieralloc/tieralloc.h>

#include "lib/pages/class_window.h"

#pragma GCC visibility push(hidden)
TIER_EXTERN_ tier_class_window tier_malloc_window;
TIER_EXTERN_ void *tier_malloc_slow(size_t n);
TIER_EXTERN_ void tier_malloc_free_slow(void *p);

/* `alignment` is a power of two. */
TIER_EXTERN_ void *tier_malloc_aligned(size_t n, size_t alignment);
#pragma GCC visibility pop

enum { TIER_MALLOC_ALIGNMENT = 16 };

/* Starts an entry point on a cache line. */
#define TIER_HOT __attribute__((aligned(64)))

TIER_ALWAYS_ bool tier_malloc_pop(size_t n, void **p) {
  return TIER_LIKELY_(n <= TIER_SMALL_MAX_) &&
         tier_pop_key_(tier_cache_(), true, TIER_LAYOUT_(tier_key_table)[(n + 15) / 16 * 2], p);
}

TIER_ALWAYS_ void *tier_malloc(size_t n) {
  void *p;
  return tier_malloc_pop(n, &p) ? p : tier_malloc_slow(n);
}

/* False if `p` is outside the window. The key is 0 if its page has not been entered. */
TIER_ALWAYS_ bool tier_malloc_key(const void *p, size_t *key) {
  const tier_class_window *window = &tier_malloc_window;
  /* Acquire: the other two fields are set before `pages`, once. */
  size_t pages = __atomic_load_n(&window->pages, __ATOMIC_ACQUIRE);
  size_t i =
      (uintptr_t)p / TIER_PAGE_SIZE_ - __atomic_load_n(&window->first_page, __ATOMIC_RELAXED);
  if (TIER_UNLIKELY_(i >= pages)) return false;
  /* Relaxed: under a live block, a byte can only go from 0 to the right key. */
  *key = __atomic_load_n(&window->keys[i], __ATOMIC_RELAXED);
  return true;
}

/* The bin of class 0 is always full, so it needs no test of its own. */
TIER_ALWAYS_ void tier_malloc_free(void *p) {
  size_t key;
  if (!tier_malloc_key(p, &key) || !tier_push_key_(tier_cache_(), true, key, p)) {
    tier_malloc_free_slow(p);
  }
}

#endif
