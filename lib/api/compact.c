/* Moving live blocks out of sparse spans, one at a time as the program offers them. */
#include "lib/api/handle.h"

/* Only a tuned heap has spans, and a checked one's blocks lie inside its guard bytes. */
static tier_core *compactable(tier_heap *heap) {
  tier_core *core = tier_handle_core(heap);
  return core && tier_core_is_tuned(core) && !core->checker ? core : NULL;
}

void *tier_heap_compact(tier_heap *heap, void *p, size_t n) {
  tier_core *core = p ? compactable(heap) : NULL;
  return core ? tier_blocks_compact(core, tier_blocks_run_of(core, p, n), p) : p;
}

void *tier_malloc_compact(void *p) {
  tier_core *core = compactable(tier_default_heap());
  return core && tier_page_map_find(&core->chunks.map, p)
             ? tier_heap_compact(tier_default_heap(), p, 0)
             : p;
}
