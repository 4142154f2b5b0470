#include <malloc.h>

#include "tests/server_life/faults/subject.h"

void *subject_alloc(size_t n) { return malloc(n); }
void *subject_zeroed(size_t n) { return calloc(1, n); }

void *subject_realloc(void *p, size_t old_n, size_t new_n) {
  (void)old_n;
  return realloc(p, new_n);
}

void subject_free(void *p, size_t n) {
  (void)n;
  free(p);
}

void subject_trim(void) { malloc_trim(0); }
