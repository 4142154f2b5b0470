/* A library that defines malloc, and leaves the work to glibc. */
#include <stddef.h>

void *__libc_malloc(size_t n);

void *malloc(size_t n) { return __libc_malloc(n); }
