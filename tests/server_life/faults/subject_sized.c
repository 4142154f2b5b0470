#include <tieralloc/tieralloc.h>

#include "tests/server_life/faults/subject.h"

void *subject_alloc(size_t n) { return tier_alloc(n); }
void *subject_zeroed(size_t n) { return tier_alloc_zeroed(n); }
void *subject_realloc(void *p, size_t old_n, size_t new_n) { return tier_realloc(p, old_n, new_n); }
void subject_free(void *p, size_t n) { tier_free(p, n); }
void subject_trim(void) { tier_trim(); }
