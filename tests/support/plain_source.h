/* A source that can neither purge nor resize. */
#ifndef TESTS_SUPPORT_PLAIN_SOURCE_H
#define TESTS_SUPPORT_PLAIN_SOURCE_H

#include <stdlib.h>
#include <tieralloc/tieralloc.h>

static void *plain_acquire(void *context, size_t size, size_t alignment) {
  (void)context;
  void *p = NULL;
  return posix_memalign(&p, alignment, size) == 0 ? p : NULL;
}

static void plain_release(void *context, void *p, size_t size) {
  (void)context, (void)size;
  free(p);
}

static const tier_source plain_source = {.acquire = plain_acquire, .release = plain_release};

#endif
