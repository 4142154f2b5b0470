#include "lib/base/batch.h"

#include "lib/base/message.h"

void TIER_LAYOUT_(tier_seal_broken)(const tier_seal_ *seal, const void *block) {
  tier_die("write after free, overflow or double free: address %p, heap \"%s\"", block,
           seal->heap_name);
}

tier_batch tier_batch_split(tier_batch *batch, size_t keep, const tier_seal *seal) {
  if (batch->count <= keep) return TIER_NO_BATCH;
  void *last = batch->head;
  for (size_t i = 1; last && i < keep; i++) last = tier_block_next(last, seal);
  if (!last || !tier_block_next(last, seal)) {
    tier_die("double free or write after free: the free list at %p is broken", batch->head);
  }
  tier_batch rest = {tier_block_next(last, seal), batch->count - keep};
  tier_block_link(last, NULL, seal);
  batch->count = keep;
  return rest;
}

/* The batch is cut into this many parts, and each next block comes from one of them at random. A
 * CPU can still prefetch along so few. With blocks shuffled freely within a page, Python's
 * collector took more than twice as long as on a plain heap. */
enum { PARTS = 8 };

tier_batch tier_batch_shuffle(tier_batch batch, const tier_seal *seal, uint64_t seed) {
  tier_batch parts[PARTS];
  size_t count = 0;
  size_t length = (batch.count + PARTS - 1) / PARTS;
  for (tier_batch rest = batch; rest.head; count++) {
    parts[count] = rest;
    rest = tier_batch_split(&parts[count], length, NULL);
  }
  void *last = NULL;
  while (count > 0) {
    seed = seed * 6364136223846793005 + 1442695040888963407; /* Knuth's */
    tier_batch *part = &parts[(seed >> 32) * count >> 32];
    void *block = part->head;
    part->head = tier_block_next(block, NULL);
    if (!part->head) *part = parts[--count];
    if (last) tier_block_link(last, block, seal);
    if (!last) batch.head = block;
    last = block;
  }
  if (last) tier_block_link(last, NULL, seal);
  return batch;
}
