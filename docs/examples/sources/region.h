/* A tier_source that hands out pages of one region of memory, first fit.
 *
 * It has no lock: a heap never calls its source from two threads at once. So give each heap a
 * region of its own. */
#ifndef REGION_H
#define REGION_H

#include <tieralloc/tieralloc.h>

enum { REGION_PAGE = 4096, REGION_MAX_PAGES = 4096 };

typedef struct region {
  char *start;  /* aligned to REGION_PAGE */
  size_t pages; /* at most REGION_MAX_PAGES */
  bool taken[REGION_MAX_PAGES];
} region;

/* The callbacks. Their context is a region. */
void *region_acquire(void *context, size_t size, size_t alignment);
void region_release(void *context, void *p, size_t size);

size_t region_bytes_taken(const region *region);

#endif
