/* The general request, which the public calls and the malloc library are forms of. */
#ifndef TIERALLOC_LIB_API_ALLOC_H
#define TIERALLOC_LIB_API_ALLOC_H

#include "lib/api/handle.h"

/* With the out-of-memory loop, errno and abort_on_oom. */
void *tier_serve(tier_heap *heap, const tier_request *request);

/* `p` may be NULL. */
void tier_release(tier_heap *heap, void *p, size_t size, size_t alignment);

#endif
