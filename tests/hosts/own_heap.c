/* A plugin that uses a single-client heap of its own. */
#include <tieralloc/tieralloc.h>

TIER_DECLARE(own, .single_client = true, .name = "own")
TIER_DEFINE(own)

__attribute__((constructor)) static void use_heap(void) { own_free(own_alloc(100), 100); }
