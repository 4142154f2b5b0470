#include "region.h"

#include <string.h>

static size_t pages_for(size_t size) { return size / REGION_PAGE + (size % REGION_PAGE != 0); }

void *region_acquire(void *context, size_t size, size_t alignment) {
  region *self = context;
  size_t count = pages_for(size);
  for (size_t first = 0; first + count <= self->pages; first++) {
    char *p = self->start + first * REGION_PAGE;
    if ((uintptr_t)p % alignment == 0 && !memchr(&self->taken[first], true, count)) {
      memset(&self->taken[first], true, count);
      return p;
    }
  }
  return NULL; /* the heap will ask for less, then report ENOMEM */
}

void region_release(void *context, void *p, size_t size) {
  region *self = context;
  memset(&self->taken[((char *)p - self->start) / REGION_PAGE], false, pages_for(size));
}

size_t region_bytes_taken(const region *region) {
  size_t count = 0;
  for (size_t i = 0; i < region->pages; i++) count += region->taken[i];
  return count * REGION_PAGE;
}
