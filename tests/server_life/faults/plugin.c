/* A plugin that uses each kind of heap. */
#include <tieralloc/tieralloc.h>

#include "tests/support/require.h"

TIER_DECLARE(own, .name = "plugin")
TIER_DEFINE(own)

void plugin_work(void) {
  tier_heap *heap = tier_heap_create(NULL);
  REQUIRE(heap);
  void *shared = tier_alloc(40), *declared = own_alloc(40);
  REQUIRE(shared && declared && tier_heap_alloc(heap, 40));
  tier_free(shared, 40);
  own_free(declared, 40);
  tier_heap_destroy(heap);
}
