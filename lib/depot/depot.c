#include "lib/depot/depot.h"

typedef struct descriptor {
  tier_stack_entry entry;
  tier_batch batch;
} descriptor;

/* Relaxed: the counts are hints and statistics. The stacks alone hand blocks over. */
static void count(tier_depot *depot, size_t k, size_t blocks) {
  __atomic_fetch_add(&depot->classes[k].blocks, blocks, __ATOMIC_RELAXED);
  __atomic_fetch_add(&depot->bytes, blocks * tier_class_size(k), __ATOMIC_RELAXED);
}

static void count_retries(tier_depot *depot, size_t k, size_t retries) {
  if (retries) __atomic_fetch_add(&depot->classes[k].retries, retries, __ATOMIC_RELAXED);
}

bool tier_depot_put(tier_depot *depot, tier_arena *arena, size_t k, tier_batch batch) {
  size_t retries = 0;
  descriptor *slot = (descriptor *)tier_stack_pop(&depot->unused, &retries);
  if (!slot) slot = tier_arena_alloc(arena, sizeof *slot);
  if (!slot) return false;
  slot->batch = batch;
  count(depot, k, batch.count);
  tier_stack_push(&depot->classes[k].batches, &slot->entry, &retries);
  count_retries(depot, k, retries);
  return true;
}

tier_batch tier_depot_take(tier_depot *depot, size_t k) {
  size_t retries = 0;
  tier_batch batch = {NULL, 0};
  descriptor *slot = (descriptor *)tier_stack_pop(&depot->classes[k].batches, &retries);
  if (slot) {
    batch = slot->batch;
    count(depot, k, -batch.count);
    tier_stack_push(&depot->unused, &slot->entry, &retries);
  }
  count_retries(depot, k, retries);
  return batch;
}
