/* The allocator under test: the sized API in subject_sized.c, or malloc in subject_malloc.c. */
#ifndef TESTS_SERVER_LIFE_FAULTS_SUBJECT_H
#define TESTS_SERVER_LIFE_FAULTS_SUBJECT_H

#include <stddef.h>

void *subject_alloc(size_t n);
void *subject_zeroed(size_t n);
void *subject_realloc(void *p, size_t old_n, size_t new_n);
void subject_free(void *p, size_t n);
void subject_trim(void);

#endif
