/* Lets the malloc tests compile on musl, and link with no tieralloc so that it can be preloaded. */
#include "lib/malloc/inquiry.h"

enum { M_ARENA_MAX = -8 };
void *pvalloc(size_t n);

#pragma weak mallinfo
#pragma weak mallinfo2
#pragma weak malloc_info
#pragma weak malloc_stats
#pragma weak malloc_trim
#pragma weak mallopt
#pragma weak pvalloc
