/* Blocks of the process-wide heap whose size the caller does not know. */
#ifndef TIERALLOC_LIB_MALLOC_UNSIZED_H
#define TIERALLOC_LIB_MALLOC_UNSIZED_H

#include <stddef.h>

/* The usable bytes of a live block. */
size_t tier_malloc_size_slow(const void *p);

#endif
